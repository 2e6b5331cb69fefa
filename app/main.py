"""The ASGI application: `uvicorn app.main:app`."""

from functools import partial

from fastapi import FastAPI

from app import __version__
from app.api import (
    aliases,
    datasets,
    direct,
    errors,
    files,
    health,
    holdings,
    jobs,
    openapi,
    page,
    swagger,
    upgrades,
)
from app.api.compression import Compression
from app.api.gate import Gate
from app.api.intake import Intake
from app.api.lifecycle import Lifecycle
from app.datasets.library import Library
from app.jobs.store import Store
from app.settings import Settings


def create_app(settings: Settings) -> FastAPI:
    upgrades.decline_in_uvicorn()
    store = Store(settings)
    library = Library(store.database)
    lifecycle, desk = Lifecycle(store, library), jobs.JobDesk(store)
    intake = Intake(settings, lifecycle.is_warm, library)
    app = FastAPI(
        title="Tailgauge",
        version=__version__,
        lifespan=lifecycle.lifespan,
        generate_unique_id_function=lambda route: route.name,
        docs_url=None,
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    operations = direct.router(intake)
    app.add_middleware(direct.Shortcut, routes=operations)
    app.add_middleware(Compression)
    app.add_middleware(Gate, settings=settings)
    errors.install(app)
    app.include_router(operations)
    app.include_router(datasets.router(library, intake.database))
    app.include_router(aliases.router(library, intake.database))
    app.include_router(files.router(intake, desk))
    app.include_router(holdings.router(intake))
    app.include_router(jobs.router(intake, desk, lifecycle.is_draining))
    app.include_router(health.router(lifecycle, desk))
    app.include_router(page.router(needs_key=bool(settings.keys)))
    swagger.install(app)
    app.openapi = partial(openapi.document, app)  # type: ignore[method-assign]
    return app


app = create_app(Settings())
