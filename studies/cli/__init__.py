"""The `wavefit` command: thin callers of the functions in `wavefit.studies`."""

from ..execution.processes import collect_garbage_rarely
from .commands import app


def main() -> None:
    collect_garbage_rarely()
    app(prog_name="wavefit")
