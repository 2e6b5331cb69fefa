"""The JSON of a large result, made in pieces so that other threads get their turns."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_json

# The encoder holds the interpreter's lock until it returns, so it gets this many models at a time.
_AT_ONCE = 100


def in_pieces(value: Any) -> Iterator[bytes]:
    """Yields the bytes of `to_json(value)`, for a model or a list or dict of models."""
    if isinstance(value, BaseModel):
        yield b"{"
        yield from _separated(_field(value, name) for name in type(value).model_fields)
        yield b"}"
        return
    is_named = isinstance(value, dict)
    yield b"{" if is_named else b"["
    if len(value) > _AT_ONCE:
        items = iter(value.items() if is_named else value)
        batches = iter(lambda: type(value)(islice(items, _AT_ONCE)), type(value)())
        yield from _separated(iter([to_json(batch)[1:-1]]) for batch in batches)
    elif is_named:
        yield from _separated(_named(name, item) for name, item in value.items())
    else:
        yield from _separated(map(in_pieces, value))
    yield b"}" if is_named else b"]"


def _field(model: BaseModel, name: str) -> Iterator[bytes]:
    value = getattr(model, name)
    inner = value.values() if isinstance(value, dict) else value
    first = next(iter(inner), None) if isinstance(value, dict | list) else value
    if isinstance(first, BaseModel):
        return _named(name, value)
    return iter([to_json(model, include={name})[1:-1]])


def _named(name: str, value: Any) -> Iterator[bytes]:
    yield to_json(name) + b":"
    yield from in_pieces(value)


def _separated(items: Iterator[Iterator[bytes]]) -> Iterator[bytes]:
    for index, pieces in enumerate(items):
        yield b"," if index else b""
        yield from pieces
