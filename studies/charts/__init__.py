"""Decides what each chart shows, and describes it as plain data.

The modules here turn responses and searches into a `plot.Plot`: its series, axes, units, ranges, masks,
colours and legend. They import no plotting library. `outputs.figures` draws a Plot with Matplotlib for the
report, and `dashboard.plotly_figures` draws the same Plot with Plotly.
"""
