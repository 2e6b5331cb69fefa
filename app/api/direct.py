"""POST /v1/<operation>: the answer in the response."""

from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute

from app.api.errors import documented, errors_of
from app.api.intake import Intake
from app.api.openapi import json_body, operation_id
from app.operations.base import Operation
from app.operations.catalogue import OPERATIONS


class _PlainRoute(APIRoute):
    """For endpoints that take the request and give a response: there is nothing to resolve."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        return self.endpoint


def router(intake: Intake) -> APIRouter:
    """Builds a POST route for each operation of the catalogue, which answers in its response."""
    routes = APIRouter(prefix="/v1", route_class=_PlainRoute)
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
