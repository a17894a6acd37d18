"""Lets `python -m wavefit.studies` stand in for the `wavefit` command."""

from .cli import main

main()
