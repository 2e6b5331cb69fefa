"""/v1/datasets: histories that are sent once, and then named by their id."""

import asyncio
from contextlib import suppress
from functools import partial
from typing import IO, Annotated, Any

import orjson
from fastapi import APIRouter, Path, Query, Request, Response

from app.api.bodies import Spools
from app.api.errors import BODY_ERRORS, documented
from app.api.keys import owner_of
from app.api.lanes import DatabaseLane, Lane, stop_if_abandoned
from app.api.openapi import dataset_body
from app.api.uploads import spooled_upload_of
from app.datasets.folder import needing_disk
from app.datasets.leases import LEASE_SECONDS
from app.datasets.library import Library
from app.datasets.reading import Reader
from app.datasets.store import Stored, not_found
from app.demo.examples import example_answers
from app.demo.samples import BUILT_IN
from app.operations.base import refusing
from app.schemas.base import warnings_of
from app.schemas.datasets import Dataset, DatasetDetail, DatasetPage
from app.schemas.problems import Refusal

DatasetId = Annotated[
    str,
    Path(
        alias="id",
        description="As given when it was stored.",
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


def router(library: Library, database: DatabaseLane) -> APIRouter:
    """Builds the routes under /v1/datasets, which store, list, extend and delete histories."""
    routes = APIRouter(prefix="/v1/datasets")
    spools = Spools(library.settings.max_dataset_bytes, library.folder.scratch)
    uploads = Lane(_UPLOADS_RUNNING, _UPLOADS_WAITING)
    reader = Reader(library.settings, library.folder)

    def keep(request: Request, body: IO[bytes], onto: Stored | None) -> Stored:
        most = library.settings.max_body_bytes
        with spooled_upload_of(request, body, library.folder.scratch, most) as (file, fields):
            says_json = request.headers.get("content-type", "").startswith("application/json")
            draft, field = reader.read(file, fields, onto and onto.kind, says_json)
        with refusing(field):
            return library.add(owner_of(request), draft, onto, stop_if_abandoned)

    async def take(request: Request, onto: Stored | None) -> Response:
        with needing_disk():
            async with spools.spool(request) as body:
                stored = await uploads.run(request, partial(keep, request, body, onto))
        location = {"Location": f"{request.scope.get('root_path', '')}/v1/datasets/{stored.id}"}
        view = Dataset(**_fields(stored))
        return Response(view.model_dump_json(), 201, location, "application/json")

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


def _fields(stored: Stored) -> dict[str, Any]:
    fields = {
        name: value for name, value in stored._asdict().items() if name in Dataset.model_fields
    }
    changes = stored.price_changes if stored.kind == "prices" else None
    return fields | {"price_changes": changes, "warnings": warnings_of(stored.notices)}
