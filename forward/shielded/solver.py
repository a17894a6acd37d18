"""Solves one design at the fidelity asked for, and judges how far the result can be trusted."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.batch import Fidelity, Request, Response
from ..core.constants import C0
from ..core.errors import SolverError
from ..core.refinement import Attempt, refine
from ..guide import skin_depth
from .matrices import LineMatrices
from .measures import Line, discrepancy
from .orders import Convergence, Orders
from .section import Section

if TYPE_CHECKING:
    from .device import ShieldedLine

COARSE_TOLERANCE = 1e-3
# Q and the derivatives converge a little later than the capacitance, for which the rates hold.
_MARGIN = 0.1
_SAFETY = 2.0
_MOST_REFINEMENTS = 4
_THICK_SKIN = 0.05

KNIFE_EDGE = "the conductor loss diverges at a slot's knife edge, so a slotted shield has no conductor Q"


def tolerance(design: "ShieldedLine", fidelity: Fidelity) -> float:
    """The error at which the orders aim."""
    fine = max(_MARGIN * design.accuracy, 1e-16)
    return max(fine, COARSE_TOLERANCE) if fidelity == "coarse" else fine


def read_measures(design: "ShieldedLine", matrices: LineMatrices, names: Iterable[str]) -> Response:
    line = Line(matrices, design.frequency, design.conductivity)
    if not (line.filled[0].real.diagonal() > 0).all():
        raise SolverError("the parts are too close together to solve; set a larger clearance")
    response = Response({})
    for name in names:
        response.values[name], slopes = line.measure(name)
        if matrices.paths:
            response.derivatives[name] = slopes
    return response


def solve_line(
    design: "ShieldedLine",
    request: Request,
    read: Callable[[Any, LineMatrices, Iterable[str]], Response] = read_measures,
) -> Response:
    """A device that is built on the line may `read` further measures from its matrices."""
    section = Section.of(design)
    section.check_contacts()
    convergence = Convergence.of(section)
    aim = tolerance(design, request.fidelity)
    if request.fidelity != "verify":
        orders = convergence.orders(aim, request.fidelity)
        return read(design, LineMatrices(section, orders, request.wrt), request.measures)

    names = request.measures | {"capacitance", "inductance"}
    rounding = 1e-13 + 16 * np.finfo(float).eps * section.size / section.finest_metal

    def attempt(orders: Orders, _: object = None) -> Attempt[Orders, Response]:
        lower = orders.coarser()
        response = read(design, LineMatrices(section, orders, request.wrt), names)
        rough = read(design, LineMatrices(section, lower, ()), names).values
        change = max(discrepancy(name, response.values[name], rough[name]) for name in names)
        return Attempt(orders, response, _SAFETY * convergence.tail(lower, orders) * change + rounding)

    levels = _rising_orders(convergence, aim)
    # An estimate that stops falling has met a cap on the orders, or rounding.
    _, response, error, *_ = refine(attempt(next(levels)), levels, attempt, design.accuracy, least_gain=2)
    response.error_estimate = error
    response.warnings = _model_warnings(design, section)
    return response


def _rising_orders(convergence: Convergence, aim: float) -> Iterator[Orders]:
    total = 0
    for refinements in range(1, _MOST_REFINEMENTS + 1):
        if (orders := convergence.orders(aim, "verify", refinements)).total <= total:
            return
        total = orders.total
        yield orders


def _model_warnings(design: "ShieldedLine", section: Section) -> list[str]:
    warnings = []
    if design.slots and design.conductivity is not None:
        warnings.append(KNIFE_EDGE)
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
    if design.conductivity is None or design.slots:
        return []
    depth, finest = float(skin_depth(frequency, design.conductivity)), Section.of(design).finest_metal
    if not depth > _THICK_SKIN * finest > 0:
        return []
    return [
        f"the skin depth of {depth * 1e3:.3g} mm is not small beside the least radius or gap, "
        f"{finest * 1e3:.3g} mm, so the conductor Q is only a rough guide"
    ]
