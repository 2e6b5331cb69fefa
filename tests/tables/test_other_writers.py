"""Dates and types as pandas, DuckDB, Spark and polars write them, and a reader that is killed."""

import base64
import io
import signal
import subprocess
import sys
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from app.core.notices.errors import RiskError
from app.tables import columnar_process
from app.tables.base import Options
from app.tables.reader import read_table
from tests.datasets.support import arrow, parquet, store

DAYS = ["2024-01-29", "2024-01-30", "2024-01-31"]
# polars 2.2.0: DataFrame({"a": Series([1], dtype=Int128)}).write_ipc_stream()
INT128 = (
    "/////3gAAAAEAAAA8v///xQAAAAEAAEAAAAKAAsACAAKAAQA+P///wwAAAAIAAgAAAAEAAEAAAAEAAAA7P///zgAAAAg"
    "AAAAGAAAAAECAAAQABIABAAQABEACAAAAAwAAAAAAPT///+AAAAAAQAAAAgACQAEAAgAAQAAAGEAAAD/////gAAAAAQA"
    "AADs////QAAAAAAAAAAUAAAABAADAAwAEwAQABIADAAEAOr///8BAAAAAAAAADwAAAAQAAAAAAAKABQABAAMABAAAgAA"
    "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAABAAAAAAAAAAAAAAAAEAAAABAAAAAAAAAAAAAAAAAAAAAQAAAAAAAAAAAAAA"
    "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAP////8AAAAA"
)


def upload(api, content, route="datasets", **options):
    response = api.post(f"/v1/{route}", params={"kind": "pnl", **options}, content=content)
    assert response.status_code == 201, response.text
    return response.json()


def codes(answer):
    return {warning["code"] for warning in answer["warnings"]}


def without_zone(index, writer):
    """DuckDB 2.0 writes microseconds in UTC. Spark's default is INT96, which is in UTC unmarked."""
    columns = {"date": index.tz_convert("UTC"), "a": np.arange(len(index), dtype=float)}
    if writer == "duckdb":
        return parquet(columns, store_schema=False)
    return parquet(columns, store_schema=False, use_deprecated_int96_timestamps=True)


def of_days(api, index):
    dates = list(index.strftime("%Y-%m-%d"))
    return store(api, pnl={"a": list(range(len(index)))}, dates=dates)["id"]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    "frequency",
    ["D", "2D", "B", "W", "W-FRI", "W-MON", "M", "Q", "Q-MAR", "Y", "Y-JUN", "h", "5min"],
)
def test_periods_have_the_dates_that_pandas_gives_them(frequency):
    for start in "1969-12-20", "2024-02-27":
        periods = pd.period_range(start, periods=15, freq=frequency)
        is_short = frequency in ("h", "5min")
        expected = periods.start_time if is_short else periods.end_time.normalize()
        found = columnar_process._period_dates(periods.asi8, periods.freqstr)
        assert list(pd.DatetimeIndex(found)) == list(expected)


def test_a_period_index_is_read_by_every_route(api):
    periods = pd.period_range(DAYS[0], periods=3, freq="D")
    content = pd.DataFrame({"a": [0.0, 1, 2]}, periods).to_parquet()
    assert upload(api, content)["id"] == of_days(api, periods)
    assert api.post("/v1/tables", content=content).json()["dates"] == DAYS


@pytest.mark.parametrize(
    ("writer", "zone", "frequency"),
    [
        ("duckdb", "Europe/Berlin", "B"),
        ("spark", "Europe/Berlin", "D"),
        ("duckdb", "Europe/London", "D"),
        ("spark", "Asia/Tokyo", "B"),
        ("duckdb", "Australia/Sydney", "D"),
    ],
)
def test_midnights_that_were_converted_to_utc_keep_their_days(api, writer, zone, frequency):
    index = pd.date_range("2024-03-25", periods=20, freq=frequency, tz=zone)
    found = upload(api, without_zone(index, writer))
    assert found["id"] == of_days(api, index) and "time_zone_guessed" in codes(found)


def test_the_time_zone_settles_what_the_rows_leave_open(api):
    index = pd.date_range("2024-03-25", periods=9, tz="Asia/Tokyo")
    content = without_zone(index, "spark")
    open_ = upload(api, content)
    assert open_["first_date"] == "2024-03-24" and "time_zone_guessed" in codes(open_)
    settled = upload(api, content, time_zone="Asia/Tokyo")
    assert settled["id"] == of_days(api, index) and "time_zone_guessed" not in codes(settled)
    table = api.post("/v1/tables?time_zone=Asia/Tokyo", content=content).json()
    assert table["dates"][0] == "2024-03-25"
    refusal = api.post("/v1/tables?time_zone=Europe", content=b"date,a\n2024-01-01,1\n")
    assert (refusal.status_code, refusal.json()["errors"][0]["field"]) == (422, "time_zone")


