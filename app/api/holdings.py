"""POST /v1/holdings."""

from typing import Any

from fastapi import APIRouter, Request, Response

from app.api.errors import BODY_ERRORS, documented
from app.api.intake import Intake
from app.api.openapi import file_body
from app.api.uploads import upload_with_prices
from app.report.holdings_file import show_holdings
from app.schemas.holdings import HoldingsRequest, HoldingsResult
from app.schemas.report import from_form

EXAMPLE = """\
Ticker,Shares,Price,Cost,Market Value
SP500,400,2506.85,870000,1002740.00
NASDAQ,-50,6635.28,-350000,-331764.00
Cash,,,,25000.00
Total,,,520000,695976.00
"""
_PRICES = {
    "type": "string",
    "format": "binary",
    "description": "The history that the holdings go with. `encoding`, `header_line` and the other "
    "parameters of `/v1/tables` apply to this file.",
}


def router(intake: Intake) -> APIRouter:
    """Builds the route that shows how a file of holdings is read."""
    routes = APIRouter(prefix="/v1")

    @routes.post(
        "/holdings",
        summary="Read a file as holdings",
        description="Reads a broker's or custodian's file as a report would, and says which "
        "columns it used and which lines it left out. With `prices` or a `dataset`, the names are "
        "matched to their histories, and the amounts are checked against the last prices. Where "
        "two readings give different books, the refusal is a question with `choices`.",
        tags=["Files"],
        response_model=HoldingsResult,
        responses=documented(*BODY_ERRORS, 404),
        openapi_extra=_body(),
    )
    async def holdings(request: Request) -> Response:
        def read(body: bytes) -> str:
            (content, _, fields), prices = upload_with_prices(request, body)
            options = from_form(HoldingsRequest, fields)
            source = intake.source_named(request, options)
            return show_holdings(content, options, intake.limits, prices, source).model_dump_json()

        # A small file may name a large dataset.
        answer = await intake.take_file(request, read, is_heavy=True)
        return Response(answer, media_type="application/json")

    return routes


def _body() -> dict[str, Any]:
    body = file_body(HoldingsRequest, example_days=1)
    content = body["requestBody"]["content"]
    content["multipart/form-data"]["schema"]["properties"]["prices"] = _PRICES
    for kind, value in (
        ("text/csv", EXAMPLE),
        ("application/octet-stream", EXAMPLE),
        ("multipart/form-data", {"file": EXAMPLE}),
    ):
        content[kind]["examples"] = {"statement": {"summary": "A statement", "value": value}}
    return body
