"""The process that writes a dataset's values as Parquet. It imports nothing of the service.

Its orders are JSON on standard input. If a write fails, it prints the error's number.
"""

import json
import os
import sys
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def write(orders: dict[str, Any]) -> None:
    """Turns a file of (rows, series) doubles into Parquet, a group of rows at a time."""
    names, size = orders["names"], orders["group_rows"]
    fields = [(name, pa.float64()) for name in names]
    try:
        dates = pa.array([date.fromisoformat(text) for text in orders["dates"]], pa.date32())
    except ValueError:
        # Times stay as they were written, since one column cannot hold several offsets.
        dates = pa.array(orders["dates"], pa.string())
    schema = pa.schema([(orders["date_heading"], dates.type)] * bool(len(dates)) + fields)
    with (
        os.fdopen(orders["input"], "rb") as numbers,
        os.fdopen(orders["output"], "wb") as file,
        pq.ParquetWriter(file, schema, use_dictionary=False, write_statistics=False) as writer,
    ):
        numbers.seek(start := 0)
        while piece := numbers.read(8 * size * len(names)):
            values = np.frombuffer(piece).reshape(-1, len(names)).T
            columns = [pa.array(series, mask=np.isnan(series)) for series in values]
            labels = [dates[start : start + size]] if len(dates) else []
            writer.write_table(pa.table(labels + columns, schema=schema))
            start += size


if __name__ == "__main__":
    try:
        write(json.load(sys.stdin.buffer))
    except OSError as error:
        if not error.errno:
            raise
        sys.stdout.write(str(error.errno))
