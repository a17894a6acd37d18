"""Solves a coaxial line as a ladder network.

Each section is a TEM line. The evanescent modes at the steps act as a capacitance matrix, which `steps`
computes. For a verification, the number of basis functions is raised until S has converged.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Request, Response
from ..core.constants import C0, EPS0, MU0
from ..core.refinement import Attempt, refine
from ..core.spec import Array, Floats
from ..guide import skin_depth
from ..network.cascade import PORTS
from ..network.ladder import Elements, SolvedLadder
from ..network.sectioned_line import solve_sections
from .steps import Region, StepCapacitances

if TYPE_CHECKING:
    from .device import CoaxialLine

# The number of basis functions on each aperture, at each level of refinement.
LEVELS = (4, 6, 9, 13, 19, 28)
# The error in S that each level usually leaves in a filter.
_USUAL_ERRORS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 0.0)
# The error estimate is this multiple of the change in S from the level before.
_SAFETY = 2.0


class CoaxialModel:
    """The equivalent circuit of a coaxial line, with `functions` basis functions on each aperture."""

    is_dual = False

    def __init__(self, line: "CoaxialLine", frequency: Floats, functions: int) -> None:
        self._radius = radius = line.outer_diameter / 2
        inner, lengths = line.diameters() / line.outer_diameter, line.lengths()
        self.lengths = lengths
        permittivity = np.array([each.eps_r * (1 - 1j * each.tan_delta) for each in line.sections])
        sections = map(Region, inner[1:-1].tolist(), permittivity.tolist(), (lengths / radius).tolist())
        port, omega = Region(float(inner[0]), 1.0), 2 * np.pi * frequency[:, None]
        self._steps = StepCapacitances([port, *sections, port], omega[:, 0] * radius / C0, functions)
        self._admittance = 1j * omega[..., None] * EPS0 * radius * line.impedance

        # The metal's surface impedance is jωμ₀ times this depth.
        depth = 0 * omega + 0j
        if line.conductivity is not None:
            depth = (1 - 1j) / 2 * skin_depth(frequency[:, None], line.conductivity)
        logs = -np.log(inner)
        wall_factor = np.sqrt(1 + depth / radius * (1 + 1 / inner[1:-1]) / logs[1:-1])
        # The current also flows radially over each step's face. That adds a series impedance on the side of
        # the thinner conductor.
        faces, rise = 1j * omega * MU0 * depth / (2 * np.pi * line.impedance), -np.diff(logs)
        self.elements = Elements(
            np.log(logs[1:-1] / logs[0] * wall_factor / np.sqrt(permittivity)),
            omega / C0 * lengths * wall_factor * np.sqrt(permittivity),
            self._admittance * self._steps.capacitance,
            faces * np.maximum(rise, 0),
            faces * np.maximum(-rise, 0),
            np.zeros((len(frequency), 2)),
        )

    def ds_dlengths(self, ladder: SolvedLadder, sections: list[int]) -> Array:
        by_line = ladder.ds_dtheta() * (self.elements.angle / self.lengths)[:, None, None]
        shunts = (self._admittance * self._steps.length_derivative(k + 1) / self._radius for k in sections)
        return by_line[..., sections] + np.stack([*map(ladder.derivative_from_shunt, shunts)], axis=-1)


def usual_level(accuracy: float) -> int:
    """The index in LEVELS that usually reaches this accuracy.

    It is at least 1, so that there is a lower level from which to estimate the error.
    """
    return max(next(index for index, error in enumerate(_USUAL_ERRORS) if error <= accuracy), 1)


def solve_coaxial(line: "CoaxialLine", request: Request) -> Response:
    def solve(functions: int, asked: Request = request) -> Response:
        return solve_sections(line, asked, partial(CoaxialModel, functions=functions))

    def attempt(functions: int, previous: Response) -> Attempt[int, Response]:
        response = solve(functions)
        change = max(np.abs(response.values[name] - previous.values[name]).max() for name in PORTS)
        response.error_estimate += _SAFETY * float(change)
        return Attempt(functions, response, response.error_estimate)

    index = usual_level(line.accuracy)
    if request.fidelity != "verify" or not request.measures & PORTS.keys():
        return solve(LEVELS[0 if request.fidelity == "coarse" else index])
    first = Attempt(LEVELS[index - 1], solve(LEVELS[index - 1], replace(request, wrt=())))
    return refine(first, LEVELS[index:], attempt, line.accuracy).result
