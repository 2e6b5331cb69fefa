"""The ASGI application: `uvicorn app.main:app`."""

import asyncio
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from app import __version__
from app.api import direct, errors, health, openapi
from app.operations.warm_up import import_slow_libraries, warm_up
from app.settings import Settings


def create_app(settings: Settings) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.warming = asyncio.create_task(asyncio.to_thread(warm_up))
        app.state.warming.add_done_callback(
            lambda _: threading.Thread(target=import_slow_libraries).start()
        )
        yield

    app = FastAPIOffline(
        title="Tailgauge",
        version=__version__,
        lifespan=lifespan,
        redoc_url=None,
        # The validator badge would send the document's address to a public site.
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
    errors.install(app)
    app.include_router(direct.router(settings))
    app.include_router(health.router)
    app.openapi = partial(openapi.document, app)  # type: ignore[method-assign]
    return app


app = create_app(Settings())
