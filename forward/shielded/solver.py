"""Solves one shielded line at the fidelity asked for, with an error estimate and warnings.

A search solves once, at orders predicted from the geometry. A verification also solves at lower orders,
estimates the error from the difference, and raises the orders until that estimate is within `accuracy`.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.batch import Fidelity, Request, Response
from ..core.constants import C0
from ..core.errors import SolverError
from ..core.refinement import Attempt, refine
from ..guide import skin_depth
from .cross_section import CrossSection
from .line_parameters import LineParameters, discrepancy
from .matrices import LineMatrices
from .orders import ConvergenceRates, Orders

if TYPE_CHECKING:
    from .device import ShieldedLine

COARSE_TOLERANCE = 1e-3
# The orders aim at this fraction of the accuracy, because their rates hold for the capacitance, and Q and the
# derivatives converge a little later.
_TOLERANCE_FRACTION = 0.1
_SAFETY_FACTOR = 2.0
_MAX_REFINEMENTS = 4
# A skin depth above this fraction of the smallest radius or gap makes Wheeler's rule inaccurate.
_MAX_SKIN_FRACTION = 0.05

KNIFE_EDGE_WARNING = (
    "the conductor loss diverges at a slot's knife edge, so a slotted shield has no conductor Q"
)


def tolerance(design: "ShieldedLine", fidelity: Fidelity) -> float:
    """The relative error for which the orders are chosen."""
    fine = max(_TOLERANCE_FRACTION * design.accuracy, 1e-16)
    return max(fine, COARSE_TOLERANCE) if fidelity == "coarse" else fine


def compute_measures(design: "ShieldedLine", matrices: LineMatrices, names: Iterable[str]) -> Response:
    """Compute the named measures from the line's matrices, with derivatives if the matrices have any."""
    line = LineParameters(matrices, design.frequency, design.conductivity)
    if not (line.filled[0].real.diagonal() > 0).all():
        raise SolverError("the parts are too close together to solve; set a larger clearance")
    response = Response({})
    for name in names:
        response.values[name], derivatives = line.measure(name)
        if matrices.paths:
            response.derivatives[name] = derivatives
    return response


def solve_line(
    design: "ShieldedLine",
    request: Request,
    read: Callable[[Any, LineMatrices, Iterable[str]], Response] = compute_measures,
) -> Response:
    """Solve one design. A device built on the line can pass its own `read`, to compute further measures."""
    section = CrossSection.of(design)
    section.check_contacts()
    rates = ConvergenceRates.of(section)
    aim = tolerance(design, request.fidelity)
    if request.fidelity != "verify":
        orders = rates.orders(aim, request.fidelity)
        return read(design, LineMatrices(section, orders, request.wrt), request.measures)

    names = request.measures | {"capacitance", "inductance"}
    rounding = 1e-13 + 16 * np.finfo(float).eps * section.size / section.min_metal_size

    def attempt(orders: Orders, _: object = None) -> Attempt[Orders, Response]:
        lower = orders.coarser()
        response = read(design, LineMatrices(section, orders, request.wrt), names)
        rough = read(design, LineMatrices(section, lower, ()), names).values
        change = max(discrepancy(name, response.values[name], rough[name]) for name in names)
        return Attempt(
            orders, response, _SAFETY_FACTOR * rates.tail_factor(lower, orders) * change + rounding
        )

    levels = _rising_orders(rates, aim)
    # Stop if the estimate no longer halves: the orders have then reached a cap, or rounding dominates.
    _, response, error, *_ = refine(attempt(next(levels)), levels, attempt, design.accuracy, min_reduction=2)
    response.error_estimate = error
    response.warnings += _model_warnings(design, section)
    return response


def _rising_orders(rates: ConvergenceRates, aim: float) -> Iterator[Orders]:
    """Yield ever higher orders, until the caps stop them from rising."""
    total = 0
    for refinements in range(1, _MAX_REFINEMENTS + 1):
        if (orders := rates.orders(aim, "verify", refinements)).total <= total:
            return
        total = orders.total
        yield orders


def _model_warnings(design: "ShieldedLine", section: CrossSection) -> list[str]:
    warnings = []
    if design.slots and design.conductivity is not None:
        warnings.append(KNIFE_EDGE_WARNING)
    if design.frequency is None:
        return warnings
    cutoff = C0 / (2 * section.size * np.sqrt(design.eps_r))
    if design.frequency > cutoff:
        warnings.append(
            f"the filled shield carries a waveguide mode above about {cutoff / 1e9:.3g} GHz; "
            "the results are quasi-static and describe the line's own modes alone"
        )
    return warnings + skin_warnings(design, design.frequency)


def skin_warnings(design: "ShieldedLine", frequency: float) -> list[str]:
    """Warn if the skin depth at `frequency` is too large for Wheeler's rule."""
    if design.conductivity is None or design.slots:
        return []
    depth, finest = float(skin_depth(frequency, design.conductivity)), CrossSection.of(design).min_metal_size
    if not depth > _MAX_SKIN_FRACTION * finest > 0:
        return []
    return [
        f"the skin depth of {depth * 1e3:.3g} mm is not small beside the least radius or gap, "
        f"{finest * 1e3:.3g} mm, so the conductor Q is only a rough guide"
    ]
