"""Checks that nothing is drawn through the numbers on a chart."""

import numpy as np

from wavefit.studies.charts.search import SearchRecord, parallel_plot
from wavefit.studies.dashboard.plotly_figures import plotly_figure
from wavefit.studies.store.journal import FIXED_COLUMNS, Header


def test_no_grid_line_looks_like_a_minus_sign_before_an_upright_number():
    names = tuple(f"x{index}" for index in range(12))
    rows = np.random.default_rng(0).random((5, len(FIXED_COLUMNS) + len(names)))
    layout = plotly_figure(parallel_plot(SearchRecord(None, {}, Header(names, (), {}), rows), {}))["layout"]
    assert layout["annotations"][0]["textangle"] == -90 and layout["xaxis"]["showgrid"] is False
