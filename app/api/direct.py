"""POST /v1/<operation>: the answer in the response."""

from collections.abc import Awaitable, Callable

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from app.api.bodies import read_body
from app.api.errors import documented
from app.api.openapi import json_body, operation_id
from app.operations.base import Operation
from app.operations.catalogue import OPERATIONS
from app.schemas.parsing import JsonGauge, parse
from app.settings import Settings


def router(settings: Settings) -> APIRouter:
    routes = APIRouter(prefix="/v1", tags=["Risk"])
    for operation in OPERATIONS.values():
        routes.add_api_route(
            f"/{operation.name}",
            _endpoint(operation, settings),
            methods=["POST"],
            operation_id=operation_id(operation.name),
            summary=operation.summary,
            response_model=operation.result,
            responses=documented(413, 422, 503),
            openapi_extra=json_body(operation),
        )
    return routes


def _endpoint(operation: Operation, settings: Settings) -> Callable[[Request], Awaitable[Response]]:
    limits = settings.limits

    async def endpoint(request: Request) -> Response:
        gauge = JsonGauge(limits)
        body = await read_body(request, settings.max_body_bytes, gauge.feed)

        def answer() -> str:
            plan = operation.plan(parse(operation.request, body, limits, gauge))
            return str(plan.run().model_dump_json())

        return Response(await run_in_threadpool(answer), media_type="application/json")

    return endpoint
