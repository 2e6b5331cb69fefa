"""What every request passes through: its id, origin and key, and then its log line and metrics."""

import logging
import os
import re
import time
from collections import defaultdict

from starlette.middleware.cors import CORSMiddleware
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import logs
from app.api import metrics
from app.api.browsers import Browsers
from app.api.errors import problem_of, respond
from app.api.keys import OWNER, Keys
from app.api.page import MODULES_PATH
from app.api.swagger import ASSETS_PATH, BRIEF_PATH
from app.api.turns import ANYONE, Tenant, tenant
from app.schemas.problems import Refusal
from app.settings import Settings, is_loopback

logger = logging.getLogger(__name__)

_PROBES = {"/health", "/ready"}
_OPEN_PATHS = {*_PROBES, "/", "/docs", "/openapi.json", BRIEF_PATH, "/upload.js", "/demo.csv"}
_OPEN_FOLDERS = (f"{ASSETS_PATH}/", f"{MODULES_PATH}/")
_REQUEST_ID = re.compile(rb"[A-Za-z0-9._-]{1,64}")
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
_CLIENT_GONE = 499


class Gate:
    """ASGI middleware that gives a request its id, checks its origin and key, and logs it."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self.app = app
        self.keys = Keys(settings.keys)
        self.allow_open = settings.allow_open
        self._is_shared = len(set(settings.keys)) > 1
        everyone: list[Tenant] = []
        self._tenants: defaultdict[str, Tenant] = defaultdict(lambda: Tenant(everyone))
        self._browsers = None if self.keys or self.allow_open else Browsers(settings)
        self._inside: ASGIApp = self._admit
        if settings.origins:
            # Before the key is checked, because a browser's preflight carries none.
            self._inside = CORSMiddleware(
                self._admit,
                settings.origins,
                allow_methods=["GET", "HEAD", "POST", "DELETE"],
                allow_headers=["*"],
                allow_private_network=True,
                expose_headers=["Location", "Retry-After", "X-Request-ID"],
            )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "websocket":
            await send({"type": "websocket.close"})
            return
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        started, status, headers = time.perf_counter(), 0, dict(scope["headers"])
        offered = headers.get(b"x-request-id", b"")
        request_id = offered if _REQUEST_ID.fullmatch(offered) else os.urandom(12).hex().encode()
        logs.request_id.set(request_id.decode())
        method = scope["method"]
        if method == "HEAD":
            # A copy, since the server goes by its own scope to leave out the body.
            scope = {**scope, "method": "GET"}

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                added = (b"x-request-id", request_id), (b"x-content-type-options", b"nosniff")
                message["headers"] = [*message["headers"], *added]
            await send(message)

        try:
            refusal = self._turn_away_page(scope, headers)
            await (respond(problem_of(refusal)) if refusal else self._inside)(
                scope, receive, send_with_id
            )
        except ClientDisconnect:
            status = _CLIENT_GONE
        except Exception:
            logger.exception("A request failed")
            if not status:
                message = (
                    f"The service failed. Its log has the details under {request_id.decode()}."
                )
                await respond(problem_of(Refusal("internal_error", message)))(
                    scope, receive, send_with_id
                )
        _record(scope, method, status, time.perf_counter() - started)

    def _turn_away_page(self, scope: Scope, headers: dict[bytes, bytes]) -> Refusal | None:
        if self._browsers is None or _path(scope) in _PROBES:
            return None
        return self._browsers.turn_away(headers, _server(scope))

    async def _admit(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._turn_away(scope)
        takes_turns = self._is_shared and not refusal and _path(scope).startswith("/v1/")
        tenant.set(self._tenants[scope[OWNER]] if takes_turns else ANYONE)
        if takes_turns:
            await tenant.get().begin_call()
        await (respond(problem_of(refusal)) if refusal else self.app)(scope, receive, send)

    def _turn_away(self, scope: Scope) -> Refusal | None:
        path = _path(scope)
        if path in _OPEN_PATHS or path.startswith(_OPEN_FOLDERS):
            return None
        if self.keys:
            scope[OWNER] = self.keys.owner(dict(scope["headers"]))
            message = "Send a valid API key, as Authorization: Bearer or as X-API-Key."
            return None if scope[OWNER] else Refusal("unauthorized", message)
        # `serve` refuses to listen like this, but another server may be running the app.
        server = _server(scope)
        if not self.allow_open and _is_address(server) and not is_loopback(server):
            message = (
                "Beyond loopback the service needs TAILGAUGE_API_KEYS, or TAILGAUGE_ALLOW_OPEN."
            )
            return Refusal("not_open", message)
        return None


def _path(scope: Scope) -> str:
    return str(scope["path"].removeprefix(scope.get("root_path", "")))


def _server(scope: Scope) -> str:
    return str((scope.get("server") or ("", None))[0])


def _is_address(host: str) -> bool:
    return ":" in host or host.replace(".", "").isdigit()


def _record(scope: Scope, method: str, status: int, seconds: float) -> None:
    """Only the route's pattern is kept: a path or a query can hold a caller's text."""
    route = getattr(scope.get("route"), "path", None) or "other"
    method = method if method in _METHODS else "other"
    metrics.count_request(route, method, status, seconds)
    is_probe = route in ("/health", "/ready", "/metrics") and status == 200
    level, ms = logging.DEBUG if is_probe else logging.INFO, round(1e3 * seconds, 2)
    logs.log_quickly(logger, level, "request", method=method, route=route, status=status, ms=ms)
