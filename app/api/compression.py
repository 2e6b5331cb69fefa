"""Gzips large responses, for callers that accept it."""

import re

from starlette.middleware.gzip import GZipMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

# A smaller body fits in a connection's first round trip as it is.
_SMALLEST_BYTES = 14_000
# Digits hardly repeat, so higher levels take several times as long and gain little.
_LEVEL = 1
_ACCEPTS_GZIP = re.compile(rb"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))")


class Compression:
    """Gzips large responses for callers that accept it.

    It wraps Starlette's middleware, which alone would ignore `q=0` and slow every other caller too.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._plain = app
        self._gzipped = GZipMiddleware(app, _SMALLEST_BYTES, _LEVEL)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        accepted = dict(scope.get("headers", ())).get(b"accept-encoding", b"")
        app = self._gzipped if _ACCEPTS_GZIP.search(accepted) else self._plain
        await app(scope, receive, send)
