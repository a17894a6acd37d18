"""The `wavefit` command: it reads its options, calls `wavefit.studies`, and prints the result."""

from ..execution.processes import collect_garbage_rarely
from .commands import app
from .diagnose import diagnose

app.command()(diagnose)


def main() -> None:
    collect_garbage_rarely()
    app(prog_name="wavefit")
