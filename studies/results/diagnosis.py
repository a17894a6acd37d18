"""`Diagnosis`, which `diagnose` returns, and the words and tables in which a diagnosis is shown."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...objectives.diagnosis.comparison import SIGNIFICANT, Comparison
from ...objectives.diagnosis.sweep_fit import entry_name
from ...objectives.parsing.digits import format_number
from ...objectives.parsing.units import LENGTH, LengthUnit, format_range
from ..charts.diagnosis import SHIFT_UNIT, FittedSweep, fit_plot
from ..labels import DisplayUnit, capitalise, dimension_label, display_unit
from .entries import TrackedRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# No machine holds a dimension closer than this, in metres, so no finer digits are shown.
_FINEST_LENGTH = 1e-7


@dataclass(frozen=True)
class DiagnosisText:
    """A diagnosis for people. Each table is a list of rows under a row of headings, or is empty."""

    verdict: str
    """The finding in one line."""
    off: list[list[str]]
    """The table of the resonators and couplings that are off, with units."""
    dimensions: list[list[str]]
    """The table of the dimensions' errors, with units."""
    notes: list[str]
    """Sentences on the loss, the residual and the standard errors."""


@dataclass(frozen=True, repr=False)
class Diagnosis(Comparison):
    """What `diagnose` returns: the findings of a `Comparison`, with their sources and their files."""

    name: str
    """The design's name."""
    file: str
    """The name of the measured sweep's file."""
    against: str | None
    """The name of the earlier sweep's file, if the comparison is with one."""
    shown: DiagnosisText
    """The findings as text with units."""
    folder: Path
    """It holds diagnosis.json, report.html, and copies of the design and the sweeps."""
    tracking: TrackedRun
    """Where MLflow holds the diagnosis."""
    sweep: FittedSweep
    """The measured and the fitted S, over frequencies in Hz."""
    earlier: FittedSweep | None
    """The same for the earlier sweep, if there is one."""
    _summary: Mapping[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """The diagnosis as JSON data, which is what the option `--json` prints."""
        return copy.deepcopy(dict(self._summary))

    def plot(self) -> "Figure":
        """A Matplotlib figure of the fit laid over the measurement."""
        from ..outputs import figures

        return figures.plot_figure(fit_plot(self.sweep, self.earlier))

    def __repr__(self) -> str:
        return f"<Diagnosis of {self.name!r}: {self.shown.verdict}>"


def shown_entries(
    found: Comparison, sweep: FittedSweep, is_change: bool, lengths: LengthUnit
) -> dict[str, Any]:
    """The entry `shown` of diagnosis.json. Each table is a list of rows under a row of headings, or is empty.

    `is_change` says that the comparison is with an earlier sweep.
    """
    heading = "Change" if is_change else "Error"
    off = [_off_row(found, *entry, is_change) for entry in found.off]
    dimensions = list(_dimension_rows(found, lengths))
    return {
        "verdict": _verdict(found, off, is_change),
        "off": [["Largest first", heading, "", "Measured"], *off] if off else [],
        "dimensions": [["Dimension", "Path", heading, ""], *dimensions] if dimensions else [],
        "notes": list(_notes(found, sweep, is_change)),
    }


def _verdict(found: Comparison, off: list[list[str]], is_change: bool) -> str:
    if found.status == "poor_fit":
        return "poor fit, so no diagnosis"
    doubt = "uncertain; " if found.status == "uncertain" else ""
    verb, noun = ("has changed", "changes") if is_change else ("is off", "errors")
    if not off:
        return f"{doubt}nothing {verb} by more than the fit's own error"
    name, amount = off[0][:2]
    others = f", the largest of {len(off)} {noun}" if len(off) > 1 else ""
    return f"{doubt}{name[0].lower()}{name[1:]} {verb} by {amount}{others}"


def _with_error(value: float, error: float, unit: DisplayUnit, finest: float = 0.0) -> str:
    """A signed value and its standard error, to the error's first digit, or to four digits of the value."""
    step = max(error, abs(value) * 1e-3, finest) / unit.size
    decimals = max(-math.floor(math.log10(step)), 0)
    space = "" if unit.symbol == "%" else " "
    number, spread = value / unit.size, max(error / unit.size, 10.0**-decimals)
    return f"{number:+z.{decimals}f} ± {spread:.{decimals}f}{space}{unit.symbol}"


def _off_row(found: Comparison, row: int, column: int, is_change: bool) -> list[str]:
    name = capitalise(entry_name(row, column, len(found.resonators)))
    if row == column:
        resonator = found.resonators[row - 1]
        words = ("up", "down") if is_change else ("high", "low")
        shift = _with_error(resonator.shift, resonator.standard_error, SHIFT_UNIT)
        return [name, shift, words[resonator.shift < 0], SHIFT_UNIT.text(resonator.frequency, 6)]
    coupling = next(each for each in found.couplings if each.between == (row, column))
    before = coupling.measured - coupling.deviation
    share = coupling.deviation / before
    words = ("stronger", "weaker") if is_change else ("strong", "weak")
    if coupling.external_q is not None:
        value = f"Qe = {format_number(coupling.external_q)}"
    elif coupling.k is not None:
        value = f"k = {format_number(coupling.k)}"
    else:
        value = f"M = {format_number(coupling.measured)}"
    change = _with_error(share, coupling.standard_error / abs(before), DisplayUnit("%", 0.01))
    return [name, change, "reversed" if share < -1 else words[share < 0], value]


def _dimension_rows(found: Comparison, lengths: LengthUnit) -> Iterator[list[str]]:
    unit = DisplayUnit("µm", 1e-6) if lengths == "mm" else display_unit(LENGTH, lengths)
    for path, each in sorted(found.dimensions.items(), key=lambda item: -abs(item[1].deviation)):
        words = ("towards port 2", "towards port 1") if path.endswith(".z") else ("larger", "smaller")
        is_off = abs(each.deviation) > max(SIGNIFICANT * each.standard_error, 5 * _FINEST_LENGTH)
        error = _with_error(each.deviation, each.standard_error, unit, _FINEST_LENGTH * 1.001)
        yield [dimension_label(path), path, error, words[each.deviation < 0] if is_off else ""]


def _notes(found: Comparison, sweep: FittedSweep, is_change: bool) -> Iterator[str]:
    if found.status != "poor_fit":
        now = format_number(found.unloaded_q, 3) if found.unloaded_q else "too high to measure"
        before = format_number(found.reference_q, 3) if found.reference_q else "no loss"
        yield f"Unloaded Q: {now} ({'earlier' if is_change else 'designed'}: {before})."
    band = format_range(sweep.frequency[0], sweep.frequency[-1])
    yield f"Residual: {found.residual:.2g} rms in S, over {len(sweep.frequency)} frequencies from {band}."
    if found.dimensions:
        yield (
            "Positions are counted from the first obstacle. Any other fault, such as a screw or the guide's "
            "width, is read as an error in these dimensions."
        )
    if found.status != "poor_fit" and not is_change:
        yield "Each ± is a standard error. It leaves out any calibration error or stray that the fit absorbs."
