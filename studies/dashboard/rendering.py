"""Turns a template and its values into an answer. Every value is escaped."""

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

from ..errors import RunError
from ..outputs.report import templates as report_templates
from ..service.readers import Readers
from .catalogue import DAMAGE, Catalogue, Entry, damage_text
from .stored import StoredRun, stored_run

STATIC = Path(__file__).with_name("static")
_HEADERS = {
    # Plotly and Matplotlib both write styles inline; no script is.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@dataclass
class Dashboard:
    catalogue: Catalogue
    solvers: Readers
    is_service: bool

    def entry(self, key: str) -> Entry:
        if (entry := self.catalogue.entry(key)) is None:
            raise HTTPException(404, "There is no such run here. It may have been moved or deleted.")
        return entry

    def run(self, entry: Entry, with_trials: bool = False) -> StoredRun:
        return stored_run(self.catalogue.folder(entry, with_trials), entry.stamp)

    def page(self, template: str, status: int = 200, **values: Any) -> Response:
        text = rendered(template, is_service=self.is_service, catalogue=self.catalogue, **values)
        return Response(text.encode(errors="replace"), status, _HEADERS, "text/html")


async def _dashboard(request: Request) -> Dashboard:
    return request.app.state.dashboard


Board = Annotated[Dashboard, Depends(_dashboard)]


class PageRoute(APIRoute):
    """A request that cannot be met gets a page that says why; a part of a page gets just the words."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def explained(request: Request) -> Response:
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
                # The request was sound, and this is the run's true state.
                status, title, text = 200, "This run is damaged", damage_text(error)
            template = "fault_text" if "x-part" in request.headers else "fault"
            return request.app.state.dashboard.page(template, status, title=title, text=text)

        return explained


def address(key: str) -> str:
    return f"/runs/{quote(key, safe='')}"


def _duration(seconds: float) -> str:
    units = ("d", 86400), ("h", 3600), ("min", 60), ("s", 1)
    symbol, size = next((symbol, size) for symbol, size in units if seconds >= 2 * size or size == 1)
    return f"{max(seconds, 0) / size:.0f} {symbol}"


def _age(started: float) -> str:
    seconds = time.time() - started
    return "just now" if seconds < 120 else f"{_duration(seconds)} ago"


def _figure(figure: Any) -> str:
    return orjson.dumps(figure, option=orjson.OPT_SERIALIZE_NUMPY).decode()


@cache
def _templates() -> jinja2.Environment:
    own = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    shared = report_templates().loader
    assert shared is not None
    environment = report_templates().overlay(loader=jinja2.ChoiceLoader([own, shared]), auto_reload=False)
    filters = {
        "address": address,
        "age": _age,
        "duration": _duration,
        "figure": _figure,
        "count": "{:,}".format,
    }
    environment.filters = environment.filters | filters
    environment.globals = {**environment.globals, "plotly_version": version("plotly")}
    return environment


def rendered(template: str, **values: Any) -> str:
    return _templates().get_template(f"{template}.html.j2").render(**values)