@pytest.mark.parametrize(("zone", "hour"), [("America/New_York", 17), ("Europe/London", 16)])
def test_closes_in_utc_are_not_taken_for_midnights(api, zone, hour):
    index = (pd.bdate_range("2024-03-04", periods=30) + pd.Timedelta(hours=hour)).tz_localize(zone)
    found = upload(api, without_zone(index, "duckdb"))
    assert found["id"] == of_days(api, index) and "time_zone_guessed" not in codes(found)


def test_an_hourly_bar_at_a_local_midnight_is_appended_as_it_stands(api):
    hours = [f"2024-01-07T{hour}:00:00+00:00" for hour in (21, 22, 23)]
    first = store(api, pnl={"a": [1, 2]}, dates=hours[:2])
    later = upload(api, f"time,a\n{hours[2]},3\n", f"datasets/{first['id']}/append")
    assert later["as_of"] == hours[2] and "time_zone_guessed" not in codes(later)


@pytest.mark.parametrize(
    "dates",
    [
        pa.array([Decimal(day.replace("-", "")) for day in DAYS], pa.decimal128(10, 2)),
        pa.array([float(day.replace("-", "")) for day in DAYS]),
        pa.array([int(day.replace("-", "")) for day in DAYS]).dictionary_encode(),
        pa.array(map(date.fromisoformat, DAYS)).dictionary_encode(),
        pa.array(pd.to_datetime(DAYS).as_unit("ns")).dictionary_encode(),
    ],
    ids=lambda dates: str(dates.type),
)
def test_dates_of_any_type_are_dates(api, dates):
    found = upload(api, arrow({"date": dates, "a": [0.0, 1, 2]}))
    assert found["id"] == of_days(api, pd.to_datetime(DAYS))


@pytest.mark.parametrize(
    "content",
    [
        parquet({"n": ["x", "y"], "desk": pa.nulls(2), "s1": [1, 2], "s2": pa.nulls(2)}),
        arrow({"n": ["x", "y"], "s1": [1, 2], "desk": [np.nan] * 2, "s2": [np.nan] * 2}),
        b"n,s1,s2,desk\nx,1,,\ny,2,,\n",
    ],
    ids=["null", "nan", "csv"],
)
def test_an_empty_attribute_is_no_scenario_but_an_empty_scenario_stays(api, content):
    found = upload(api, content, layout="rows")
    assert found["id"] == store(api, pnl={"x": [1, None], "y": [2, None]})["id"]
    assert "columns_skipped" in codes(found)


def test_categories_are_read_as_polars_writes_them(api):
    def categories(texts, order):
        return pa.DictionaryArray.from_arrays(
            pa.array(order, pa.uint32()), pa.array(texts, pa.string_view())
        )

    content = arrow({"date": categories(DAYS[::-1], [2, 1, 0]), "a": [1.0, 2.0, 4.0]})
    assert upload(api, content)["id"] == store(api, dates=DAYS, pnl={"a": [1, 2, 4]})["id"]
    desks = categories(["Rates"], [None, 0])
    content = arrow({"id": categories(["y", "x"], [1, 0]), "desk": desks, "s": [1.0, 2.0]})
    expected = store(api, pnl={"x": [1], "y": [2]}, attributes={"y": {"desk": "Rates"}})
    assert upload(api, content, layout="rows")["id"] == expected["id"]


def test_a_type_that_arrow_lacks_is_named(api):
    response = api.post("/v1/datasets?kind=pnl", content=base64.b64decode(INT128))
    assert response.status_code == 422 and "Cast that column" in response.json()["detail"]


@pytest.mark.parametrize("content", [parquet({"a": [1.0]}), "workbook"], ids=["parquet", "xlsx"])
@pytest.mark.parametrize(
    ("end", "code"), [(signal.SIGKILL, "overloaded"), (signal.SIGABRT, "limit_exceeded")]
)
def test_only_a_reader_that_meets_its_own_cap_blames_the_file(monkeypatch, content, end, code):
    if content == "workbook":
        pd.DataFrame({"a": [1.0]}).to_excel(file := io.BytesIO())
        content = file.getvalue()
    script = (
        "import os, resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0)); "
        f"os.kill(os.getpid(), {end.value})"
    )
    run = subprocess.run
    monkeypatch.setattr(
        subprocess, "run", lambda _, **kw: run([sys.executable, "-c", script], **kw)
    )
    with pytest.raises(RiskError) as refused:
        read_table(content, Options(), 100, 10)
    assert refused.value.code == code
