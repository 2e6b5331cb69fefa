"""The ASGI application: `uvicorn app.main:app`."""

from functools import partial

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from app import __version__
from app.api import direct, errors, files, health, jobs, openapi, page
from app.api.intake import Intake
from app.api.lifecycle import lifespan
from app.jobs.store import Store
from app.settings import Settings


def create_app(settings: Settings) -> FastAPI:
    store, intake = Store(settings), Intake(settings)
    desk = jobs.JobDesk(store)
    app = FastAPIOffline(
        title="Tailgauge",
        version=__version__,
        lifespan=partial(lifespan, store),
        generate_unique_id_function=lambda route: route.name,
        redoc_url=None,
        # The validator badge would send the document's address to a public site.
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
    errors.install(app)
    app.include_router(direct.router(intake))
    app.include_router(files.router(intake, desk))
    app.include_router(jobs.router(intake, desk))
    app.include_router(page.router(needs_key=False))
    app.include_router(health.router)
    app.openapi = partial(openapi.document, app)  # type: ignore[method-assign]
    return app


app = create_app(Settings())
