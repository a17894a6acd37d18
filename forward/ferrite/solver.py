"""Solves one ferrite filter: gathers the measures asked for, their error estimate and the warnings.

The S-parameters and layer losses come from `FilterModel`, and the thermal measures from `thermal`. The centre
frequency, bandwidth and list of passbands are computed here from the result of `passbands`.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Batch, Request, Response
from ..core.device import TWO_PORT
from ..core.errors import BandWarning
from ..core.spec import Array, Floats
from ..materials import typical_value_warnings
from .channel_flow import range_warnings
from .convergence import FilterModel
from .hot_spot import PLATE_VOLTAGES, add_hot_spot
from .layers_and_steps import relative_wall_recession
from .mode_matching import solve_fields
from .passbands import Passband, main_passband
from .thermal import LOSS_MEASURES, add_heat_measures, warm_coolant_warnings

if TYPE_CHECKING:
    from .device import FerriteFilter

# The first-order model of conductor loss draws a warning where the two side walls together recede by more
# than this fraction of the section's width.
_MAX_RECESSION = 1e-3

_BAND_MEASURES = frozenset({"centre_frequency", "bandwidth", "passbands"})

# A warning lists at most this many spurious passbands.
_MAX_LISTED = 10


def solve_filter(design: "FerriteFilter", request: Request) -> Response:
    model = FilterModel(design, request.fidelity, request.wrt)
    names = request.measures
    response = Response({})
    if len(request.frequency) and names & (LOSS_MEASURES | TWO_PORT.keys()):
        both_ports, losses = bool(names & {"s12", "s22"}), bool(names & LOSS_MEASURES)
        voltages = "hot_spot" in names
        response, order = model.spectrum(
            request.frequency, both_ports=both_ports, losses=losses, voltages=voltages
        )
        if voltages:
            add_hot_spot(response, model.perturbed, request.frequency, model.modes(order))
            del response.values[PLATE_VOLTAGES]
            response.derivatives.pop(PLATE_VOLTAGES, None)
    add_heat_measures(response, model.perturbed, names)
    if request.window and names & _BAND_MEASURES:
        bands = _band_measures(model, request.window)
        response.values |= bands.values
        response.derivatives |= bands.derivatives
        response.error_estimate = max(response.error_estimate, bands.error_estimate)
        response.warnings += bands.warnings
    if request.fidelity == "verify":
        response.warnings += _warnings(model, request, response)
    return response


def _warnings(model: FilterModel, request: Request, response: Response) -> list[str]:
    """Warn of typical material values, unreliable bands, poor metal and a rough thermal estimate."""
    design = model.design
    warnings = typical_value_warnings(design.layers)
    if reason := design.no_verdict():
        warnings.append(reason)
    low, high = request.window if request.window and request.measures & _BAND_MEASURES else (0.0, 0.0)
    for band in model.unreliable_bands:
        if band.contains(request.frequency).any() or (low < band.high and band.low < high):
            text = (
                f"results from {band.low / 1e9:.5g} to {band.high / 1e9:.5g} GHz are unreliable because of "
                f"{band.cause}: no passband is sought there, and goals must keep clear of that band"
            )
            warnings.append(BandWarning(text))
    if design.feed.conductivity is not None and response.unreliable is not None:
        warnings += map(BandWarning, _metal_warnings(design, request.frequency[~response.unreliable]))
    if request.measures & {"temperature_rise", "hot_spot", "pressure_drop"}:
        warnings += range_warnings(design, "hot_spot" in request.measures)
    if (rise := response.values.get("temperature_rise", response.values.get("hot_spot"))) is not None:
        warnings += warm_coolant_warnings(design, response.values["layer_loss"], rise)
    return warnings


def _metal_warnings(design: "FerriteFilter", frequency: Floats) -> list[str]:
    affected = frequency[relative_wall_recession(Batch(design), frequency) > _MAX_RECESSION]
    if not len(affected):
        return []
    return [
        "the metal's effect is found to first order in the skin depth, which is rough in places from "
        f"{affected.min() / 1e9:.5g} to {affected.max() / 1e9:.5g} GHz, where the metal is poor or a plate's "
        "permeability is near 0; there S may be off by 1e-3 or more beyond the error estimate"
    ]


def _band_measures(model: FilterModel, window: tuple[float, float]) -> Response:
    """The centre frequency, the bandwidth and the list of passbands in `window`, with their derivatives.

    The error estimate is the error of S at the main passband's peak and edges. If reaching the accuracy there
    takes more modes, the passbands are found again with that many.
    """
    order, error = model.usual_order, 0.0
    bands = model.passbands(window, order)
    main = main_passband(bands, window)
    if main and model.fidelity != "coarse":
        check, needed = FilterModel(model.design, model.fidelity).spectrum(
            np.array([main.low, main.peak, main.high])
        )
        error = check.error_estimate
        if needed > order:
            order, bands = needed, model.passbands(window, needed)
            main = main_passband(bands, window)

    response = Response(
        {
            "centre_frequency": np.array(main.centre if main else np.nan),
            "bandwidth": np.array(main.bandwidth if main else np.nan),
            "passbands": np.array([band.centre for band in bands]),
        },
        error_estimate=error,
        warnings=_passband_warnings(bands, main, window) if model.fidelity == "verify" else [],
    )
    if count := len(model.perturbed.paths):
        edges = np.array([_edge_derivatives(model, band, order) for band in bands]).reshape(-1, 2, count)
        low, high = edges[bands.index(main)] if main else np.full((2, count), np.nan)
        response.derivatives = {
            "centre_frequency": (low + high) / 2,
            "bandwidth": high - low,
            "passbands": edges.mean(axis=1),
        }
    return response


def _edge_derivatives(model: FilterModel, band: Passband, order: int) -> Array:
    """The derivatives of a passband's two edges, of shape (2, paths), by implicit differentiation.

    At each edge, |S21|² stays at half of its peak value. If an edge is missing, both rows hold the derivative
    of the peak's frequency, at which ∂|S21|²/∂f stays 0.
    """
    has_edges = np.isfinite(band.bandwidth)
    step = 1e-4 * (band.bandwidth if has_edges else band.peak)
    marks = np.array([band.peak, band.low, band.high] if has_edges else [band.peak])
    frequency = (marks + step * np.array([[-1], [0], [1]])).ravel()
    response = solve_fields(model.perturbed, frequency, model.modes(order))
    s21, derivatives = response.values["s21"], response.derivatives["s21"]
    below, power, above = np.abs(s21.reshape(3, -1, 1)) ** 2
    by_path = 2 * (s21.conj()[:, None] * derivatives).real.reshape(3, len(marks), -1)
    if has_edges:
        return (by_path[1, 0] / 2 - by_path[1, 1:]) / ((above - below)[1:] / (2 * step))
    return np.repeat(-step / 2 * (by_path[2] - by_path[0]) / (above - 2 * power + below), 2, axis=0)


def _passband_warnings(
    bands: list[Passband], main: Passband | None, window: tuple[float, float]
) -> list[str]:
    """Warn if there is no main passband, or if there are spurious ones beside it."""
    if main is None:
        return [
            f"no passband with two 3 dB edges lies between {window[0] / 1e9:.6g} and "
            f"{window[1] / 1e9:.6g} GHz, so there is no centre frequency or bandwidth; widen the band, "
            "or move the passband clear of any unreliable frequencies"
        ]
    spurious = [_describe_passband(band) for band in bands if band is not main]
    if not spurious:
        return []
    more = f" and {len(spurious) - _MAX_LISTED} more" if len(spurious) > _MAX_LISTED else ""
    return [
        f"besides the main passband at {main.centre / 1e9:.6g} GHz there are spurious passbands at "
        f"{', '.join(spurious[:_MAX_LISTED])}{more}"
    ]


def _describe_passband(band: Passband) -> str:
    width = f", {band.bandwidth / 1e6:.3g} MHz wide" if band.bandwidth < 1e9 else ""
    return f"{band.centre / 1e9:.6g} GHz ({abs(10 * np.log10(band.power)):.1f} dB loss{width})"
