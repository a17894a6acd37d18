"""Solves one design: its S-parameters, peak field or resonances, with derivatives, errors and warnings.

The design is solved on ever finer discretisations until two successive solutions agree to the device's
`accuracy`. The error estimate is twice their difference, plus the error that the finer one was sized for. A
coarse solve uses one discretisation and has no estimate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from math import exp, log10, pi, sqrt
from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Fidelity, Request, Response
from ..core.device import Measure
from ..core.errors import SolverError
from ..core.refinement import Attempt, refine
from ..core.spec import Complexes, Floats
from ..drawing.views import FieldMap
from ..materials import typical_value_warnings
from ..network.cascade import PORTS
from .bodies import ROUNDING, extent
from .discretisation import COARSE_DIGITS, DIGITS_STEP, Discretisation, discretise
from .parts import Slab
from .power import POWER_MEASURES, breakdown_power, field_map, peak_field
from .resonances import HIGHEST_Q, find_poles, largest_pole_searched, loaded_q, pole_derivatives, refine_poles
from .scaled_design import Perturbation, ScaledDesign
from .scattering import scattering, terminate_in_load

if TYPE_CHECKING:
    from .device import WaveguideObstacles

RESONANCE_MEASURES = {
    name: Measure(unit, over="band", axes=1, paired_by="resonances")
    for name, unit in (("resonances", "Hz"), ("loaded_q", ""), ("peak_widths", "Hz"))
}

MAX_WAVENUMBER = 20
"""The highest frequency allowed, in units of the cutoff. The work grows as its fourth power."""

# Limits on refinement: the size of one dense system, the number of levels, and the digits aimed at.
_MAX_UNKNOWNS = 1600
_MAX_LEVELS = {"coarse": 1, "fine": 3, "verify": 5}
_MAX_DIGITS = 13.0
# The change between two discretisations estimates the error of the coarser one. Twice that change also covers
# the error of the finer one when convergence is slow.
_SAFETY_FACTOR = 2.0

# If a part's smallest dimension spans fewer skin depths than this, its loss may be off by more than 2%.
_MIN_SKIN_DEPTHS = 30
# A load draws a warning if the least attenuated higher mode keeps more than this share of its amplitude over
# the round trip from the metal to the load.
_MAX_HIGHER_MODE_RETURN = 1e-2


def solve_design(design: "WaveguideObstacles", request: Request) -> Response:
    scaled = ScaledDesign(design)
    asked = np.array([*request.frequency, *(request.window or ())]) / design.guide.cutoff
    if ((asked <= 1) | (asked > MAX_WAVENUMBER)).any():
        raise SolverError(
            f"frequencies must lie between the guide's cutoff and {MAX_WAVENUMBER} times it; "
            "change them or the guide's width"
        )
    for index, body in enumerate(scaled.bodies):
        if body.radius > pi / 2 + ROUNDING:
            raise SolverError(
                f"obstacles.{index}.corner_radius is over half the guide's width, so no cutter fits; lower it"
            )
    response = Response({})
    if len(request.frequency):
        _add_scattering(response, scaled, request, design.accuracy)
        if request.measures & POWER_MEASURES.keys():
            _add_power(response, scaled, request, design.accuracy)
    if request.window and request.measures & RESONANCE_MEASURES.keys():
        _add_resonances(response, scaled, request, request.window, design.accuracy)
    if request.fidelity == "verify":
        slabs = tuple(obstacle for obstacle in design.obstacles if isinstance(obstacle, Slab))
        response.warnings += _loss_warnings(scaled) + _load_warnings(scaled, asked.max(initial=1))
        response.warnings += typical_value_warnings(slabs)
    return response


def solve_field_map(design: "WaveguideObstacles", frequency: float) -> FieldMap:
    scaled, k = ScaledDesign(design), frequency / design.guide.cutoff
    *_, finest = islice(_discretisations(scaled, k, design.accuracy, "fine", with_field=True), 2)
    return field_map(scaled, finest, frequency)


def _discretisations(
    scaled: ScaledDesign, k_max: float, accuracy: float, fidelity: Fidelity, with_field: bool = False
) -> Iterator[Discretisation]:
    """Yield ever finer discretisations: one at fidelity "coarse", and otherwise at least two.

    If the first ones would have too many unknowns, they are made coarser. Raises SolverError if even two
    digits need too many.
    """
    bodies, count = scaled.bodies, min(_MAX_LEVELS[fidelity], 2)
    # The errors of the obstacles add up, and resonances magnify them, so a longer device starts finer.
    needed = log10(_SAFETY_FACTOR / accuracy * len(bodies) ** 1.2)
    digits = COARSE_DIGITS if count == 1 else min(max(needed, COARSE_DIGITS), 10)
    while True:
        first = [
            discretise(bodies, digits + DIGITS_STEP * n, k_max, scaled.skin, with_field) for n in range(count)
        ]
        if first[-1].unknowns <= _MAX_UNKNOWNS:
            break
        digits -= DIGITS_STEP
        if digits < 2:
            raise SolverError(
                f"a group of close obstacles needs {first[-1].unknowns} unknowns, over the limit of "
                f"{_MAX_UNKNOWNS}; leave 2% of the guide's width between some of them along the guide"
            )
    yield from first
    for finer in digits + DIGITS_STEP * np.arange(count, _MAX_LEVELS[fidelity]):
        if (
            finer > _MAX_DIGITS
            or (discretisation := discretise(bodies, finer, k_max, scaled.skin, with_field)).unknowns
            > _MAX_UNKNOWNS
        ):
            return
        yield discretisation


def _error_estimate(change: float, discretisation: Discretisation) -> float:
    """Two solutions can agree by chance, so the estimate includes the error that the finer was sized for."""
    return _SAFETY_FACTOR * change + 10**-discretisation.digits


def _add_scattering(response: Response, scaled: ScaledDesign, request: Request, accuracy: float) -> None:
    """Add the S-parameters, their derivatives and their error estimate to `response`."""
    k = request.frequency / scaled.guide.cutoff
    perturbations = [scaled.perturbation(path) for path in request.wrt]
    ports = {"s11": PORTS["s11"]} if scaled.design.end_distance else PORTS
    rows, columns = zip(*ports.values(), strict=True)

    def solve_at(discretisation: Discretisation, perturbations: Sequence[Perturbation]) -> Complexes:
        """S and its derivatives, of shape (frequencies, S-parameters, 1 + perturbations)."""
        result = scattering(scaled, discretisation, k, perturbations)
        if scaled.load and not scaled.is_closed:
            result = terminate_in_load(
                scaled.design, request.frequency, result, request.wrt[: len(perturbations)]
            )
        else:
            result = result[:, rows, columns]
        if not np.isfinite(result).all():
            raise SolverError("the solution is not finite; move the closest obstacles apart")
        return result

    def attempt(discretisation: Discretisation, previous: Complexes) -> Attempt[Discretisation, Complexes]:
        values = solve_at(discretisation, [])[..., 0]
        return Attempt(
            discretisation, values, _error_estimate(np.abs(values - previous).max(), discretisation)
        )

    discretisations = _discretisations(scaled, k.max(), accuracy, request.fidelity)
    with_derivatives = solve_at(discretisation := next(discretisations), perturbations)
    discretisation, values, error, *_ = refine(
        Attempt(discretisation, with_derivatives[..., 0]), discretisations, attempt, accuracy
    )
    if request.fidelity == "verify" and _loss_warnings(scaled):
        error += np.abs(values - solve_at(replace(discretisation, skin=None), [])[..., 0]).max()
    response.error_estimate = 0.0 if request.fidelity == "coarse" else error
    # The derivatives come from the coarsest discretisation, unless its S turned out far from the final S.
    if perturbations and np.abs(values - with_derivatives[..., 0]).max() > 100 * accuracy:
        with_derivatives = solve_at(discretisation, perturbations)
    for n, name in enumerate(ports):
        response.values[name] = values[:, n]
        if perturbations:
            response.derivatives[name] = with_derivatives[:, n, 1:]


def _add_power(response: Response, scaled: ScaledDesign, request: Request, accuracy: float) -> None:
    """Add the peak field, the breakdown power, their derivatives and their relative error to `response`."""

    def solve_at(discretisation: Discretisation, paths: Sequence[str] = ()) -> Floats:
        return peak_field(scaled, discretisation, request.frequency, paths)

    def change(field: Floats, other: Floats) -> float:
        """The relative change of the breakdown power, which is twice that of the field."""
        return 2 * np.abs(other[:, 0] / field[:, 0] - 1).max()

    def attempt(discretisation: Discretisation, previous: Floats) -> Attempt[Discretisation, Floats]:
        field = solve_at(discretisation)
        return Attempt(discretisation, field, _error_estimate(change(field, previous), discretisation))

    k_max = request.frequency.max() / scaled.guide.cutoff
    discretisations = _discretisations(scaled, k_max, accuracy, request.fidelity, with_field=True)
    first = solve_at(discretisation := next(discretisations), request.wrt)
    discretisation, field, error, *_ = refine(
        Attempt(discretisation, first), discretisations, attempt, accuracy
    )
    if request.fidelity == "verify" and _loss_warnings(scaled):
        error += change(field, solve_at(replace(discretisation, skin=None)))
    if request.fidelity != "coarse":
        response.error_estimate = max(response.error_estimate, error)
    # As for S, the derivatives come from the coarsest discretisation, unless that was far off.
    if request.wrt and change(field, first) > 100 * accuracy:
        first = solve_at(discretisation, request.wrt)
    field = np.column_stack([field[:, 0], first[:, 1:]])
    results = {"peak_field": field, "breakdown_power": breakdown_power(scaled, field, request.wrt)}
    for name, columns in results.items():
        response.values[name] = columns[:, 0]
        if request.wrt:
            response.derivatives[name] = columns[:, 1:]


def _add_resonances(
    response: Response, scaled: ScaledDesign, request: Request, window: tuple[float, float], accuracy: float
) -> None:
    """Find the resonances in `window` on a coarse discretisation, refine them and add them to `response`."""
    cutoff = scaled.guide.cutoff
    low, high = window[0] / cutoff, window[1] / cutoff
    discretisation = next(_discretisations(scaled, largest_pole_searched(high), accuracy, "coarse"))
    poles, error = find_poles(discretisation, low, high), 0.0
    if len(poles) and request.fidelity != "coarse":
        discretisations = _discretisations(scaled, 1.05 * np.abs(poles).max(), accuracy, request.fidelity)
        first = Attempt(discretisation := next(discretisations), refine_poles(discretisation, poles))
        discretisation, poles, error, *_ = refine(first, discretisations, _finer_poles, accuracy)
        if request.fidelity == "verify" and _loss_warnings(scaled):
            error += _relative_change(refine_poles(replace(discretisation, skin=None), poles), poles).max()
    response.error_estimate = max(response.error_estimate, error)

    poles = np.sort(poles[(low <= poles.real) & (poles.real <= high)])
    frequency, q = cutoff * poles.real, loaded_q(poles)
    response.values |= {"resonances": frequency, "loaded_q": q, "peak_widths": frequency / q}
    if (q > 0.99 * HIGHEST_Q).any():
        response.warnings.append(
            f"a resonance is sealed off from the port: its loaded Q is only known to exceed {HIGHEST_Q:.0e}"
        )
    if request.wrt:
        derivatives = cutoff * pole_derivatives(
            discretisation, poles, [scaled.perturbation(path) for path in request.wrt]
        )
        by_frequency, by_width = derivatives.real, 2 * derivatives.imag
        by_q = (q / frequency)[:, None] * (by_frequency - q[:, None] * by_width)
        response.derivatives |= {"resonances": by_frequency, "loaded_q": by_q, "peak_widths": by_width}


def _finer_poles(discretisation: Discretisation, previous: Complexes) -> Attempt[Discretisation, Complexes]:
    poles = refine_poles(discretisation, previous)
    error = _error_estimate(
        float((_relative_change(previous, poles) + _q_rounding_error(poles)).max()), discretisation
    )
    return Attempt(discretisation, poles, error, floor=2 * _SAFETY_FACTOR * _q_rounding_error(poles).max())


def _relative_change(previous: Complexes, poles: Complexes) -> Floats:
    """For each pole, the larger of the relative changes of its complex frequency and of its Q."""
    return np.maximum(np.abs(previous / poles - 1), np.abs(loaded_q(previous) / loaded_q(poles) - 1))


def _q_rounding_error(poles: Complexes) -> Floats:
    """The relative error of Q due to rounding: Im p is uncertain by about 1e-16 of Re p."""
    return 1e-16 * loaded_q(poles)


def _loss_warnings(scaled: ScaledDesign) -> list[str]:
    """Warn of each part that is too thin for a surface impedance to give its loss.

    If there is any such part, the whole effect of the loss is added to the error estimate.
    """
    if scaled.skin is None:
        return []
    sizes = {
        f"obstacles.{index}": body.size if body.is_post else min(body.size, body.thickness)
        for index, body in enumerate(scaled.bodies[: len(scaled.obstacles)])
        if body.metal
    }
    warnings = []
    for name, size in (sizes | {"the guide": min(scaled.skin.height, pi)}).items():
        depths = size / scaled.skin.depth
        if not depths:
            warnings.append(
                f"{name} is a foil, and the loss at a foil's edge diverges, so no loss or Q "
                "can be trusted; give its real thickness, or remove the guide's conductivity"
            )
        elif depths < _MIN_SKIN_DEPTHS:
            warnings.append(
                f"{name} is only {depths:.3g} skin depths across, so the whole loss counts as "
                "error; make it larger, check the guide's conductivity, or raise `accuracy`"
            )
    return warnings


def _load_warnings(scaled: ScaledDesign, k_max: float) -> list[str]:
    """Warn if evanescent modes reach a load that is known only by its reflection of TE10.

    The model lets such a load absorb the higher modes, which a real load need not do.
    """
    metal = [body for body in scaled.bodies if body.metal]
    if scaled.load is None or scaled.is_closed or not metal:
        return []
    order = 2 if any(body.offset for body in metal) else 3
    decay = 2 * sqrt(max(order**2 - k_max**2, 0))
    gap = scaled.planes[1] - extent(metal)[1]
    if exp(-decay * max(gap, 0)) <= _MAX_HIGHER_MODE_RETURN:
        return []
    place = (
        f"{abs(gap) / scaled.scale * 1e3:.3g} mm {'behind' if gap >= 0 else 'short of the end of'} the metal"
    )
    return [
        f"the load lies {place}, where TE{order}0 has not died away, and only its reflection of TE10 is "
        "known; raise load_distance, or expect the part to differ"
    ]
