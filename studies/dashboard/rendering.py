"""What all the routes share: the Dashboard object, the rendering of templates, and pages for errors.

The templates escape every value, since names and messages come from users' files.
"""

import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from functools import cache
from http import HTTPStatus
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import jinja2
import orjson
from fastapi import Depends, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

from ...objectives.diagnosis.designed_filter import KINDS
from ..errors import RunError
from ..outputs import report
from ..service.request_workers import RequestWorkers
from .catalogue import DAMAGE, Catalogue, RunEntry, damage_text
from .plotly_figures import plotly_figure
from .stored_run import StoredRun, open_run

_HEADERS = {
    # Inline styles are allowed because Plotly and Matplotlib write them. Inline scripts are not.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@dataclass
class Dashboard:
    """The state of one application: where its runs are, and the processes in which it solves designs."""

    catalogue: Catalogue
    solvers: RequestWorkers
    is_service: bool

    def entry(self, key: str) -> RunEntry:
        if (entry := self.catalogue.entry(key)) is None:
            raise HTTPException(404, "There is no such run here. It may have been moved or deleted.")
        return entry

    def run(self, entry: RunEntry, with_trials: bool = False) -> StoredRun:
        return open_run(self.catalogue.folder(entry, with_trials), entry.stamp)

    def page(self, template: str, status: int = 200, **values: Any) -> Response:
        """Render a template, which may be a whole page or a fragment that a script puts into one."""
        values |= {"is_service": self.is_service, "catalogue": self.catalogue}
        text = _templates().get_template(f"{template}.html.j2").render(values)
        return Response(text.encode(errors="replace"), status, _HEADERS, "text/html")


async def _dashboard(request: Request) -> Dashboard:
    return request.app.state.dashboard


CurrentDashboard = Annotated[Dashboard, Depends(_dashboard)]


class PageRoute(APIRoute):
    """A route that answers an error with a page that explains it.

    A script's request for a fragment carries the header X-Part, and gets only the message.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_or_explain(request: Request) -> Response:
            try:
                return await handle(request)
            except HTTPException as error:
                status, title, text = error.status_code, HTTPStatus(error.status_code).phrase, error.detail
            except RequestValidationError as error:
                first = error.errors()[0]
                status, title, text = 422, "Bad request", f"{first['loc'][-1]}: {first['msg']}"
            except RunError as error:
                status, title, text = 503, "Not available", str(error)
            except (*DAMAGE, jinja2.UndefinedError) as error:
                # The status is 200 because the request was valid, and the page tells the run's true state.
                status, title, text = 200, "This run is damaged", damage_text(error)
            template = "fault_text" if "x-part" in request.headers else "fault"
            return request.app.state.dashboard.page(template, status, title=title, text=text)

        return handle_or_explain


def address(key: str) -> str:
    """The path of a run's page."""
    return f"/runs/{quote(key, safe='')}"


def _duration(seconds: float) -> str:
    units = ("d", 86400), ("h", 3600), ("min", 60), ("s", 1)
    symbol, size = next((symbol, size) for symbol, size in units if seconds >= 2 * size or size == 1)
    return f"{max(seconds, 0) / size:.0f} {symbol}"


def _age(started: float) -> str:
    seconds = time.time() - started
    return "just now" if seconds < 120 else f"{_duration(seconds)} ago"


@cache
def _templates() -> jinja2.Environment:
    """The report's environment, extended by the dashboard's own templates and filters."""
    loader = jinja2.FileSystemLoader([Path(__file__).with_name("templates"), Path(report.__file__).parent])
    environment = report.templates().overlay(loader=loader, auto_reload=False)
    environment.filters = environment.filters | {
        "address": address,
        "age": _age,
        "duration": _duration,
        "count": "{:,}".format,
        "plotly": plotly_figure,
        # Unlike Jinja's `tojson`, orjson writes NaN as null, which a browser can parse.
        "json": lambda value: orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode(),
    }
    environment.globals = {**environment.globals, "plotly_version": version("plotly")}
    environment.globals["diagnosable_kinds"] = KINDS
    return environment
