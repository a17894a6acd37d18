"""`wavefit dashboard`."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from .console import command, say


def dashboard(
    out: Annotated[
        Path, Option(help="Holds one folder per run, and gets the designs that you save.", metavar="DIR")
    ] = Path("wavefit-runs"),
    tracking_uri: Annotated[
        str | None, Option(help="Show the runs of this MLflow store or server instead.", metavar="URL")
    ] = None,
    port: Annotated[int, Option(min=0, max=65535, help="0 picks a free one.")] = 8050,
    token: Annotated[
        str | None, Option(envvar="WAVEFIT_TOKEN", help="A password that the browser must give.")
    ] = None,
    browser: Annotated[bool, Option(help="Open a browser, when run from a terminal.")] = True,
) -> None:
    """Show, compare and tune runs in a browser."""

    def announce(address: str) -> None:
        print(address, flush=True)
        say("Ctrl-C stops the dashboard.")
        if browser and sys.stdout.isatty():
            typer.launch(address)

    with command():
        if tracking_uri:
            from ..tracking.link import prestart

            prestart()
        from ..dashboard.server import serve
        from ..service.config import ServiceConfig
        from ..store.addresses import checked_uri

        uri = checked_uri(tracking_uri, Path.cwd()) if tracking_uri else None
        serve(ServiceConfig(out.absolute(), port=port, token=token, tracking_uri=uri), announce)
