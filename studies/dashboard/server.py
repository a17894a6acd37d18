"""Puts the pages into the service, or serves them alone."""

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
from ..service.readers import Readers
from ..service.server import answer_on, listen
from . import editor, listing, run_pages, tuning
from .catalogue import Catalogue, FolderCatalogue
from .mirror import MlflowCatalogue
from .rendering import STATIC, Dashboard, PageRoute

# One for a slider, and one for the page beside it.
_SOLVERS = 2
_SOLVE_SECONDS = 300.0

_assets = APIRouter(prefix="/static", route_class=PageRoute)


@_assets.get("/{name}")
def _asset(name: str) -> FileResponse:
    if name == "plotly.min.js":
        spec = find_spec("plotly")
        assert spec and spec.origin
        # Its address holds its version.
        kept = {"Cache-Control": "max-age=31536000, immutable"}
        return FileResponse(Path(spec.origin).parent / "package_data" / name, 200, kept, "text/javascript")
    for path in (path for path in STATIC.iterdir() if path.name == name):
        # Windows' registry may name another type, which a browser would refuse.
        kind = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}[path.suffix]
        return FileResponse(path, 200, {"Cache-Control": "no-cache"}, kind)
    raise HTTPException(404, "There is no such file.")


def _add_pages(
    app: FastAPI, config: ServiceConfig, catalogue: Callable[[], Catalogue], is_service: bool
) -> None:
    around = app.router.lifespan_context

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        async with around(app):
            with closing(Readers(config, _SOLVERS, _SOLVE_SECONDS, is_interactive=True)) as solvers:
                if is_service:
                    app.state.service.supervisor.on_tick.append(solvers.enforce_memory)
                app.state.dashboard = Dashboard(catalogue(), solvers, is_service)
                yield

    app.router.lifespan_context = lifespan
    for router in (_assets, listing.router, run_pages.router, tuning.router, *[editor.router] * is_service):
        app.include_router(router, include_in_schema=False)


def add_to_service(app: FastAPI, config: ServiceConfig) -> None:
    _add_pages(app, config, lambda: FolderCatalogue(config.out, app.state.service.store), True)


def create_app(config: ServiceConfig, catalogue: Catalogue) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.add_middleware(Guard, config=config)
    _add_pages(app, config, lambda: catalogue, False)
    return app


def serve(config: ServiceConfig, announce: Callable[[str], None]) -> None:
    """Show the store at `config.tracking_uri`, or else the output folder. `announce` gets the address."""
    if config.out.exists() and not config.out.is_dir():
        raise StudyError(
            "this is not a folder; give the one that holds the runs", ("--out",), str(config.out)
        )
    listener, address = listen(config)
    with listener, tempfile.TemporaryDirectory(prefix="wavefit-dashboard-") as scratch:
        uri = config.tracking_uri
        app = create_app(config, MlflowCatalogue(uri, Path(scratch)) if uri else FolderCatalogue(config.out))
        announce(address)
        answer_on(listener, app)
