"""GET /docs: Swagger UI, from this host alone."""

from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse, JSONResponse
from fastapi.staticfiles import StaticFiles

from app.api.presentation import brief

BRIEF_PATH, ASSETS_PATH = "/openapi-brief.json", "/static-offline-docs"

# The validator badge would send the document's address to a public site.
_PARAMETERS = {"validatorUrl": None, "tryItOutEnabled": True, "defaultModelsExpandDepth": 0}
# The box for a request grows, so that a first example shows whole.
_STYLE = b"""<style>
.swagger-ui textarea { min-height: 46em; }
@supports (field-sizing: content) {
  .swagger-ui textarea { field-sizing: content; min-height: 8em; max-height: 60em; }
}
</style></head>"""


def install(app: FastAPI) -> None:
    """Serves Swagger UI at /docs, from this host's own files."""
    app.mount(ASSETS_PATH, StaticFiles(packages=[("fastapi_offline", "static")]))

    @app.get("/docs", include_in_schema=False)
    def swagger_ui(request: Request) -> Response:
        root = _root_of(request)
        page = get_swagger_ui_html(
            openapi_url=root + BRIEF_PATH,
            title=f"{app.title} - Swagger UI",
            swagger_js_url=f"{root}{ASSETS_PATH}/swagger-ui-bundle.js",
            swagger_css_url=f"{root}{ASSETS_PATH}/swagger-ui.css",
            swagger_favicon_url=f"{root}{ASSETS_PATH}/favicon.png",
            swagger_ui_parameters=_PARAMETERS,
        )
        return HTMLResponse(bytes(page.body).replace(b"</head>", _STYLE))

    @app.get(BRIEF_PATH, include_in_schema=False)
    def brief_document(request: Request) -> Response:
        root = _root_of(request)
        return JSONResponse(brief(app.openapi()) | ({"servers": [{"url": root}]} if root else {}))


def _root_of(request: Request) -> str:
    return str(request.scope.get("root_path", "")).rstrip("/")
