"""Liveness and readiness."""

from typing import Literal

from fastapi import APIRouter, Request
from pydantic import Field

from app import __version__
from app.api.errors import documented
from app.schemas.base import Output
from app.schemas.problems import Refusal

router = APIRouter(tags=["Service"])


class Health(Output):
    status: Literal["ok", "ready"] = Field(description="`ok` from /health, `ready` from /ready.")
    version: str = Field(__version__, description="The version of the service.")


@router.get("/health", operation_id="health", summary="Whether the process is alive")
async def health() -> Health:
    return Health(status="ok")


@router.get(
    "/ready",
    operation_id="ready",
    summary="Whether the kernels are compiled and warm",
    responses=documented(503),
)
async def ready(request: Request) -> Health:
    if not request.app.state.ready.is_set():
        raise Refusal("not_ready", "The service is still compiling its kernels.")
    return Health(status="ready")
