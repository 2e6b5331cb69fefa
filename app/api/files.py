"""POST /v1/tables, /v1/report and /v1/jobs/report: the routes that take a file."""

from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from app.api.errors import BODY_ERRORS, documented, errors_of
from app.api.intake import Intake
from app.api.jobs import IdempotencyKey, JobDesk, submission_of, submit_options
from app.api.openapi import file_body
from app.api.swagger import as_file_if_page
from app.api.uploads import upload_of, upload_with_holdings
from app.jobs.store import Submission
from app.operations.base import Plan
from app.operations.tables import read_file
from app.report.plan import REPORT
from app.schemas.report import ReportOptions, ReportRequest, from_form
from app.schemas.tables import ReadingOptions, TableResult

_FORMATS = "Reads CSV, TSV, .xlsx, .xls, .ods, Parquet and Arrow, also inside a .gz or .zip."
_HOLDINGS = {
    "type": "string",
    "format": "binary",
    "description": "A second file, or text, with a name and an amount or a quantity on each line. "
    "It takes the place of `columns` and `positions`.",
}


def router(intake: Intake, desk: JobDesk) -> APIRouter:
    """Builds the routes that take a file: /v1/tables, /v1/report and /v1/jobs/report."""
    routes = APIRouter(prefix="/v1")

    def planned(request: Request, body: bytes) -> tuple[ReportRequest, Plan[Any]]:
        (content, name, fields), holdings = upload_with_holdings(request, body)
        options = from_form(ReportOptions, fields)
        parsed = ReportRequest.of(content, name, options, intake.limits, holdings)
        return parsed, REPORT.plan(parsed, source=intake.source_named(request, parsed))

    @routes.post(
        "/tables",
        summary="Read a file as dated columns",
        description=f"{_FORMATS} A long table, with a row for each date and series, becomes a "
        "column for each series. `read_as` states every guess, and a parameter overrides it.",
        tags=["Files"],
        response_model=TableResult,
        responses=documented(*BODY_ERRORS),
        openapi_extra=file_body(ReadingOptions, example_days=5),
    )
    async def tables(request: Request) -> Response:
        def read(body: bytes) -> str:
            content, _, fields = upload_of(request, body)
            return read_file(
                content, from_form(ReadingOptions, fields), intake.limits
            ).model_dump_json()

        return Response(await intake.take_file(request, read), media_type="application/json")

    report_body = file_body(ReportOptions, example_days=12)
    form = report_body["requestBody"]["content"]["multipart/form-data"]["schema"]
    form["properties"]["holdings"] = _HOLDINGS
    # A dataset can take the file's place.
    report_body["requestBody"]["required"] = False
    del form["required"]

    @routes.post(
        "/report",
        summary=REPORT.summary,
        description="**To make a report in a browser, use the [upload page](./).** Here the answer "
        "is a link that saves it.\n\n"
        f"{_FORMATS} The file holds prices, rates, returns or P&L. The report gives "
        "the next VaR and ES by the model that backtests best, with a portfolio's contributions; "
        "a backtest needs 150 losses. With `var_column`, it tests the file's own VaR instead. "
        "With `dataset` in place of the file, it is by instrument and by risk factor.",
        tags=["Files"],
        response_class=HTMLResponse,
        responses=documented(*errors_of(REPORT)),
        openapi_extra=report_body,
    )
    async def report(request: Request) -> Response:
        def answer(body: bytes) -> Response:
            return as_file_if_page(intake.answer(REPORT, planned(request, body)[1]))

        return await intake.take_file(request, answer, is_heavy=True)

    async def submit_report(request: Request, key: IdempotencyKey = None) -> Response:
        def prepare(body: bytes) -> Submission:
            parsed, plan = planned(request, body)
            intake.budget.require_room(plan)
            stored = parsed.model_dump_json(exclude_unset=True).encode()
            return submission_of(REPORT, stored, parsed, plan, key)

        return await desk.accept(request, REPORT, intake.take_file(request, prepare), key)

    routes.add_api_route(
        "/jobs/report",
        submit_report,
        tags=["Jobs"],
        openapi_extra=report_body,
        **submit_options(REPORT),
    )
    return routes
