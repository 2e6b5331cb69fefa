"""GET /: the upload page, its scripts, and the file of its demonstration."""

from collections.abc import Callable
from importlib.resources import files
from importlib.resources.abc import Traversable

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

from app.demo.samples import DEMO_NAME, DEMO_POSITIONS, index_closes_csv
from app.report.page import templates
from app.schemas.holdings import HoldingsRequest
from app.schemas.tables import ReadingOptions

MODULES_PATH = "/upload"
"""Where the modules are that /upload.js imports."""

_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# The page keeps one set of fields, and sends each route those that it takes.
_FIELDS = {
    "tables": list(ReadingOptions.model_fields),
    "holdings": list(HoldingsRequest.model_fields),
}


def router(needs_key: bool) -> APIRouter:
    """Builds the routes of the upload page, which asks for an API key if `needs_key`."""
    routes = APIRouter(include_in_schema=False)

    @routes.get("/")
    def upload_page() -> Response:
        page = templates.get_template("upload.html").render(
            needs_key=needs_key, demo_name=DEMO_NAME, demo_positions=DEMO_POSITIONS, fields=_FIELDS
        )
        return HTMLResponse(page, headers={"Content-Security-Policy": _POLICY})

    folder = files("app.report") / "templates"
    routes.add_api_route("/upload.js", _serving(folder / "upload.js"))
    for module in (folder / "upload").iterdir():
        if module.name.endswith(".js"):
            routes.add_api_route(f"{MODULES_PATH}/{module.name}", _serving(module))

    @routes.get("/demo.csv")
    def demo_file() -> Response:
        return Response(index_closes_csv(), media_type="text/csv")

    return routes


def _serving(script: Traversable) -> Callable[[], Response]:
    def upload_script() -> Response:
        # After an upgrade, a cached module would not fit the page or the other modules.
        headers = {"Cache-Control": "no-cache"}
        return Response(script.read_bytes(), media_type="text/javascript", headers=headers)

    return upload_script
