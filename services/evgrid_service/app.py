"""The application: its settings, its state and its routes."""

import logging
import re
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import anyio
import shapely
from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

import evgrid
from evgrid_service.errors import handle_errors
from evgrid_service.gateway import Gateway
from evgrid_service.jobs.queue import MAPS, Queue
from evgrid_service.library import Library
from evgrid_service.logs import log
from evgrid_service.routes import areas, files, jobs, joint, maps, points, stations, tiles
from evgrid_service.routes.page import add_page

_LIGHT_THREADS, _HEAVY_THREADS = 4, 2


@dataclass(frozen=True)
class Settings:
    folders: list[Path]
    outlines: Callable[[], list[shapely.Geometry]] = list  # of countries, behind the map
    public_url: str | None = None
    token: str = field(default="", repr=False)
    jobs: Path | None = None
    run_flags: Sequence[str] = ()


def create_app(settings: Settings) -> FastAPI:
    url = settings.public_url
    if url and not re.fullmatch(r"https?://[\w.:-]+(/[\w./~-]*)?", url, re.ASCII):
        raise evgrid.InputError(f"--public-url {url}: write one such as https://example.org/maps.")
    if not settings.token and settings.run_flags:
        log("The cluster is for jobs, which are off until EVGRID_TOKEN is set.", logging.WARNING)
    jobs_folder = (settings.jobs or settings.folders[0] / "evgrid-jobs").absolute()
    library = Library(settings.folders, jobs_folder / MAPS)
    if not len(library) and not settings.token:
        raise evgrid.InputError(
            f"No whole result is in {', '.join(map(str, settings.folders))}. Give a folder that "
            "`evgrid run` wrote, or the folder above several."
            + "".join(f" {problem}" for problem in library.problems()[:3])
        )
    queue = Queue(jobs_folder, library, settings.run_flags) if settings.token else None

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.light_threads = anyio.CapacityLimiter(_LIGHT_THREADS)
        app.state.heavy_threads = anyio.CapacityLimiter(_HEAVY_THREADS)
        if queue:
            queue.start()
        yield
        if queue:
            queue.stop()

    app = FastAPIOffline(
        title="evgrid",
        summary="Return-level maps with uncertainty. Shape > 0 is a heavy tail.",
        version=evgrid.__version__,
        redoc_url=None,
        static_url="/static/docs",
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        redirect_slashes=False,
        lifespan=lifespan,
    )
    app.state.library, app.state.queue, app.state.public_url = library, queue, url
    app.state.token = settings.token.encode(errors="surrogateescape")
    for module in (maps, points, joint, areas, stations, tiles, files, jobs):
        app.include_router(module.router)
    add_page(app, settings.outlines)
    handle_errors(app)
    app.add_middleware(Gateway, prefix=urlsplit(url or "").path.rstrip("/"))
    return app
