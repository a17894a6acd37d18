"""The measures of power handling, `peak_field` and `breakdown_power`, and the map of the field.

A TE10 wave of power P has the amplitude √(4·Z·P/ab), with the wave impedance Z = η₀·k/β. The solver's unit
wave has the amplitude √(2/πβ), so its field is multiplied by √(2π·η₀·k·P/ab) to give V/m. Amplitudes are peak
values, not RMS. The air breaks down at the power P·(breakdown_field/peak_field)².
"""

from collections.abc import Sequence
from math import pi

import numpy as np

from ..core.batch import Batch
from ..core.constants import C0, MU0
from ..core.device import Measure
from ..core.spec import Array, Floats
from ..drawing.views import FieldMap
from ..network.load import load_reflection, load_reflection_derivative
from .bodies import extent
from .discretisation import Discretisation
from .driven_guide import DrivenGuide
from .fast_sweep import split_wavenumbers
from .field_maxima import Maxima
from .peak_derivatives import PeakDerivatives
from .scaled_design import ScaledDesign
from .scattering import MAX_NUMBERS_IN_MEMORY

POWER_MEASURES = {"peak_field": Measure("V/m", "frequency"), "breakdown_power": Measure("W", "frequency")}

# The points of a map across the guide, and the most along it.
_MAP_POINTS = 61, 1200
# A map shows this much of each feed, in scaled lengths, which is enough for a crest of its standing wave.
_MAP_FEED = pi


def peak_field(
    scaled: ScaledDesign, discretisation: Discretisation, frequency: Floats, paths: Sequence[str]
) -> Floats:
    """The peak field in V/m and its derivative by each path, of shape (len(frequency), 1 + len(paths))."""
    design, parts = scaled.design, []
    for part in split_wavenumbers(frequency, discretisation.numbers_per_frequency, MAX_NUMBERS_IN_MEMORY):
        guide = _drive(scaled, discretisation, part)
        peaks, columns = guide.peaks(), np.full((len(part), 1 + len(paths)), np.nan)
        for found, _ in peaks:
            columns[found.rows, 0] = found.value
        if paths:
            derivatives = PeakDerivatives(guide, peaks)
            for column, path in enumerate(paths, start=1):
                load_rate = load_reflection_derivative(guide.load, path)
                columns[:, column] = derivatives.by(scaled.perturbation(path), load_rate)
        parts.append(columns * _volts_per_metre(scaled, part)[:, None])
    result = np.concatenate(parts)
    # The factor to V/m does not depend on the guide's width, since k grows in proportion to it.
    log_rates = {"power": 0.5 / design.power, "guide.b": -0.5 / design.guide.b}
    result[:, 1:] += result[:, :1] * [log_rates.get(path, 0.0) for path in paths]
    return result


def breakdown_power(scaled: ScaledDesign, field: Floats, paths: Sequence[str]) -> Floats:
    """The power in W at which the air breaks down, and its derivatives, from the result of `peak_field`."""
    design = scaled.design
    power = design.power * (design.breakdown_field / field[:, :1]) ** 2
    log_rates = {"power": 1 / design.power, "breakdown_field": 2 / design.breakdown_field}
    relative = np.array([log_rates.get(path, 0.0) for path in paths]) - 2 * field[:, 1:] / field[:, :1]
    return np.column_stack([power, power * relative])


def field_map(scaled: ScaledDesign, discretisation: Discretisation, frequency: float) -> FieldMap:
    """The field's amplitude in the air, in the coordinates of the drawing."""
    guide = _drive(scaled, discretisation, np.array([frequency]))
    ((peak, _),) = guide.peaks()
    (near, far), (start, end) = extent(scaled.bodies), guide.spans.ravel()[[0, -1]]
    place, where = _place(peak, start, end, is_two_port=not scaled.design.end_distance)
    start, end = max(min(near - _MAP_FEED, place - 1), start), min(max(far + _MAP_FEED, place + 1), end)
    across, along = _MAP_POINTS
    x = np.linspace(0, pi, across)
    z = np.union1d(np.linspace(start, end, along), np.clip(guide.spans, start, end))
    factor = float(_volts_per_metre(scaled, np.array([frequency]))[0]) / 1e3
    origin = min(obstacle.z for obstacle in scaled.obstacles)
    return FieldMap(
        f"Electric field at {frequency / 1e9:.7g} GHz, for {scaled.design.power:.6g} W",
        "amplitude (kV/m)",
        origin + z / scaled.scale,
        x / scaled.scale,
        factor * guide.amplitude(x, z),
        None if where else (origin + place / scaled.scale, float(peak.x[0]) / scaled.scale),
        f"The field in the air peaks at {factor * peak.value[0]:.4g} kV/m, {where or 'at the cross'}.",
        is_amplitude=True,
    )


def _place(peak: Maxima, start: float, end: float, is_two_port: bool) -> tuple[float, str]:
    """The peak's z, or for a peak that recurs along a feed, a z among the obstacles and words that say so."""
    if peak.z[0] == start:
        return 0.0, "on every crest of the standing wave in the feed of port 1"
    if is_two_port and peak.z[0] == end:
        return 0.0, "in the feed of port 2"
    return float(peak.z[0]), ""


def _drive(scaled: ScaledDesign, discretisation: Discretisation, frequency: Floats) -> DrivenGuide:
    load: Array = np.zeros(1)
    if scaled.load and not scaled.is_closed:
        load = load_reflection(Batch(scaled.design), frequency)[0]
    return DrivenGuide(scaled, discretisation, frequency / scaled.guide.cutoff, load)


def _volts_per_metre(scaled: ScaledDesign, frequency: Floats) -> Floats:
    guide = scaled.guide
    return np.sqrt(2 * pi * MU0 * C0 * frequency / guide.cutoff * scaled.design.power / (guide.a * guide.b))
