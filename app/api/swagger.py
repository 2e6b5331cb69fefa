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
# When a form is reopened, Swagger UI goes back to the first content type but keeps the other's
# body, and so shows a file's form as JSON. This plugin keeps the type that was chosen.
_PLUGINS = b"""plugins: [() => ({wrapComponents: {contentType: (Select, {React}) => props => {
  const isOpen = React.useRef(false);
  React.useEffect(() => { isOpen.current = true; }, []);
  const isChosen = props.className === "body-param-content-type" && props.value;
  const onChange = type => (isOpen.current || !isChosen) && props.onChange?.(type);
  return React.createElement(Select, {...props, onChange});
}}})],
presets:"""


def as_file_if_page(response: Response) -> Response:
    """Has Swagger UI offer a report as report.html, not as source. A browser still shows it."""
    if (response.media_type or "").startswith("text/html"):
        response.headers["Content-Disposition"] = 'inline; filename="report.html"'
        response.headers["Content-Description"] = "File Transfer"
    return response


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
        html = bytes(page.body).replace(b"</head>", _STYLE).replace(b"presets:", _PLUGINS)
        return HTMLResponse(html)

    @app.get(BRIEF_PATH, include_in_schema=False)
    def brief_document(request: Request) -> Response:
        root = _root_of(request)
        return JSONResponse(brief(app.openapi()) | ({"servers": [{"url": root}]} if root else {}))


def _root_of(request: Request) -> str:
    return str(request.scope.get("root_path", "")).rstrip("/")
