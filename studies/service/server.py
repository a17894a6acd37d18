"""Assembles the service's FastAPI application, and runs it with uvicorn."""

import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing
from importlib.metadata import version

import sqlalchemy
import uvicorn
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from filelock import FileLock, Timeout

from ...objectives.errors import StudyError
from ..errors import RunError
from ..tracking.agent_client import prestart
from .config import ServiceConfig
from .guard import Guard
from .jobs import JobStore, QueueFull
from .request_workers import RequestWorkers
from .routes import Service, router
from .supervisor import Supervisor

_READ_SECONDS = 60.0
_EVALUATE_SECONDS = 300.0


async def _error_response(request: Request, error: Exception) -> JSONResponse:
    """Convert an exception to its HTTP response: 429, 503, or 422 for bad input."""
    if isinstance(error, QueueFull):
        return JSONResponse({"detail": "the queue is full; try again later"}, 429, {"Retry-After": "10"})
    if isinstance(error, sqlalchemy.exc.SQLAlchemyError):
        return JSONResponse(
            {"detail": "the job database does not answer; try again later"}, 503, {"Retry-After": "10"}
        )
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        error = StudyError(first["msg"], first["loc"][1:])
    elif not isinstance(error, StudyError):
        error = StudyError(str(error), ("device",))
    return JSONResponse(
        {"detail": str(error), "message": error.message, "field": error.field, "line": error.line}, 422
    )


def create_app(config: ServiceConfig, store: JobStore) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        supervisor = Supervisor(config, store)
        pools = (
            RequestWorkers(config, 2, _READ_SECONDS),
            RequestWorkers(config, config.jobs, _EVALUATE_SECONDS),
        )
        supervisor.on_tick += [pool.enforce_memory for pool in pools]
        app.state.service = Service(config, store, supervisor, *pools)
        prestart()
        supervisor.start()
        with closing(pools[0]), closing(pools[1]):
            yield
        supervisor.stop()

    # FastAPI's documentation pages are off because they load scripts from the internet. /openapi.json stays.
    app = FastAPI(
        title="wavefit", version=version("wavefit"), lifespan=lifespan, docs_url=None, redoc_url=None
    )
    app.include_router(router)
    app.add_middleware(Guard, config=config)
    for kind in (StudyError, RunError, QueueFull, RequestValidationError, sqlalchemy.exc.SQLAlchemyError):
        app.add_exception_handler(kind, _error_response)
    return app


def serve(config: ServiceConfig, extend: Callable[[FastAPI, ServiceConfig], None] = lambda *_: None) -> None:
    """Run the service until it is stopped. `extend` may add routes, which the same Guard protects."""
    config.out.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(config.out / ".service.lock").acquire(timeout=3)
    except Timeout:
        raise StudyError("another service uses this folder; stop it, or choose another", ("--out",)) from None
    with lock, closing(JobStore(config.out, config.database, config.queue)) as store:
        listener, address = listen(config)
        print(address, flush=True)
        app = create_app(config, store)
        extend(app, config)
        run_app(listener, app)


def listen(config: ServiceConfig) -> tuple[socket.socket, str]:
    """Open the listening socket, and return it with its URL."""
    is_ipv6 = ":" in config.host
    try:
        listener = socket.create_server(
            (config.host, config.port), family=socket.AF_INET6 if is_ipv6 else socket.AF_INET
        )
    except OSError as error:
        raise StudyError(
            f"cannot listen on {config.host} port {config.port} ({error.strerror}); choose another",
            ("--port",),
        ) from None
    # With Nagle's algorithm on, a response's body would follow its headers only after 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener, f"http://{f'[{config.host}]' if is_ipv6 else config.host}:{listener.getsockname()[1]}"


def run_app(listener: socket.socket, app: FastAPI) -> None:
    settings = uvicorn.Config(app, access_log=False, log_level="warning", timeout_graceful_shutdown=5)
    uvicorn.Server(settings).run([listener])
