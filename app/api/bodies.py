"""Reads a request's body, and stops as soon as it passes a limit."""

import asyncio
import zlib
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager
from typing import IO

from fastapi import Request
from starlette.requests import ClientDisconnect

from app.api.turns import Tenant, overloaded, tenant
from app.schemas.base import raised_by
from app.schemas.problems import Refusal

# Room for a book of 2,000 positions, with long names and all their digits.
SMALL_BYTES = 128 * 1024

_PIECE_BYTES = 256 * 1024
_UPLOAD_SECONDS = 120
# This many bodies of the largest size fit in memory at once.
_BODIES_HELD = 4
# A spooled body is written in steps of this size, and each earns it another second to arrive.
_SPOOL_BYTES = 2**20


class Bodies:
    """Keeps count of the bytes that each key's requests hold. Small bodies are never turned away.

    One key may fill the room. Another then still gets an equal share of it, up to one body of the
    largest size, so the total can pass the room by that much.
    """

    _setting = "MAX_BODY_BYTES"

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._room = max(_BODIES_HELD * most_bytes, 64 * 2**20)
        self._held: Counter[Tenant] = Counter()

    @asynccontextmanager
    async def read(
        self, request: Request, inspect: Callable[[bytes], None] | None = None
    ) -> AsyncIterator[bytes]:
        pieces, size = [], 0

        async def take(piece: bytes) -> None:
            nonlocal size
            size += len(piece)
            self._take_room(piece, size)
            if inspect:
                inspect(piece)
            pieces.append(piece)

        try:
            try:
                async with asyncio.timeout(_UPLOAD_SECONDS):
                    await self._receive(request, take)
            except TimeoutError:
                message = f"The limit is {_UPLOAD_SECONDS} seconds to send a body."
                raise Refusal.on("body", message, "upload_too_slow") from None
            body = b"".join(pieces)
            pieces.clear()
            yield body
        finally:
            self._give_back(size)

    def _take_room(self, piece: bytes, size: int) -> None:
        """`size` is that of the body so far. The caller gives it back, even after a refusal."""
        who = tenant.get()
        self._held[who] += len(piece)
        self._require_within_limit(size)
        if size > SMALL_BYTES and self._held.total() > self._room:
            share = min(self._most_bytes, self._room // len(+self._held))
            if self._held[who] > share:
                raise overloaded()

    def _give_back(self, size: int) -> None:
        self._held[tenant.get()] -= size

    def _require_within_limit(self, size: int) -> None:
        if size > self._most_bytes:
            message = (
                f"The limit is {self._most_bytes:,} bytes in a body, unpacked. Send less data, "
                + raised_by(self._setting)
            )
            raise Refusal.on("body", message, "body_too_large")

    async def _receive(self, request: Request, take: Callable[[bytes], Awaitable[None]]) -> None:
        """Hands the body to `take` piece by piece, unpacked."""
        headers = dict(reversed(request.scope["headers"]))  # Of a repeated one, the first counts.
        if (declared := headers.get(b"content-length", b"")).isdigit():
            self._require_within_limit(int(declared[:30]))
        encoding = headers.get(b"content-encoding", b"identity").strip().lower()
        if encoding not in (b"identity", b"gzip", b"x-gzip"):
            raise Refusal.on("Content-Encoding", "Use gzip, or none.", "unsupported_encoding")
        unpacker, received, has_more = None if encoding == b"identity" else _Unpacker(), 0, True
        while has_more:
            if (message := await request.receive())["type"] == "http.disconnect":
                raise ClientDisconnect
            piece, has_more = message.get("body", b""), message.get("more_body", False)
            if unpacker is None:
                await take(piece)
                continue
            received += len(piece)
            self._require_within_limit(received)
            for unpacked in unpacker.feed(piece):
                await take(unpacked)
                await asyncio.sleep(0)
        if unpacker and not unpacker.is_complete:
            raise _bad_gzip()


class Spools(Bodies):
    """For bodies that may be too large for memory. `scratch` opens a temporary file."""

    _setting = "MAX_DATASET_BYTES"

    def __init__(self, most_bytes: int, scratch: Callable[[], IO[bytes]]) -> None:
        super().__init__(most_bytes)
        self._scratch = scratch

    @asynccontextmanager
    async def spool(self, request: Request) -> AsyncIterator[IO[bytes]]:
        file, waiting, size = await asyncio.to_thread(self._scratch), bytearray(), 0
        started = asyncio.get_running_loop().time()

        async def take(piece: bytes) -> None:
            nonlocal size, waiting
            size += len(piece)
            self._take_room(piece, size)
            waiting += piece
            if len(waiting) >= _SPOOL_BYTES:
                limit.reschedule(started + _UPLOAD_SECONDS + size / _SPOOL_BYTES)
                await asyncio.to_thread(file.write, waiting)
                waiting = bytearray()

        try:
            try:
                async with asyncio.timeout(_UPLOAD_SECONDS) as limit:
                    await self._receive(request, take)
            except TimeoutError:
                message = f"The limit is {_UPLOAD_SECONDS} seconds, and one more for each MiB."
                raise Refusal.on("body", message, "upload_too_slow") from None
            await asyncio.to_thread(file.write, waiting)
            yield file
        finally:
            self._give_back(size)
            # Freeing a large file's pages takes a while.
            await asyncio.to_thread(file.close)


class _Unpacker:
    """Gives gzip's output in bounded pieces, so that a bomb is stopped while it is small."""

    _MOST_MEMBERS = 10_000

    def __init__(self) -> None:
        self._stream, self._members = zlib.decompressobj(wbits=31), 1

    @property
    def is_complete(self) -> bool:
        return self._stream.eof

    def feed(self, packed: bytes) -> Iterator[bytes]:
        has_more = bool(packed)
        while has_more:
            if self._stream.eof:
                self._stream, self._members = zlib.decompressobj(wbits=31), self._members + 1
            try:
                unpacked = self._stream.decompress(packed, _PIECE_BYTES)
            except zlib.error:
                raise _bad_gzip() from None
            if self._members > self._MOST_MEMBERS:
                raise _bad_gzip()
            packed = self._stream.unused_data if self._stream.eof else self._stream.unconsumed_tail
            has_more = bool(packed) or (len(unpacked) == _PIECE_BYTES and not self._stream.eof)
            yield unpacked


def _bad_gzip() -> Refusal:
    return Refusal.on("body", "The body is not whole, valid gzip.", "malformed_gzip")
