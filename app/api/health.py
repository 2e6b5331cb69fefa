"""Liveness, readiness and metrics."""

from contextlib import suppress
from typing import Literal

import anyio
from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from pydantic import Field

from app import __version__
from app.api import metrics
from app.api.errors import documented
from app.api.jobs import JobDesk
from app.api.lifecycle import Lifecycle
from app.jobs.health import queue_health
from app.schemas.base import Output
from app.schemas.problems import Refusal

_SCRAPE_SECONDS = 4


class Health(Output):
    status: Literal["ok", "ready"] = Field(description="`ok` from /health, `ready` from /ready.")
    version: str = Field(__version__, description="The version of the service.")


def router(lifecycle: Lifecycle, desk: JobDesk) -> APIRouter:
    """Builds the routes for liveness, readiness and Prometheus metrics."""
    routes = APIRouter()

    def require_started() -> None:
        """Both probes fail, so that whatever watches the service starts it again."""
        if lifecycle.has_failed.is_set():
            raise Refusal("start_failed", "The service could not start. Its log has the details.")

    @routes.get("/health", summary="Whether the process is alive", responses=documented(503))
    async def health() -> Health:
        require_started()
        return Health(status="ok")

    @routes.get("/ready", summary="Whether the kernels are warm", responses=documented(503))
    async def ready() -> Health:
        require_started()
        if not lifecycle.is_ready.is_set() or lifecycle.is_draining.is_set():
            raise Refusal(
                "not_ready", "The service is still compiling its kernels, or is stopping."
            )
        return Health(status="ready")

    @routes.get(
        "/metrics", name="metrics", summary="Prometheus metrics", response_class=PlainTextResponse
    )
    async def scrape() -> Response:
        jobs = queue = None
        with anyio.move_on_after(_SCRAPE_SECONDS), suppress(Refusal):
            jobs = await desk.ask(desk.store.counts)
            queue = await desk.ask(queue_health, desk.store)
        return Response(metrics.exposition(jobs, queue), media_type=metrics.MEDIA_TYPE)

    return routes
