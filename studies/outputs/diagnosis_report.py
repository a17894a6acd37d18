"""Writes the report.html of a diagnosis, a self-contained page with its findings and its fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..charts.diagnosis import diagnosis_plots
from ..store import storage


def write_diagnosis_report(path: Path, diagnosis: Mapping[str, Any], fits: Mapping[str, Any]) -> None:
    """`diagnosis` and `fits` are the content of diagnosis.json and of fit.json."""
    from . import figures, report

    plots = diagnosis_plots(diagnosis, fits)
    pictures = [(plot.title, figures.to_svg(figures.plot_figure(plot))) for plot in plots]
    template = report.templates().get_template("diagnosis_report.html.j2")
    storage.write_text(path, template.render(diagnosis=diagnosis, pictures=pictures))
