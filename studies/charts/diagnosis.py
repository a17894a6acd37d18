"""The charts of a diagnosis: the fit laid over the measurement, and each resonator's shift."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...forward.core.spec import Complexes, Floats
from ...objectives.diagnosis.comparison import SIGNIFICANT
from ...objectives.parsing.units import FREQUENCY, shown_unit
from ..labels import DisplayUnit
from .plot import COLOURS, DARK_GREY, GREY, LIMIT_COLOUR, Axis, Plot, Subplot, Trace

# No analyser measures below this magnitude, and a null of the fit would stretch the axis.
_WEAKEST = 1e-7
_FIT_COLOUR = "#111111"
SHIFT_UNIT = DisplayUnit("MHz", 1e6)


@dataclass(frozen=True)
class FittedSweep:
    """The part of a sweep that was fitted."""

    frequency: Floats
    """Its frequencies in Hz."""
    measured: Complexes
    """The columns S11, S21 and, if it was measured, S22, through the feed lines."""
    fitted: Complexes
    """The same columns, from the fitted model."""

    @classmethod
    def from_entry(cls, entry: Mapping[str, Any]) -> "FittedSweep":
        """Read it from fit.json, where a complex number is [re, im]."""
        measured, fitted = (np.array(entry[key], dtype=float) @ [1, 1j] for key in ("measured", "fitted"))
        return cls(np.array(entry["frequency"], dtype=float), measured, fitted)


def _decibels(s: Complexes) -> Floats:
    return 20 * np.log10(np.maximum(np.abs(s), _WEAKEST))


def fit_plot(sweep: FittedSweep, earlier: FittedSweep | None) -> Plot:
    """One row for each S parameter, and one for the misfit, which shows errors of phase too."""
    symbol, size = shown_unit(FREQUENCY, near=float(sweep.frequency[-1]))
    x, axis, rows = sweep.frequency / size, Axis(f"Frequency ({symbol})"), []
    for column, name in ((1, "S21"), (0, "S11"), (2, "S22"))[: sweep.measured.shape[1]]:
        traces = [
            Trace("Measured", x, _decibels(sweep.measured[:, column]), COLOURS[0], width=2.6, opacity=0.6),
            Trace("Fit", x, _decibels(sweep.fitted[:, column]), _FIT_COLOUR, width=1.0, dash="dashed"),
        ]
        if earlier and column < earlier.measured.shape[1]:
            before = _decibels(earlier.measured[:, column])
            traces.insert(0, Trace("Earlier", earlier.frequency / size, before, GREY, width=1.0))
        rows.append([Subplot(axis, Axis(f"{name} (dB)"), traces, height=1.8)])
    misfit = _decibels(np.abs(sweep.measured - sweep.fitted).max(axis=1))
    largest = Trace("Largest |measured − fit|", x, misfit, COLOURS[1], width=1.0)
    return Plot("Measurement and fit", [*rows, [Subplot(axis, Axis("Misfit (dB)"), [largest], height=1.2)]])


def shift_plot(diagnosis: Mapping[str, Any]) -> Plot:
    """Each resonator's shift, with a bar of three standard errors. `diagnosis` is diagnosis.json."""
    keys = "number", "shift", "standard_error"
    numbers, shifts, errors = (np.array([each[key] for each in diagnosis["resonators"]]) for key in keys)
    symbol, size = SHIFT_UNIT
    bars = shifts[:, None] + SIGNIFICANT * errors[:, None] * [-1, 1, np.nan]
    is_off = np.isin(numbers, [row for row, column in diagnosis["off"] if row == column])
    ends = np.array([0.5, len(numbers) + 0.5])
    traces = [
        Trace("", ends, np.zeros(2), GREY, width=1.0, has_readout=False),
        Trace("±3 standard errors", np.repeat(numbers, 3), bars.ravel() / size, DARK_GREY, has_readout=False),
    ]
    for label, chosen, colour in (("Off", is_off, LIMIT_COLOUR), ("Not clearly off", ~is_off, COLOURS[0])):
        if chosen.any():
            traces.append(
                Trace(label, numbers[chosen], shifts[chosen] / size, colour, width=0, marker="circle")
            )
    axis = Axis("Resonator, from port 1", ends.tolist(), ticks={int(n): str(n) for n in numbers})
    return Plot("Resonators", [[Subplot(axis, Axis(f"Shift ({symbol})"), traces, height=2.0)]])


def diagnosis_plots(diagnosis: Mapping[str, Any], fits: Mapping[str, Any]) -> list[Plot]:
    """The charts for the content of diagnosis.json and fit.json. A poor fit has no shifts to show."""
    earlier = FittedSweep.from_entry(fits["earlier"]) if fits["earlier"] else None
    overlay = fit_plot(FittedSweep.from_entry(fits["sweep"]), earlier)
    return [overlay] if diagnosis["status"] == "poor_fit" else [overlay, shift_plot(diagnosis)]
