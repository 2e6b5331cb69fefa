"""Every failure leaves as application/problem+json."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match, Mount

from app.operations.base import Operation
from app.schemas.problems import MOST_ERRORS, FieldError, Problem, Refusal

PROBLEM_JSON = "application/problem+json"

_STATUSES = {
    "unauthorized": 401,
    "not_open": 403,
    "foreign_host": 403,
    "foreign_origin": 403,
    "job_not_found": 404,
    "dataset_not_found": 404,
    "dataset_read_only": 403,
    "dataset_damaged": 503,
    "upload_too_slow": 408,
    "no_result": 409,
    "idempotency_conflict": 409,
    "body_too_large": 413,
    "url_too_long": 414,
    "unsupported_encoding": 415,
    "queue_full": 429,
    "internal_error": 500,
    "job_crashed": 500,
    "overloaded": 503,
    "not_ready": 503,
    "start_failed": 503,
    "jobs_unavailable": 503,
    "storage_unavailable": 503,
}
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "10"},
    503: {"Retry-After": "2"},
}
# Python 3.13 renames these, and what a caller sees must not depend on the interpreter.
_PHRASES = {
    413: "Request Entity Too Large",
    414: "Request-URI Too Long",
    416: "Requested Range Not Satisfiable",
    422: "Unprocessable Entity",
}


def _phrase(status: int) -> str:
    return _PHRASES.get(status) or HTTPStatus(status).phrase


def problem_of(refusal: Refusal, status: int | None = None) -> Problem:
    status = status or _STATUSES.get(refusal.code, 422)
    return Problem(
        title=_phrase(status),
        status=status,
        code=refusal.code,
        detail=refusal.detail,
        errors=refusal.errors,
    )


def respond(problem: Problem, headers: Mapping[str, str] | None = None) -> Response:
    headers = headers or _HEADERS.get(problem.status)
    return Response(problem.model_dump_json(), problem.status, headers, PROBLEM_JSON)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that can fail with these statuses."""
    content = {PROBLEM_JSON: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {s: {"description": _phrase(s), "content": content} for s in statuses}


BODY_ERRORS = (408, 413, 414, 415, 422, 503)


def errors_of(operation: Operation) -> tuple[int, ...]:
    """Lists a route's error statuses: those of any body, and 404 if it can name a dataset."""
    return (404, *BODY_ERRORS) if "dataset" in operation.request.model_fields else BODY_ERRORS


def install(app: FastAPI) -> None:
    """Makes the application answer every failure as application/problem+json."""

    @app.exception_handler(Refusal)
    async def refused(_: Request, refusal: Refusal) -> Response:
        return respond(problem_of(refusal))

    @app.exception_handler(RequestValidationError)
    async def bad_parameter(_: Request, error: RequestValidationError) -> Response:
        errors = [
            FieldError(field=str(found["loc"][-1])[:80], message=found["msg"])
            for found in error.errors()[:MOST_ERRORS]
        ]
        return respond(problem_of(Refusal.of_fields(errors, len(error.errors()), "invalid_input")))

    @app.exception_handler(HTTPException)
    async def no_such_route(request: Request, error: HTTPException) -> Response:
        code = _phrase(error.status_code).lower().replace(" ", "_")
        refusal = Refusal(code, f"{error.detail}. The routes are listed at /docs.")
        headers = dict(error.headers or {})
        if error.status_code == HTTPStatus.METHOD_NOT_ALLOWED:
            headers["Allow"] = ", ".join(_allowed_methods(request))
        return respond(problem_of(refusal, error.status_code), headers)


def _allowed_methods(request: Request) -> list[str]:
    """Lists the methods of all routes on this path. Starlette names only the first route's."""
    if request.scope.get("route") is None or isinstance(request.scope["route"], Mount):
        return ["GET", "HEAD"]  # Swagger UI's files

    def is_routed(method: str) -> bool:
        scope = {**request.scope, "method": method}
        return any(route.matches(scope)[0] is Match.FULL for route in request.app.routes)

    found = [method for method in ("DELETE", "GET", "POST") if is_routed(method)]
    # The gate answers HEAD wherever there is a GET.
    return sorted([*found, "HEAD"]) if "GET" in found else found
