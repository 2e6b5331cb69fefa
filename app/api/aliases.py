"""/v1/aliases: names that work wherever a dataset's id does, and move with its changes."""

from typing import Annotated

from fastapi import APIRouter, Path, Request

from app.api.bodies import Bodies
from app.api.errors import BODY_ERRORS, documented
from app.api.keys import owner_of
from app.api.lanes import DatabaseLane
from app.datasets.library import Library
from app.schemas.aliases import Alias, AliasList, AliasRequest
from app.schemas.parsing import JsonGauge, parse

AliasName = Annotated[
    str,
    Path(
        description="Up to 100 letters, digits, dots, hyphens and underscores.",
        openapi_examples={"closes": {"value": "closes"}},
    ),
]

_BODY = {
    "schema": AliasRequest.model_json_schema(),
    "examples": {"demo": {"summary": "Begin with the demo", "value": {"dataset": "demo"}}},
}


def router(library: Library, database: DatabaseLane) -> APIRouter:
    """Builds the routes under /v1/aliases, which list, point and delete aliases."""
    routes, bodies = APIRouter(prefix="/v1/aliases"), Bodies(library.settings.max_body_bytes)

    @routes.get("", summary="List your aliases", responses=documented(503))
    async def list_aliases(request: Request) -> AliasList:
        found = await database.ask(library.store.list_aliases, owner_of(request))
        return AliasList(aliases=[Alias(**alias._asdict()) for alias in found])

    @routes.put(
        "/{alias}",
        summary="Point an alias at a dataset",
        responses=documented(404, *BODY_ERRORS),
        openapi_extra={"requestBody": {"required": True, "content": {"application/json": _BODY}}},
    )
    async def put_alias(request: Request, alias: AliasName) -> Alias:
        gauge = JsonGauge(library.settings.limits, AliasRequest)
        async with bodies.read(request, gauge.feed) as body:
            sent = await database.ask(parse, AliasRequest, body, library.settings.limits, gauge)
        found = await database.ask(library.point, owner_of(request), alias, sent.dataset, sent.keep)
        return Alias(alias=alias, dataset=found.id, keep=sent.keep)

    @routes.delete(
        "/{alias}",
        summary="Delete an alias, and leave its datasets",
        status_code=204,
        responses=documented(404, 422, 503),
    )
    async def delete_alias(request: Request, alias: AliasName) -> None:
        await database.ask(library.remove_alias, owner_of(request), alias)

    return routes
