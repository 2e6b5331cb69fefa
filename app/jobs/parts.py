"""A chunk's output as bytes: numpy's .npz, exact to the last bit, with no pickle in it."""

import io
import json

import numpy as np

from app.operations.base import Part

_PLAIN = "__json__"


def pack(part: Part) -> bytes:
    arrays = {key: value for key, value in part.items() if isinstance(value, np.ndarray)}
    plain = json.dumps({key: value for key, value in part.items() if key not in arrays})
    buffer = io.BytesIO()
    np.savez(
        buffer, allow_pickle=False, **arrays, **{_PLAIN: np.frombuffer(plain.encode(), np.uint8)}
    )
    return buffer.getvalue()


def unpack(content: bytes) -> Part:
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        part = dict(archive)
    plain: Part = json.loads(part.pop(_PLAIN).tobytes())
    return part | plain
