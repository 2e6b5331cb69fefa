"""Checksums, against which whatever is read back from the database or the disk is checked."""

import hashlib
import json


def sum_of(content: bytes | memoryview, *context: object) -> str:
    """Gives the SHA-256 of `content` in hexadecimal, or of the `context` and then `content`.

    The context is plain values that say whose content it is, so that it passes for no other's.
    """
    digest = hashlib.sha256(json.dumps(context).encode() if context else b"")
    digest.update(content)
    return digest.hexdigest()
