"""One design's response: orders are raised until two successive solutions agree."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import log10, pi
from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Fidelity, Request, Response
from ..core.errors import SolverError
from ..core.refinement import Attempt, refine
from ..core.spec import Complexes, Floats
from ..materials import typical_value_warnings
from ..network.cascade import PORTS
from .bodies import ROUNDING
from .caveats import near_load, unsure_loss
from .layout import Layout, Motion
from .parts import Slab
from .plan import COARSE_DIGITS, DIGITS_STEP, Plan, make_plan
from .resonances import HIGHEST_Q, find_poles, loaded_q, pole_derivatives, reach, refine_poles
from .scattering import scattering
from .termination import terminated

if TYPE_CHECKING:
    from .device import WaveguideObstacles

RESONANCE_MEASURES = frozenset({"resonances", "loaded_q", "peak_widths"})

MAX_WAVENUMBER = 20
"""In units of the cutoff. The work grows as its fourth power."""

_MAX_UNKNOWNS = 1600
_MAX_PLANS = {"coarse": 1, "fine": 3, "verify": 5}
_MAX_DIGITS = 13.0
# The change between two plans is the coarser one's error. Doubled, it also covers slow convergence.
_SAFETY = 2.0


def solve_design(design: "WaveguideObstacles", request: Request) -> Response:
    layout = Layout(design)
    asked = np.array([*request.frequency, *(request.window or ())]) / design.guide.cutoff
    if ((asked <= 1) | (asked > MAX_WAVENUMBER)).any():
        raise SolverError(
            f"frequencies must lie between the guide's cutoff and {MAX_WAVENUMBER} times it; "
            "change them or the guide's width"
        )
    for index, body in enumerate(layout.bodies):
        if body.radius > pi / 2 + ROUNDING:
            raise SolverError(
                f"obstacles.{index}.corner_radius is over half the guide's width, so no cutter fits; lower it"
            )
    response = Response({})
    if len(request.frequency):
        _add_scattering(response, layout, request, design.accuracy)
    if request.window and request.measures & RESONANCE_MEASURES:
        _add_resonances(response, layout, request, request.window, design.accuracy)
    if request.fidelity == "verify":
        slabs = tuple(obstacle for obstacle in design.obstacles if isinstance(obstacle, Slab))
        response.warnings += unsure_loss(layout) + near_load(layout, asked.max(initial=1))
        response.warnings += typical_value_warnings(slabs)
    return response


def _plans(layout: Layout, k_max: float, accuracy: float, fidelity: Fidelity) -> Iterator[Plan]:
    """Ever finer plans: one at fidelity "coarse", else at least two."""
    bodies, count = layout.bodies, min(_MAX_PLANS[fidelity], 2)
    # A chain adds up its obstacles' errors and its resonances magnify them, so it starts finer.
    needed = log10(_SAFETY / accuracy * len(bodies) ** 1.2)
    digits = COARSE_DIGITS if count == 1 else min(max(needed, COARSE_DIGITS), 10)
    while True:
        first = [make_plan(bodies, digits + DIGITS_STEP * n, k_max, layout.skin) for n in range(count)]
        if first[-1].unknowns <= _MAX_UNKNOWNS:
            break
        digits -= DIGITS_STEP
        if digits < 2:
            raise SolverError(
                f"a group of close obstacles needs {first[-1].unknowns} unknowns, over the limit of "
                f"{_MAX_UNKNOWNS}; leave 2% of the guide's width between some of them along the guide"
            )
    yield from first
    for finer in digits + DIGITS_STEP * np.arange(count, _MAX_PLANS[fidelity]):
        if (
            finer > _MAX_DIGITS
            or (plan := make_plan(bodies, finer, k_max, layout.skin)).unknowns > _MAX_UNKNOWNS
        ):
            return
        yield plan


def _estimate(change: float, plan: Plan) -> float:
    """Two plans can agree by chance, so the estimate is never below what the finer one was sized for."""
    return _SAFETY * change + 10**-plan.digits


def _add_scattering(response: Response, layout: Layout, request: Request, accuracy: float) -> None:
    k = request.frequency / layout.guide.cutoff
    motions = [layout.motion(path) for path in request.wrt]
    ports = {"s11": PORTS["s11"]} if layout.design.end_distance else PORTS
    rows, columns = zip(*ports.values(), strict=True)

    def solved(plan: Plan, motions: Sequence[Motion]) -> Complexes:
        result = scattering(layout, plan, k, motions)
        if layout.load and not layout.is_closed:
            result = terminated(layout.design, request.frequency, result, request.wrt[: len(motions)])[
                :, None
            ]
        else:
            result = result[:, rows, columns]
        if not np.isfinite(result).all():
            raise SolverError("the solution is not finite; move the closest obstacles apart")
        return result

    def attempt(plan: Plan, previous: Complexes) -> Attempt[Plan, Complexes]:
        values = solved(plan, [])[..., 0]
        return Attempt(plan, values, _estimate(np.abs(values - previous).max(), plan))

    plans = _plans(layout, k.max(), accuracy, request.fidelity)
    sloped = solved(plan := next(plans), motions)
    plan, values, error, *_ = refine(Attempt(plan, sloped[..., 0]), plans, attempt, accuracy)
    if request.fidelity == "verify" and unsure_loss(layout):
        error += np.abs(values - solved(replace(plan, skin=None), [])[..., 0]).max()
    response.error_estimate = 0.0 if request.fidelity == "coarse" else error
    # The cheapest plan serves for the derivatives unless it proved poor.
    if motions and np.abs(values - sloped[..., 0]).max() > 100 * accuracy:
        sloped = solved(plan, motions)
    for n, name in enumerate(ports):
        response.values[name] = values[:, n]
        if motions:
            response.derivatives[name] = sloped[:, n, 1:]


def _add_resonances(
    response: Response, layout: Layout, request: Request, window: tuple[float, float], accuracy: float
) -> None:
    cutoff = layout.guide.cutoff
    low, high = window[0] / cutoff, window[1] / cutoff
    plan = next(_plans(layout, reach(high), accuracy, "coarse"))
    poles, error = find_poles(plan, low, high), 0.0
    if len(poles) and request.fidelity != "coarse":
        plans = _plans(layout, 1.05 * np.abs(poles).max(), accuracy, request.fidelity)
        first = Attempt(plan := next(plans), refine_poles(plan, poles))
        plan, poles, error, *_ = refine(first, plans, _finer_poles, accuracy)
        if request.fidelity == "verify" and unsure_loss(layout):
            error += _relative_change(refine_poles(replace(plan, skin=None), poles), poles).max()
    response.error_estimate = max(response.error_estimate, error)

    poles = np.sort(poles[(low <= poles.real) & (poles.real <= high)])
    frequency, q = cutoff * poles.real, loaded_q(poles)
    response.values |= {"resonances": frequency, "loaded_q": q, "peak_widths": frequency / q}
    if (q > 0.99 * HIGHEST_Q).any():
        response.warnings.append(
            f"a resonance is sealed off from the port: its loaded Q is only known to exceed {HIGHEST_Q:.0e}"
        )
    if request.wrt:
        slopes = cutoff * pole_derivatives(plan, poles, [layout.motion(path) for path in request.wrt])
        by_frequency, by_width = slopes.real, 2 * slopes.imag
        by_q = (q / frequency)[:, None] * (by_frequency - q[:, None] * by_width)
        response.derivatives |= {"resonances": by_frequency, "loaded_q": by_q, "peak_widths": by_width}


def _finer_poles(plan: Plan, previous: Complexes) -> Attempt[Plan, Complexes]:
    poles = refine_poles(plan, previous)
    error = _estimate(float((_relative_change(previous, poles) + _rounding(poles)).max()), plan)
    return Attempt(plan, poles, error, floor=2 * _SAFETY * _rounding(poles).max())


def _relative_change(previous: Complexes, poles: Complexes) -> Floats:
    """Of each frequency or its Q, whichever is more."""
    return np.maximum(np.abs(previous / poles - 1), np.abs(loaded_q(previous) / loaded_q(poles) - 1))


def _rounding(poles: Complexes) -> Floats:
    """The relative error of Q that no finer plan removes: Im p is uncertain by about 1e-16 of Re p."""
    return 1e-16 * loaded_q(poles)
