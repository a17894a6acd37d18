"""The charts in a ferrite filter's report: the tuning curve, the heat by layer and the hottest plate."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..core.errors import SolverError
from ..core.spec import Floats
from ..drawing.views import Chart, FieldMap, Series
from .convergence import FilterModel
from .drawing import substance_of
from .hot_spot import GRID_X, GRID_Z, plate_temperatures
from .mode_matching import solve_fields
from .passbands import Passband, main_passband
from .permeability import bias_fields

if TYPE_CHECKING:
    from .device import FerriteFilter

# The tuning curve takes this many steps of bias in each direction.
_TUNING_STEPS = 8
_TUNING_RATIO = 1.1  # From one bias to the next, the passband is sought within this ratio.
# The number of modes and the tolerance for the charts. Their error is less than a plotted line's width.
_ORDER, _TOLERANCE = 14, 1e-4


def filter_charts(frequency: Floats, states: Mapping[str, "FerriteFilter"]) -> list[Chart]:
    """The charts for those states that have a passband within the span of `frequency`."""
    window = (float(frequency.min()), float(frequency.max()))
    found = {name: _main_passband(design, window) for name, design in states.items()}
    tuned = {name: (states[name], band) for name, band in found.items() if band}
    if not tuned:
        return []
    first, band = next(iter(tuned.values()))
    return [*_tuning_charts(first, band, list(states.values())), *_heat_charts(tuned)]


def _main_passband(design: "FerriteFilter", window: tuple[float, float]) -> Passband | None:
    model = FilterModel(design, "fine")
    try:
        return main_passband(model.passbands(window, _ORDER, _TOLERANCE), window)
    except SolverError:
        return None


def _heat_charts(tuned: Mapping[str, tuple["FerriteFilter", Passband]]) -> list[Chart]:
    """A bar chart of the power absorbed in each layer and in the metal, or no chart if nothing is lossy."""
    series = []
    for name, (design, band) in tuned.items():
        values = design.solve([band.centre], ["layer_loss", "wall_loss"]).values
        parts = [f"{number} {substance_of(layer)}" for number, layer in enumerate(design.layers, 1)]
        shares = dict(zip(parts, values["layer_loss"][0], strict=True)) | {"metal": values["wall_loss"][0]}
        lossy = {part: 100 * share for part, share in shares.items() if share > 0}
        label = f"{name} at {band.centre / 1e9:.4g} GHz".removeprefix(" at ")
        if lossy:
            series.append(Series(label, tuple(lossy), np.array(list(lossy.values()))))
    title = "Where the heat goes, at the centre frequency"
    return [Chart(title, "Layer", "Absorbed (% of incident)", tuple(series), "bars", True)] if series else []


def _temperatures(design: "FerriteFilter", frequency: Floats) -> Floats:
    model = FilterModel(design, "fine")
    solved = solve_fields(model.perturbed, frequency, model.modes(_ORDER), losses=True, voltages=True)
    return plate_temperatures(design, frequency, solved, model.modes(_ORDER))


def temperature_map(design: "FerriteFilter", frequency: float) -> FieldMap | None:
    """The temperature over the plate that is hottest at this frequency, or None if no plate absorbs."""
    rise = _temperatures(design, np.array([frequency])).reshape(-1, 2, len(GRID_Z), len(GRID_X))
    if not rise.any():
        return None
    plate, direction, row, column = np.unravel_index(rise.argmax(), rise.shape)
    index = design.plates[plate]
    x, z = GRID_X * design.section_width, GRID_Z * design.layers[index].thickness
    return FieldMap(
        title="Temperature over the hottest plate",
        label="Rise above the coolant's inlet (K)",
        x=x,
        y=z,
        values=rise[plate, direction],
        marker=(float(x[column]), float(z[row])),
        note=f"At {frequency / 1e9:.6g} GHz, layer {index + 1} reaches {rise.max():.3g} K above the inlet, "
        "at the cross. The coolant enters on the left, which is the worse of its two directions, and the "
        "lower face is that towards port 1.",
        is_amplitude=True,
        own_axes=("Along the flow", "Depth"),
    )


def _tuning_charts(design: "FerriteFilter", start: Passband, states: list["FerriteFilter"]) -> list[Chart]:
    """Charts of the passband's frequencies, loss and hot spot against the first plate's bias.

    All the plates' biases change by the same amount, from their values in `design` to a little beyond those
    of all the `states`. The passband `start` is followed from step to step, until it is lost.
    """
    fields = bias_fields(design)
    if not fields:
        return []
    path, own = next(iter(fields.items()))
    used = [bias_fields(state).get(path, own) for state in states]
    margin = 0.15 * np.ptp(used) or 0.4 * design.at(f"layers.{design.plates[0]}.ferrite.ms")
    curve, designs = {own: start}, {own: design}
    for end in (max(min(used) - margin, own - min(fields.values())), max(used) + margin):
        if end == own:
            continue
        band = start
        for bias in np.linspace(own, end, _TUNING_STEPS + 1)[1:]:
            shifted = design.replaced(
                {key: max(float(value + bias - own), 0.0) for key, value in fields.items()}
            )
            nearby = (band.centre / _TUNING_RATIO, band.centre * _TUNING_RATIO)
            if (followed := _main_passband(shifted, nearby)) is None:
                break
            curve[bias], designs[bias], band = followed, shifted, followed
    if len(curve) < 2:
        return []

    bias = np.array(sorted(curve))
    low, _, high, power = np.array([curve[key] for key in bias]).T
    x, x_label = bias / 1e3, path.rpartition(".")[2].replace("_", " ").capitalize() + " (kA/m)"
    lines = {"centre": (low + high) / 2, "lower 3 dB edge": low, "upper 3 dB edge": high}
    tuning = tuple(Series(label, x, y / 1e9) for label, y in lines.items())
    loss = (Series("at the passband's peak", x, -10 * np.log10(power)),)
    charts = [
        Chart("Tuning curve", x_label, "Frequency (GHz)", tuning),
        Chart("Loss along the tuning curve", x_label, "Insertion loss (dB)", loss),
    ]
    if "hot_spot" in design.measures():
        rise = np.array([_temperatures(designs[key], np.array([curve[key].centre])).max() for key in bias])
        series = (Series("at the centre frequency", x, rise),)
        charts.append(Chart("Hot spot along the tuning curve", x_label, "Hot spot at the centre (K)", series))
    return charts
