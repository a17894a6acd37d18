"""The commands that start a server and run until Ctrl-C: `serve`, `dashboard` and `ui`."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ..store.addresses import checked_uri
from ..tracking.agent_client import prestart
from .console import DEFAULT_OUT, command, say

Browser = Annotated[bool, Option(help="Open a browser, if run from a terminal.")]
Port = Annotated[int, Option(min=0, max=65535, help="The port to listen on; 0 picks a free one.")]
AllowedHost = Annotated[
    list[str] | None, Option(help="A further name to accept as Host and as Origin, such as a proxy's.")
]


def _announce(address: str, browser: bool) -> None:
    print(address, flush=True)
    if browser and sys.stdout.isatty():
        typer.launch(address)


@command()
def ui(
    out: Annotated[
        Path, Option(help="The output folder that holds the MLflow store.", metavar="DIR")
    ] = DEFAULT_OUT,
    port: Annotated[
        int | None,
        Option(help="The port to listen on. Default: the first free one from 5000.", min=1, max=65535),
    ] = None,
    browser: Browser = True,
) -> None:
    """Open MLflow's own pages on the store in an output folder."""
    from ..tracking.ui import mlflow_ui_server

    say("Starting MLflow; Ctrl-C stops it.")
    with mlflow_ui_server(out, port) as (address, server):
        _announce(address, browser)
        server.wait()


@command()
def dashboard(
    out: Annotated[
        Path, Option(help="The folder of runs to show. Designs that you save go there too.", metavar="DIR")
    ] = DEFAULT_OUT,
    tracking_uri: Annotated[
        str | None, Option(help="Show the runs of this MLflow store or server instead.", metavar="URL")
    ] = None,
    port: Port = 8050,
    token: Annotated[
        str | None, Option(envvar="WAVEFIT_TOKEN", help="A password that the browser must give.")
    ] = None,
    allowed_host: AllowedHost = None,
    browser: Browser = True,
) -> None:
    """Show, compare and tune runs in a browser."""

    def on_ready(address: str) -> None:
        _announce(address, browser)
        say("Ctrl-C stops the dashboard.")

    if tracking_uri:
        prestart()
    from ..dashboard.server import serve as serve_dashboard
    from ..service.config import ServiceConfig

    uri = checked_uri(tracking_uri, Path.cwd()) if tracking_uri else None
    hosts = tuple(allowed_host or ())
    config = ServiceConfig(out.absolute(), port=port, token=token, tracking_uri=uri, allowed_hosts=hosts)
    serve_dashboard(config, on_ready)


@command()
def serve(
    host: Annotated[
        str, Option(help="The address to listen on. Any but loopback needs --token.")
    ] = "127.0.0.1",
    port: Port = 8000,
    out: Annotated[
        Path, Option(help="The folder for the jobs, their runs and the MLflow store.", metavar="DIR")
    ] = DEFAULT_OUT,
    token: Annotated[
        str | None, Option(envvar="WAVEFIT_TOKEN", help="The bearer token that clients must send.")
    ] = None,
    allowed_host: AllowedHost = None,
    database: Annotated[
        str | None,
        Option(
            envvar="WAVEFIT_DATABASE", help="The database of jobs, such as postgresql://...", metavar="URL"
        ),
    ] = None,
    tracking_uri: Annotated[
        str | None,
        Option(envvar="MLFLOW_TRACKING_URI", help="The MLflow server that tracks the runs.", metavar="URL"),
    ] = None,
    cluster: Annotated[
        str | None, Option(help="A Dask scheduler that solves every study.", metavar="ADDRESS")
    ] = None,
    solvers: Annotated[
        Path | None, Option(help="A file of named solvers that clients may use.", metavar="FILE")
    ] = None,
    jobs: Annotated[int, Option(min=1, help="How many studies run at once.")] = min(os.cpu_count() or 1, 8),
    queue: Annotated[int, Option(min=1, help="How many studies may wait.")] = 200,
    workers: Annotated[int, Option(min=1, help="The most workers that one study may use.")] = 1,
    max_seconds: Annotated[
        float, Option(min=1, help="The longest that one study may search, in seconds.")
    ] = 3600,
    max_memory: Annotated[int, Option(min=1, help="The most memory for one study, in MB.")] = 4096,
    max_body: Annotated[int, Option(min=1, help="The largest request, in MB.")] = 16,
) -> None:
    """Start the HTTP service, with the dashboard at its root."""
    from ..dashboard.server import add_to_service
    from ..service.config import MB, ServiceConfig, read_solvers
    from ..service.server import serve as serve_jobs

    config = ServiceConfig(
        out=out.absolute(),
        host=host,
        port=port,
        token=token,
        allowed_hosts=tuple(allowed_host or ()),
        database=database,
        tracking_uri=checked_uri(tracking_uri, Path.cwd()) if tracking_uri else None,
        cluster=cluster,
        jobs=jobs,
        queue=queue,
        seconds=max_seconds,
        memory=max_memory * MB,
        workers=workers,
        body=max_body * MB,
        solvers=read_solvers(solvers) if solvers else {},
    )
    serve_jobs(config, add_to_service)
