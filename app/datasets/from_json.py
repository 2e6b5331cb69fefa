"""A JSON upload as a draft.

Parsed whole, each number would take six times its eight bytes, and no other request could run
meanwhile. So the arrays of numbers are lifted out one by one, and only the rest is validated.
"""

import json
import re
from mmap import mmap
from typing import IO, Any

import numpy as np
import orjson

from app.core.notices.errors import LimitError, RiskError
from app.core.notices.quoting import quoted
from app.datasets.content import Draft, require_within
from app.datasets.folder import mapped
from app.schemas.base import Limits, raised_by
from app.schemas.datasets import DatasetRequest
from app.schemas.parsing import parse

_TEXT_OR_NUMBERS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|(\[)\s*+[-0-9nNI]', re.DOTALL)
_STEP_BYTES = 2**18
# Enough of a faulty array to name its fault, in all but the longest series.
_FAULT_BYTES = 2**24


def is_json(start: bytes) -> bool:
    return start.decode(json.detect_encoding(start), "ignore").lstrip().startswith("{")


def read_json(text: bytes | mmap, values: IO[bytes], limits: Limits, most_bytes: int) -> Draft:
    """`values` is a scratch file, and `most_bytes` the limit on all but the numbers."""
    if not (encoding := json.detect_encoding(text[:4])).startswith("utf-8"):
        _require_modest(len(text), most_bytes, "of JSON that is not in UTF-8")
        text = text[:].decode(encoding, "replace").encode()
    rest, lengths = _lift_numbers(text, values, limits, most_bytes)
    request = parse(DatasetRequest, rest, limits)
    table: Any = getattr(request, request.kind)
    names = list(table) if isinstance(table, dict) else [request.kind]
    for name, length in zip(names, lengths, strict=True):
        if length != lengths[0]:
            raise RiskError(
                f"The series must be equally long: {quoted(name)} has {length} values and "
                f"{quoted(names[0])} has {lengths[0]}. Send null for a gap.",
                f"{request.kind}.{name}",
            )
    return Draft(
        request.kind,
        None,
        request.name,
        names if isinstance(table, dict) else None,
        mapped(values, len(names), lengths[0]),
        request.dates,
        alias=request.alias,
        partial=bool(request.partial),
    ).described_by(request)


def _lift_numbers(
    text: bytes | mmap, values: IO[bytes], limits: Limits, most_bytes: int
) -> tuple[bytes, list[int]]:
    """The text with [0] for each array of numbers, and their lengths.

    The first array that is not all numbers stays, so that validation names its fault.
    """
    rest, lengths, kept, position, has_fault = bytearray(), list[int](), 0, 0, False
    count = 0
    while found := _TEXT_OR_NUMBERS.search(text, position):
        position = found.end()
        _require_modest(len(rest) + position - kept, most_bytes, "of names, dates and attributes")
        if not found[1]:
            continue
        if (end := text.find(b"]", position)) < 0:
            break
        lengths.append(length := _copy_numbers(text, found.start() + 1, end, values, limits, count))
        require_within(limits, len(lengths), count := count + length)
        if not length and not has_fault:
            has_fault = True
            if end - position > _FAULT_BYTES:
                raise RiskError("A series holds something other than finite numbers and null.")
            continue
        rest += text[kept : found.start()] + b"[0]"
        kept = position = end + 1
    _require_modest(len(rest) + len(text) - kept, most_bytes, "of names, dates and attributes")
    return bytes(rest + text[kept:]), lengths


def _copy_numbers(
    text: bytes | mmap, start: int, end: int, values: IO[bytes], limits: Limits, before: int
) -> int:
    """How many there are, or 0 if anything else is among them. So many came `before` them."""
    count = 0
    while start <= end:
        stop = comma if (comma := text.find(b",", start + _STEP_BYTES, end)) > 0 else end
        if stop - start > _FAULT_BYTES:
            return 0
        piece = text[start:stop]
        # Text, an array, an object, true or false.
        if len(piece.translate(None, b'"[{tf')) < len(piece):
            return 0
        try:
            numbers = np.array(orjson.loads(b"[%b]" % piece), dtype=float)
        except orjson.JSONDecodeError:
            return 0
        if not numbers.size:
            return 0
        values.write(numbers.data)
        count, start = count + numbers.size, stop + 1
        require_within(limits, 0, before + count)
    return count


def _require_modest(size: int, most_bytes: int, what: str) -> None:
    if size > most_bytes:
        message = f"The limit is {most_bytes:,} bytes {what}. Send Parquet, "
        raise LimitError(message + raised_by("MAX_BODY_BYTES"))
