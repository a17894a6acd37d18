"""`wavefit serve`."""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

from .console import command


def serve(
    host: Annotated[str, Option(help="Any address but loopback needs a token.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="0 picks a free one.")] = 8000,
    out: Annotated[
        Path, Option(help="Holds the jobs, their folders and the MLflow store.", metavar="DIR")
    ] = Path("wavefit-runs"),
    token: Annotated[
        str | None, Option(envvar="WAVEFIT_TOKEN", help="The bearer token that clients must send.")
    ] = None,
    allowed_host: Annotated[
        list[str] | None, Option(help="A further Host name to serve on loopback, behind a proxy.")
    ] = None,
    database: Annotated[
        str | None,
        Option(envvar="WAVEFIT_DATABASE", help="For the jobs, such as postgresql://...", metavar="URL"),
    ] = None,
    tracking_uri: Annotated[
        str | None, Option(envvar="MLFLOW_TRACKING_URI", help="An MLflow server.", metavar="URL")
    ] = None,
    cluster: Annotated[
        str | None, Option(help="A Dask scheduler that solves every study.", metavar="ADDRESS")
    ] = None,
    solvers: Annotated[
        Path | None, Option(help="Named black-box solvers that submitters may use.", metavar="FILE")
    ] = None,
    jobs: Annotated[int, Option(min=1, help="Studies that run at once.")] = min(os.cpu_count() or 1, 8),
    queue: Annotated[int, Option(min=1, help="Studies that may wait.")] = 200,
    workers: Annotated[int, Option(min=1, help="The most workers that one study may use.")] = 1,
    max_seconds: Annotated[float, Option(min=1, help="Time for one study's search.")] = 3600,
    max_memory: Annotated[int, Option(min=1, help="Memory for one study, in MB.")] = 4096,
    max_body: Annotated[int, Option(min=1, help="Size of one request, in MB.")] = 16,
) -> None:
    """Start the HTTP service, with the dashboard at its root."""
    with command():
        from ..dashboard.server import add_to_service
        from ..service.config import MB, ServiceConfig, read_solvers
        from ..service.server import serve as start
        from ..store.addresses import checked_uri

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
        start(config, add_to_service)
