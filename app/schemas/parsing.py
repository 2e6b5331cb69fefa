"""From the bytes of a JSON body to a validated request."""

import codecs
import json
import re
from collections import Counter
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import ValidationError

from app.core.numerics.compiled import kernel
from app.schemas.base import Limits, Schema, quoted, raised_by
from app.schemas.problems import Refusal

Request = TypeVar("Request", bound=Schema)

MAX_DEPTH = 16
# Room for the numbers in a request that are not data: levels, positions, kernel points.
_SPARE_VALUES = 20_000
# An object with more keys is a table, such as positions, whose entries are all of one type.
_MOST_FIELDS = 40
_CONTAINER_TYPES = dict, list
# Such an escape may not be text at all, and could not be quoted in a message.
_LONE_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]..")


class JsonGauge:
    """Measures a JSON text piece by piece, so that one past the limits is never parsed."""

    def __init__(self, limits: Limits | None, schema: type[Schema] = Schema) -> None:
        self._limits, self._schema = limits, schema
        self._counts = np.zeros(8, np.int64)

    @property
    def keys(self) -> int:
        return int(self._counts[_KEYS])

    def feed(self, piece: bytes) -> None:
        _scan(np.frombuffer(piece, np.uint8), self._counts)
        if self._limits is None:
            return
        counts, most = self._counts.tolist(), self._limits.values
        if counts[_DEEPEST] > MAX_DEPTH:
            message = f"The limit is {MAX_DEPTH} levels of nesting. Flatten the body."
        elif counts[_CONTAINERS] > self._schema.most_containers:
            message = (
                f"The limit is {self._schema.most_containers:,} arrays or objects. Send each "
                "series as one array, not an object for each row, and store many instruments "
                "with a dataset."
            )
        elif counts[_KEYS] > self._schema.most_keys:
            message = (
                f"The limit is {self._schema.most_keys:,} keys in a body. Send each series as one "
                "array, name only what is held, or store the instruments with a dataset."
            )
        elif max(counts[_COMMAS] - counts[_TEXTS], counts[_TEXTS]) > most + _SPARE_VALUES:
            message = f"The limit is {most:,} values in a request. Send fewer, "
            message += raised_by("MAX_VALUES")
        else:
            return
        raise Refusal.on("body", message, "limit_exceeded")


def parse(
    schema: type[Request], body: bytes, limits: Limits | None, gauge: JsonGauge | None = None
) -> Request:
    """Reads a JSON body as a request of this schema, or raises a `Refusal` that names the field.

    `gauge` is one that has been fed the body already. Without `limits`, none of the operator's
    apply.
    """
    if not body or body.isspace():
        raise Refusal.on("body", "The body is empty. Send one JSON object.", "malformed_json")
    if not (encoding := json.detect_encoding(body)).startswith("utf-8"):
        # Windows PowerShell writes its files in UTF-16.
        with suppress(UnicodeError):
            body, gauge = body.decode(encoding).encode(), None
    if gauge is None:
        gauge = JsonGauge(limits, schema)
        gauge.feed(body)
    body = body.removeprefix(codecs.BOM_UTF8)
    try:
        document = orjson.loads(body)
    except orjson.JSONDecodeError as error:
        _name_the_non_number(schema, body, limits)
        message = (
            f"The body is not valid JSON in UTF-8 (line {error.lineno}, column {error.colno}). "
            "Send one JSON object."
        )
        raise Refusal.on("body", message, "malformed_json") from None
    request = validate(schema, document, limits)
    if _count_keys(document) != gauge.keys:
        json.loads(body, object_pairs_hook=_refuse_repeats)
    return request


def validate(schema: type[Request], document: Any, limits: Limits | None = None) -> Request:
    """Checks already parsed JSON as a request of this schema, or raises a `Refusal`."""
    try:
        return schema.model_validate(document, context=limits)
    except ValidationError as error:
        raise Refusal.from_validation(error, document, schema) from None


def _name_the_non_number(schema: type[Schema], body: bytes, limits: Limits | None) -> None:
    """The standard parser reads NaN and 1e999, which lets validation say where they are."""
    try:
        document = json.loads(_LONE_SURROGATE.sub("?", body.decode()))
    except ValueError:
        return
    validate(schema, document, limits)


def _count_keys(node: Any) -> int:
    if isinstance(node, dict):
        if len(node) > _MOST_FIELDS and isinstance(next(iter(node.values())), int | float):
            return len(node)
        count = len(node)
        for value in node.values():
            if type(value) in _CONTAINER_TYPES:
                count += _count_keys(value)
        return count
    # A valid request has no array that mixes objects with numbers.
    if isinstance(node, list) and node and isinstance(node[0], dict):
        return sum(map(_count_keys, node))
    return 0


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> None:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            message = f"The key {quoted(key)} appears twice, so one would be lost. Rename one."
            raise Refusal.on(key[:200], message)


_IN_TEXT, _ESCAPED, _DEPTH, _DEEPEST, _COMMAS, _TEXTS, _KEYS, _CONTAINERS = range(8)
_QUOTE, _BACKSLASH, _COMMA, _COLON, _OPEN, _CLOSE = b'"\\,:{}'
_SQUARE_TO_CURLY = 0x20
_BLOCK = 512


@kernel
def _scan(piece: NDArray[np.uint8], counts: NDArray[np.int64]) -> None:
    """Most blocks hold only numbers, and a loop without branches gets through those at once."""
    for start in range(0, piece.size, _BLOCK):
        block, commas, marks = piece[start : start + _BLOCK], 0, 0
        for i in range(block.size):
            byte, curly = block[i], block[i] | _SQUARE_TO_CURLY
            commas += byte == _COMMA
            marks += (byte == _QUOTE) | (byte == _COLON) | (curly == _OPEN) | (curly == _CLOSE)
        if marks or counts[_IN_TEXT]:
            _scan_bytes(block, counts)
        else:
            counts[_COMMAS] += commas


@kernel
def _scan_bytes(piece: NDArray[np.uint8], counts: NDArray[np.int64]) -> None:
    in_text, escaped, commas = counts[_IN_TEXT], counts[_ESCAPED], counts[_COMMAS]
    for byte in piece:
        if in_text:
            in_text = 0 if byte == _QUOTE and not escaped else 1
            escaped = 1 if byte == _BACKSLASH and not escaped else 0
        elif _COMMA <= byte < _COLON:
            commas += byte == _COMMA
        elif byte == _QUOTE:
            in_text = 1
            counts[_TEXTS] += 1
        elif byte == _COLON:
            counts[_KEYS] += 1
            counts[_TEXTS] -= 1
        elif byte | _SQUARE_TO_CURLY == _OPEN:
            counts[_CONTAINERS] += 1
            counts[_DEPTH] += 1
            counts[_DEEPEST] = max(counts[_DEEPEST], counts[_DEPTH])
        elif byte | _SQUARE_TO_CURLY == _CLOSE:
            counts[_DEPTH] -= 1
    counts[_IN_TEXT], counts[_ESCAPED], counts[_COMMAS] = in_text, escaped, commas
