"""The `wavefit` command: thin callers of the functions in `wavefit.studies`."""

from .commands import app


def main() -> None:
    app(prog_name="wavefit")
