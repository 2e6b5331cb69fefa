"""POST /v1/<operation>: the answer in the response."""

from collections.abc import Awaitable, Callable

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.errors import documented, errors_of, problem_of, respond
from app.api.intake import Intake
from app.api.openapi import json_body, operation_id
from app.operations.base import Operation
from app.operations.catalogue import OPERATIONS
from app.schemas.problems import Refusal


class Shortcut:
    """ASGI middleware that hands a POST straight to its endpoint among the `routes` of `router`.

    Those endpoints have nothing to resolve, and FastAPI's way to them would take an eighth of a
    small request's time. The routes still serve the OpenAPI document, and answer other methods.
    """

    def __init__(self, app: ASGIApp, routes: APIRouter) -> None:
        self._app = app
        self._routes = {r.path: r for r in routes.routes if isinstance(r, APIRoute)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope.get("path", "").removeprefix(scope.get("root_path", ""))
        if scope.get("method") != "POST" or (route := self._routes.get(path)) is None:
            await self._app(scope, receive, send)
            return
        scope["route"] = route
        try:
            response = await route.endpoint(Request(scope, receive))
        except Refusal as refusal:
            response = respond(problem_of(refusal))
        await response(scope, receive, send)


def router(intake: Intake) -> APIRouter:
    """Builds a POST route for each operation of the catalogue, which answers in its response."""
    routes = APIRouter(prefix="/v1")
    for operation in OPERATIONS.values():
        routes.add_api_route(
            f"/{operation.name}",
            _endpoint(operation, intake),
            methods=["POST"],
            operation_id=operation_id(operation.name),
            summary=operation.summary,
            response_model=operation.result,
            responses=documented(*errors_of(operation)),
            openapi_extra=json_body(operation),
        )
    return routes


def _endpoint(operation: Operation, intake: Intake) -> Callable[[Request], Awaitable[Response]]:
    async def endpoint(request: Request) -> Response:
        return await intake.answer_json(request, operation)

    return endpoint
