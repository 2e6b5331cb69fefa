"""GET /: the upload page, and the two files that it loads."""

from importlib.resources import files

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

from app.demo.samples import DEMO_NAME, DEMO_POSITIONS, index_closes_csv
from app.report.page import templates

_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


def router(needs_key: bool) -> APIRouter:
    """Builds the routes of the upload page, which asks for an API key if `needs_key`."""
    routes = APIRouter(include_in_schema=False)

    @routes.get("/")
    def upload_page() -> Response:
        page = templates.get_template("upload.html").render(
            needs_key=needs_key, demo_name=DEMO_NAME, demo_positions=DEMO_POSITIONS
        )
        return HTMLResponse(page, headers={"Content-Security-Policy": _POLICY})

    @routes.get("/upload.js")
    def upload_script() -> Response:
        script = files("app.report").joinpath("templates/upload.js").read_bytes()
        return Response(script, media_type="text/javascript")

    @routes.get("/demo.csv")
    def demo_file() -> Response:
        return Response(index_closes_csv(), media_type="text/csv")

    return routes
