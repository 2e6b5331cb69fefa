"""/v1/jobs: the same operations, with the answer kept for later."""

import asyncio
import hashlib
import logging
import threading
import time
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Header, Path, Query, Request, Response

from app.api.errors import documented, errors_of, problem_of
from app.api.intake import Intake, NoDataset
from app.api.keys import owner_of
from app.api.lanes import DatabaseLane
from app.api.openapi import json_body, operation_id
from app.api.swagger import as_file_if_page
from app.jobs.catalogue import JOB_OPERATIONS
from app.jobs.store import ACTIVE, UNAVAILABLE, JobRow, Store, Submission, reading, refusal_of
from app.operations.base import Operation, Plan
from app.operations.catalogue import OPERATIONS
from app.schemas.base import Schema
from app.schemas.data import dataset_of
from app.schemas.jobs import Job, JobPage, Status

logger = logging.getLogger(__name__)

JobId = Annotated[str, Path(alias="id", description="As given when the job was submitted.")]
Wait = Annotated[
    float, Query(ge=0, le=300, description="Wait up to this many seconds for its end.")
]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Sending the same key and request again gives the same job.",
    ),
]


class JobDesk(DatabaseLane):
    """Lets the event loop use the job store, by running its calls in threads."""

    def __init__(self, store: Store) -> None:
        super().__init__(store.settings.database_timeout, UNAVAILABLE)
        self.store = store

    async def submit(self, request: Request, submission: Submission) -> Response:
        job = await self.ask(self.store.submit, owner_of(request), submission)
        logger.info("Job accepted", extra={"fields": {"job_id": job.id}})
        return _accepted(request, job)

    async def accept(
        self, request: Request, operation: Operation, taken: Awaitable[Submission], key: str | None
    ) -> Response:
        """Submits a request once it is `taken` in and planned. `key` is its idempotency key."""
        try:
            submission = await taken
        except NoDataset as missing:
            # A repeat is owed its job, although the dataset has been deleted since.
            repeat = _known_by(Submission(operation.name, b"", 0, 0, 0), missing.request, key)
            if key and (earlier := await self.ask(self.store.repeated, owner_of(request), repeat)):
                return _accepted(request, earlier)
            raise
        return await self.submit(request, submission)


def _accepted(request: Request, job: JobRow) -> Response:
    location = {"Location": f"{request.scope.get('root_path', '')}/v1/jobs/{job.id}"}
    return Response(_view(job).model_dump_json(), 202, location, "application/json")


def submission_of(
    operation: Operation, body: bytes, parsed: Schema, plan: Plan[Any], key: str | None
) -> Submission:
    found = Submission(operation.name, body, plan.stream.seed, plan.chunks, plan.seconds)
    return _known_by(found, parsed, key)


def _known_by(found: Submission, parsed: Schema, key: str | None) -> Submission:
    found = found._replace(dataset=dataset_of(parsed))
    if key is None:
        return found
    # Defaults stay out, so that a later release with new fields still knows the request.
    fingerprint = _digest(parsed.model_dump_json(exclude_unset=True))
    return found._replace(idempotency_key=_digest(key), fingerprint=fingerprint)


def submit_options(operation: Operation) -> dict[str, Any]:
    """What every submit route declares."""
    return {
        "methods": ["POST"],
        "operation_id": f"submit_{operation_id(operation.name)}",
        "summary": f"{operation.summary}, as a job",
        "status_code": 202,
        "response_model": Job,
        "responses": documented(409, 429, *errors_of(operation)),
    }


def router(intake: Intake, desk: JobDesk, is_draining: threading.Event) -> APIRouter:
    """Builds the routes under /v1/jobs, which submit, follow, fetch, cancel and delete jobs."""
    routes, store = APIRouter(prefix="/v1/jobs"), desk.store

    def submitter(operation: Operation) -> Callable[..., Awaitable[Response]]:
        async def submit(request: Request, key: IdempotencyKey = None) -> Response:
            taken = intake.take_json(request, operation, partial(submission_of, operation, key=key))
            return await desk.accept(request, operation, taken, key)

        return submit

    for name, operation in OPERATIONS.items():
        options = submit_options(operation)
        routes.add_api_route(
            f"/{name}", submitter(operation), openapi_extra=json_body(operation), **options
        )

    @routes.get("", summary="List your jobs", responses=documented(422, 503))
    async def list_jobs(
        request: Request,
        status: Annotated[Status | None, Query(description="Only jobs with this status.")] = None,
        limit: Annotated[int, Query(ge=1, le=500, description="The size of a page.")] = 50,
        cursor: Annotated[
            str | None, Query(pattern="^[0-9]{1,9}$", description="The last `next_cursor`.")
        ] = None,
    ) -> JobPage:
        before = None if cursor is None else int(cursor)
        rows = await desk.ask(store.page, owner_of(request), status, before, limit + 1)
        more = str(rows[limit - 1].number) if len(rows) > limit else None
        return JobPage(jobs=[_view(row) for row in rows[:limit]], next_cursor=more)

    @routes.get("/{id}", summary="A job's status", responses=documented(404, 422, 503))
    async def get_job(request: Request, job_id: JobId, wait: Wait = 0) -> Job:
        started = time.monotonic()
        while True:
            job, waited = (
                await desk.ask(store.get, owner_of(request), job_id),
                time.monotonic() - started,
            )
            is_over = job.status not in ACTIVE or waited >= wait or is_draining.is_set()
            if is_over or await request.is_disconnected():
                return _view(job)
            await asyncio.sleep(min(0.02 + waited / 20, 0.5, wait - waited))

    names = (operation.result.__name__ for operation in OPERATIONS.values())
    results = {"anyOf": [{"$ref": f"#/components/schemas/{name}"} for name in names]}
    anything = {
        "application/json": {"schema": results},
        "text/html": {"schema": {"type": "string"}},
    }

    @routes.get(
        "/{id}/result",
        summary="What the direct call would have given",
        responses={200: {"content": anything}, **documented(404, 409, 422, 500, 503)},
    )
    async def get_job_result(request: Request, job_id: JobId, wait: Wait = 0) -> Response:
        if wait:
            await get_job(request, job_id, wait)
        job, content = await desk.ask(store.result, owner_of(request), job_id)
        with reading(job):
            return as_file_if_page(
                Response(content, media_type=JOB_OPERATIONS[job.operation].media_type)
            )

    @routes.post("/{id}/cancel", summary="Cancel a job", responses=documented(404, 422, 503))
    async def cancel_job(request: Request, job_id: JobId) -> Job:
        return _view(await desk.ask(store.cancel, owner_of(request), job_id))

    @routes.delete(
        "/{id}",
        summary="Cancel and forget a job",
        status_code=204,
        responses=documented(404, 422, 503),
    )
    async def delete_job(request: Request, job_id: JobId) -> None:
        await desk.ask(store.delete, owner_of(request), job_id)

    return routes


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _view(job: JobRow) -> Job:
    def moment(seconds: float | None) -> Any:
        return seconds and datetime.fromtimestamp(round(seconds, 3), UTC)

    with reading(job):
        return Job(
            id=job.id,
            operation=job.operation,
            status=job.status,
            progress=1.0 if job.status == "succeeded" else job.chunks_done / (job.chunks + 1),
            created_at=moment(job.created_at),
            started_at=moment(job.started_at),
            finished_at=moment(job.finished_at),
            error=problem_of(refusal_of(job)) if job.status == "failed" else None,
        )
