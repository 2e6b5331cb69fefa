"""/v1/datasets: histories that are sent once, and then named by their id."""

import asyncio
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import IO, Annotated, Any

import numpy as np
import orjson
from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from app.api.bodies import Bodies, Spools
from app.api.errors import BODY_ERRORS, documented
from app.api.keys import owner_of
from app.api.lanes import DatabaseLane, Lane, stop_if_abandoned
from app.api.openapi import dataset_body, revision_body, values_answer
from app.api.uploads import spooled_upload_of
from app.core.numerics.arrays import Floats
from app.datasets.appending import appended
from app.datasets.content import Content
from app.datasets.exporting import CSV, JSON, PARQUET, Excerpt
from app.datasets.folder import needing_disk
from app.datasets.leases import LEASE_SECONDS
from app.datasets.library import Library
from app.datasets.reading import Reader
from app.datasets.revising import revised
from app.datasets.store import Stored, not_found
from app.demo.examples import example_answers
from app.demo.samples import BUILT_IN
from app.operations.base import refusing
from app.schemas.base import warnings_of
from app.schemas.datasets import Dataset, DatasetDetail, DatasetPage, DatasetRevision, ValuesQuery
from app.schemas.parsing import parse, validate
from app.schemas.problems import Refusal

DatasetId = Annotated[
    str,
    Path(
        alias="id",
        description="As given when it was stored, or an alias.",
        openapi_examples={name: {"value": name} for name in reversed(BUILT_IN)},
    ),
]
# `demo` cannot be deleted.
DeletedId = Annotated[
    str,
    Path(
        alias="id",
        description="As given when it was stored. The example is what the example of "
        "POST /v1/datasets stores.",
        openapi_examples={"stored": {"value": example_answers()["create_dataset"]["id"]}},
    ),
]

# Uploads have threads of their own, so that no risk figure waits for one.
_UPLOADS_RUNNING, _UPLOADS_WAITING = 2, 64
# A new version of up to 128 MB is made in memory, and a larger one in a scratch file.
_VALUES_IN_MEMORY = 16_000_000
_QUALITY = re.compile(r";\s*q=([01](\.[0-9]*)?)")


