"""From a request to a plan, and from a plan to an answer, off the event loop."""

from collections.abc import Callable
from typing import Any, TypeVar

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool

from app.api.bodies import read_body
from app.operations.base import Operation, Plan
from app.schemas.base import Schema
from app.schemas.parsing import JsonGauge, parse
from app.schemas.problems import Refusal
from app.settings import Settings

Found = TypeVar("Found")


class Intake:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.limits = settings.limits

    async def prepare(
        self,
        request: Request,
        operation: Operation,
        then: Callable[[bytes, Schema, Plan[Any]], Found],
    ) -> Found:
        gauge = JsonGauge(self.limits)
        body = await read_body(request, self.settings.max_body_bytes, gauge.feed)

        def work() -> Found:
            parsed = parse(operation.request, body, self.limits, gauge)
            return then(body, parsed, operation.plan(parsed))

        return await run_in_threadpool(work)

    async def take_file(self, request: Request, then: Callable[[bytes], Found]) -> Found:
        body = await read_body(request, self.settings.max_body_bytes)
        return await run_in_threadpool(then, body)

    async def answer(self, operation: Operation, plan: Plan[Any]) -> Response:
        if plan.seconds > self.settings.direct_seconds:
            message = (
                f"This would take about {plan.seconds:,.0f} s, and a direct call may take "
                f"{self.settings.direct_seconds:g}. Send the same body to POST "
                f"/v1/jobs/{operation.name}."
            )
            raise Refusal.on("body", message, "too_long_for_direct_call")
        content = await run_in_threadpool(lambda: operation.encode(plan.run()))
        return Response(content, media_type=operation.media_type)
