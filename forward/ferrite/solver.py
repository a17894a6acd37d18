"""Answer a request for one design: gather its measures, its error estimate and its warnings."""

from typing import TYPE_CHECKING

from ..core.batch import Batch, Request, Response
from ..core.device import TWO_PORT
from ..core.spec import Floats
from ..materials import typical_value_warnings
from .band_measures import BAND_MEASURES, band_measures
from .elements import wall_recession
from .heat import LOSS_MEASURES, add_heat_measures
from .model import Model
from .thermal import range_warnings, warm_coolant_warnings

if TYPE_CHECKING:
    from .device import FerriteFilter

_LARGEST_RECESSION = 1e-3


def solve_filter(design: "FerriteFilter", request: Request) -> Response:
    model = Model(design, request.fidelity, request.wrt)
    names = request.measures
    response = Response({})
    if len(request.frequency) and names & (LOSS_MEASURES | TWO_PORT.keys()):
        both_ports, losses = bool(names & {"s12", "s22"}), bool(names & LOSS_MEASURES)
        response, _ = model.spectrum(request.frequency, both_ports=both_ports, losses=losses)
    add_heat_measures(response, model.stencil, names)
    if request.window and names & BAND_MEASURES:
        bands = band_measures(model, request.window)
        response.values |= bands.values
        response.derivatives |= bands.derivatives
        response.error_estimate = max(response.error_estimate, bands.error_estimate)
        response.warnings += bands.warnings
    if request.fidelity == "verify":
        response.warnings += _warnings(model, request, response)
    return response


def _warnings(model: Model, request: Request, response: Response) -> list[str]:
    design = model.design
    warnings = typical_value_warnings(design.layers)
    if reason := design.no_verdict():
        warnings.append(reason)
    low, high = request.window if request.window and request.measures & BAND_MEASURES else (0.0, 0.0)
    for band in model.unreliable_bands:
        if band.holds(request.frequency).any() or (low < band.high and band.low < high):
            warnings.append(
                f"results from {band.low / 1e9:.5g} to {band.high / 1e9:.5g} GHz are unreliable because of "
                f"{band.cause}: no passband is sought there, and goals must keep clear of that band"
            )
    if design.feed.conductivity is not None and response.unreliable is not None:
        warnings += _metal_warnings(design, request.frequency[~response.unreliable])
    if request.measures & {"temperature_rise", "pressure_drop"}:
        warnings += range_warnings(design)
    if "temperature_rise" in response.values:
        values = response.values
        warnings += warm_coolant_warnings(design, values["layer_loss"], values["temperature_rise"])
    return warnings


def _metal_warnings(design: "FerriteFilter", frequency: Floats) -> list[str]:
    rough = frequency[wall_recession(Batch(design), frequency) > _LARGEST_RECESSION]
    if not len(rough):
        return []
    return [
        "the metal's effect is found to first order in the skin depth, which is rough in places from "
        f"{rough.min() / 1e9:.5g} to {rough.max() / 1e9:.5g} GHz, where the metal is poor or a plate's "
        "permeability is near 0; there S may be off by 1e-3 or more beyond the error estimate"
    ]