def router(library: Library, database: DatabaseLane) -> APIRouter:
    """Builds the routes under /v1/datasets, which store, change, read and delete histories."""
    routes = APIRouter(prefix="/v1/datasets")
    spools = Spools(library.settings.max_dataset_bytes, library.folder.scratch)
    uploads = Lane(_UPLOADS_RUNNING, _UPLOADS_WAITING)
    bodies, limits = Bodies(library.settings.max_body_bytes), library.settings.dataset_limits
    reader = Reader(library.settings, library.folder)

    def keep(request: Request, body: IO[bytes], onto: Stored | None) -> Stored:
        most = library.settings.max_body_bytes
        with spooled_upload_of(request, body, library.folder.scratch, most) as (file, fields):
            says_json = request.headers.get("content-type", "").startswith("application/json")
            draft, field = reader.read(file, fields, onto and onto.kind, says_json)
        with refusing(field):
            if onto is None:
                if draft.partial:
                    raise Refusal.on("partial", "This is for an append. Leave it out.")
                return library.add(owner_of(request), draft, None, stop_if_abandoned, draft.alias)
            if draft.alias:
                message = "This is for a new dataset. To move an alias, put it in the path."
                raise Refusal.on("alias", message)
            is_alias = request.path_params["id"] != onto.id
            return change(request, lambda old: appended(old, draft, limits, make_array, is_alias))

    def revise(request: Request, body: bytes) -> Stored:
        revision = parse(DatasetRevision, body, library.settings.limits)
        with refusing("body"):
            return change(request, lambda old: revised(old, revision, limits, make_array))

    def change(request: Request, make: Callable[[Content], Content]) -> Stored:
        return library.change(owner_of(request), request.path_params["id"], make, stop_if_abandoned)

    def make_array(series: int, rows: int) -> Floats:
        is_small = series * rows <= _VALUES_IN_MEMORY
        return np.empty((series, rows)) if is_small else library.folder.scratch_array(series, rows)

    async def take(request: Request, onto: Stored | None) -> Response:
        with needing_disk():
            async with spools.spool(request) as body:
                stored = await uploads.run(request, partial(keep, request, body, onto))
        return _created(request, stored)

    @routes.post(
        "",
        summary="Store a history, from JSON or a file",
        status_code=201,
        response_model=Dataset,
        responses=documented(*BODY_ERRORS),
        openapi_extra=dataset_body("create"),
    )
    async def create_dataset(request: Request) -> Response:
        return await take(request, None)

    @routes.post(
        "/{id}/append",
        summary="Store a new dataset: this one and later rows",
        status_code=201,
        response_model=Dataset,
        responses=documented(404, *BODY_ERRORS),
        openapi_extra=dataset_body("append"),
    )
    async def append_to_dataset(request: Request, dataset_id: DatasetId) -> Response:
        return await take(request, await find(request, dataset_id))

    @routes.post(
        "/{id}/revise",
        summary="Store a new dataset: this one with corrections, splits or other series",
        status_code=201,
        response_model=Dataset,
        responses=documented(404, *BODY_ERRORS),
        openapi_extra=revision_body(),
    )
    async def revise_dataset(request: Request, dataset_id: DatasetId) -> Response:
        await find(request, dataset_id)
        with needing_disk():
            async with bodies.read(request) as body:
                stored = await uploads.run(request, partial(revise, request, body))
        return _created(request, stored)

    @routes.get(
        "/{id}/values",
        summary="Read a dataset's values back, as JSON, CSV or Parquet",
        response_class=Response,
        responses={200: values_answer(), **documented(404, 422, 429, 503)},
    )
    async def get_dataset_values(
        request: Request,
        dataset_id: DatasetId,
        series: Annotated[
            list[str] | None, Query(description="Repeat it for each series. By default, all.")
        ] = None,
        start: Annotated[str | None, Query(description="The first date to include.")] = None,
        end: Annotated[str | None, Query(description="The last date to include.")] = None,
    ) -> Response:
        given = {"series": series or [], "start": start or None, "end": end or None}
        query = validate(ValuesQuery, {**request.query_params, **given})
        stored, form = (
            await find(request, dataset_id),
            _preferred(request.headers.get("accept", "")),
        )

        def pieces() -> Iterator[bytes]:
            with refusing("series"), needing_disk():
                excerpt = Excerpt.of(library.source(stored).quotes, query)
                if form == PARQUET:
                    return excerpt.as_parquet(library.folder.scratch)
                return excerpt.as_csv() if form == CSV else excerpt.as_json()

        headers = {"Link": f'<{_path_of(request, stored)}>; rel="up"', "Vary": "Accept"}
        return StreamingResponse(await uploads.run(request, pieces), 200, headers, form)

    @routes.get("", summary="List your datasets", responses=documented(422, 503))
    async def list_datasets(
        request: Request,
        limit: Annotated[int, Query(ge=1, le=500, description="The size of a page.")] = 50,
        cursor: Annotated[
            str | None, Query(pattern="^[0-9]{1,9}$", description="The last `next_cursor`.")
        ] = None,
    ) -> DatasetPage:
        before = None if cursor is None else int(cursor)
        found = await database.ask(library.page, owner_of(request), before, limit + 1)
        more = str(found[limit - 1].number) if len(found) > limit else None
        return DatasetPage(
            datasets=[Dataset(**_fields(stored)) for stored in found[:limit]], next_cursor=more
        )

    @routes.get("/{id}", summary="A dataset and its series", responses=documented(404, 422, 503))
    async def get_dataset(request: Request, dataset_id: DatasetId) -> DatasetDetail:
        def detail(stored: Stored) -> DatasetDetail:
            labels = orjson.loads(library.labels(stored))
            terms = labels.get("terms", {})
            attributes = set(labels["attributes"]).union(*terms.get("attributes", {}).values())
            names = {"series": labels["series"], "attribute_names": sorted(attributes)}
            shown = {name: terms[name] for name in terms.keys() & DatasetDetail.model_fields.keys()}
            return DatasetDetail(**_fields(stored) | shown, **names)

        return await database.ask(detail, await find(request, dataset_id))

    @routes.delete(
        "/{id}", summary="Delete a dataset", status_code=204, responses=documented(404, 422, 503)
    )
    async def delete_dataset(request: Request, dataset_id: DeletedId) -> None:
        await database.ask(library.withdraw, owner_of(request), dataset_id)
        await asyncio.gather(asyncio.sleep(LEASE_SECONDS), tidy())

    async def tidy() -> None:
        # The dataset is gone whatever happens here, and a later sweep takes what is left.
        with suppress(Refusal):
            await database.ask(library.tidy)

    async def find(request: Request, dataset_id: str) -> Stored:
        if (stored := await database.ask(library.find, owner_of(request), dataset_id)) is None:
            raise not_found("id")
        return stored

    return routes


def _path_of(request: Request, stored: Stored) -> str:
    return f"{request.scope.get('root_path', '')}/v1/datasets/{stored.id}"


def _created(request: Request, stored: Stored) -> Response:
    view, location = Dataset(**_fields(stored)), {"Location": _path_of(request, stored)}
    return Response(view.model_dump_json(), 201, location, JSON)


def _preferred(accept: str) -> str:
    """Picks the format that an Accept header ranks first, or JSON if it names none."""
    best, most = JSON, 0.0
    for entry in accept.lower().split(","):
        name, quality = entry.partition(";")[0].strip(), _QUALITY.search(entry)
        form = PARQUET if name.endswith("parquet") else name
        if form in (JSON, CSV, PARQUET) and (rank := float(quality[1]) if quality else 1) > most:
            best, most = form, rank
    return best


def _fields(stored: Stored) -> dict[str, Any]:
    fields = {
        name: value for name, value in stored._asdict().items() if name in Dataset.model_fields
    }
    changes = stored.price_changes if stored.kind == "prices" else None
    return fields | {"price_changes": changes, "warnings": warnings_of(stored.notices)}
