"""Reads a request's body, and stops as soon as it passes a limit."""

from collections.abc import Callable

from fastapi import Request

from app.schemas.problems import Refusal


async def read_body(
    request: Request, most_bytes: int, inspect: Callable[[bytes], None] | None = None
) -> bytes:
    pieces, size = [], 0
    async for piece in request.stream():
        size += len(piece)
        if size > most_bytes:
            message = f"The limit is {most_bytes:,} bytes in a body. Send less data."
            raise Refusal.on("body", message, "body_too_large")
        if inspect:
            inspect(piece)
        pieces.append(piece)
    return b"".join(pieces)
