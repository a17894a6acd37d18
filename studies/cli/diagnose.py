"""The command `diagnose`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ..store import storage
from ..tracking.agent_client import prestart
from . import display
from .commands import Json, NoTracking, Out
from .console import DEFAULT_OUT, EXIT_STATUS, command, print_json, printable


def diagnose(
    design: Annotated[
        Path, Argument(help="A run's folder, or a study file with no free variable.", metavar="DESIGN")
    ],
    file: Annotated[Path, Argument(help="The built filter's two-port Touchstone file.", metavar="FILE")],
    against: Annotated[
        Path | None, Option(help="Give the changes since this earlier sweep.", metavar="EARLIER_FILE")
    ] = None,
    out: Out = DEFAULT_OUT,
    no_tracking: NoTracking = False,
    as_json: Json = False,
) -> None:
    """Say which resonators, couplings and dimensions of a built filter are off.

    Exit status: 0 if there is an answer, and 3 if the fit is too poor to give one.
    """
    with command(as_json):
        if not no_tracking:
            prestart()
        from ..operations import diagnose as operation

        found = operation.diagnose(design, file, out, against=against, track=False if no_tracking else None)
    if as_json:
        print_json(found.to_dict())
    else:
        _print_diagnosis(found.to_dict())
    display.print_warnings(found.warnings)
    raise typer.Exit(EXIT_STATUS["not_met" if found.status == "poor_fit" else "met"])


def _print_diagnosis(diagnosis: Mapping[str, Any]) -> None:
    shown = diagnosis["shown"]
    print(printable(f"{diagnosis['name']}: {shown['verdict']}"))
    for table, numeric in ((shown["off"], 1), (shown["dimensions"], 2)):
        if table:
            display.print_table(table[0], table[1:], (numeric,))
    lines = ["", *shown["notes"], f"Report: {Path(diagnosis['folder'], storage.REPORT)}"]
    if url := diagnosis["tracking"]["url"]:
        lines.append(f"MLflow: {url}")
    print(printable("\n".join(lines)))
