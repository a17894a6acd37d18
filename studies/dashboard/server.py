"""Adds the dashboard's routes to the service, or serves them alone for `wavefit dashboard`."""

import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, FastAPI, HTTPException
from fastapi.responses import FileResponse

from ...objectives.errors import StudyError
from ..service.config import ServiceConfig
from ..service.guard import Guard
from ..service.request_workers import RequestWorkers
from ..service.server import listen, run_app
from . import diagnosis_pages, editor_page, list_pages, run_pages, tuning_page
from .catalogue import Catalogue, FolderCatalogue
from .mlflow_catalogue import MlflowCatalogue
from .rendering import Dashboard, PageRoute

# One solver process serves a moving slider, and the other any second page. A solve is ended after this time.
_SOLVERS, _SOLVE_SECONDS = 2, 300.0
# The types are given here because Windows' registry may name others, which a browser would refuse.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}

_assets = APIRouter(prefix="/static", route_class=PageRoute)


@_assets.get("/{name}")
def _asset(name: str) -> FileResponse:
    if name == "plotly.min.js":
        spec = find_spec("plotly")
        assert spec and spec.origin
        # Pages put Plotly's version into this address, so a browser may cache the file for good.
        cache = {"Cache-Control": "max-age=31536000, immutable"}
        return FileResponse(Path(spec.origin).parent / "package_data" / name, 200, cache, "text/javascript")
    if path := {each.name: each for each in Path(__file__).with_name("static").iterdir()}.get(name):
        return FileResponse(path, 200, {"Cache-Control": "no-cache"}, _MEDIA_TYPES[path.suffix])
    raise HTTPException(404, "There is no such file.")


def _add_pages(
    app: FastAPI, config: ServiceConfig, catalogue: Callable[[], Catalogue], is_service: bool
) -> None:
    """Add the routes, and solver processes that live as long as the application.

    `catalogue` is called at start-up, because a service's job store does not exist before then.
    """
    outer_lifespan = app.router.lifespan_context

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with outer_lifespan(app):
            with closing(RequestWorkers(config, _SOLVERS, _SOLVE_SECONDS, is_interactive=True)) as solvers:
                if is_service:
                    app.state.service.supervisor.on_tick.append(solvers.enforce_memory)
                app.state.dashboard = Dashboard(catalogue(), solvers, is_service)
                yield

    app.router.lifespan_context = lifespan
    for router in (_assets, list_pages.router, run_pages.router, tuning_page.router, diagnosis_pages.router):
        app.include_router(router, include_in_schema=False)


def add_to_service(app: FastAPI, config: ServiceConfig) -> None:
    _add_pages(app, config, lambda: FolderCatalogue(config.out, app.state.service.store), is_service=True)
    app.include_router(editor_page.router, include_in_schema=False)


def create_app(config: ServiceConfig, catalogue: Catalogue) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.add_middleware(Guard, config=config)
    _add_pages(app, config, lambda: catalogue, is_service=False)
    return app


def serve(config: ServiceConfig, announce: Callable[[str], None]) -> None:
    """Serve the runs at `config.tracking_uri`, or else in the output folder. `announce` gets the address."""
    if config.out.exists() and not config.out.is_dir():
        raise StudyError(
            "this is not a folder; give the one that holds the runs", ("--out",), str(config.out)
        )
    listener, address = listen(config)
    with listener, tempfile.TemporaryDirectory(prefix="wavefit-dashboard-") as scratch:
        uri = config.tracking_uri
        app = create_app(config, MlflowCatalogue(uri, Path(scratch)) if uri else FolderCatalogue(config.out))
        announce(address)
        run_app(listener, app)
