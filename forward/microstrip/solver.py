"""Solves a microstrip as a ladder network of dispersive, lossy lines, with a capacitance at each step."""

from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Request, Response
from ..core.constants import C0
from ..core.errors import SolverError
from ..core.spec import Floats
from ..guide import skin_depth
from ..network.ladder import Elements
from ..network.sectioned_line import solve_sections
from . import formulas

if TYPE_CHECKING:
    from .device import MicrostripLine

APPROXIMATE = (
    "the microstrip model is approximate: closed forms without radiation, coupling between sections, metal "
    "thickness or a housing; confirm the design on a field solver before it is made"
)
# The fit of the impedance's dispersion has a pole near ε_eff = 1.02, so it is phased out as ε_r falls through
# this range.
LOW_EPS_RANGE = (1.1, 1.3)


class MicrostripModel:
    """The equivalent circuit of a microstrip line, from the closed forms in `formulas`."""

    def __init__(self, line: "MicrostripLine", frequency: Floats) -> None:
        height, eps, widths = line.substrate.height, line.substrate.eps_r, line.widths()
        u, fh, omega = widths / height, frequency[:, None] * height * 1e-6, 2 * np.pi * frequency[:, None]
        static, static_impedance, filling = (
            line.indices() ** 2,
            line.impedances(),
            formulas.filling(u, eps, fh),
        )
        effective = 1 + filling * (eps - 1)
        impedance = static_impedance * np.ones_like(fh)
        if weight := float(np.interp(eps, LOW_EPS_RANGE, (0, 1))):
            with np.errstate(invalid="ignore"):
                impedance *= formulas.impedance_dispersion(u, eps, fh, static, effective) ** weight
        if not np.isfinite(impedance).all():
            raise SolverError("the microstrip formulas fail this far out of range; use a thinner substrate")

        # Loss multiplies the series impedance per length by `series`², and the shunt admittance by `shunt`².
        beta, series = omega * np.sqrt(effective) / C0, np.ones(1)
        shunt = np.sqrt(1 - 1j * line.substrate.tan_delta * eps * filling / effective)
        if line.conductivity is not None:
            surface = 1 / (line.conductivity * skin_depth(frequency[:, None], line.conductivity))
            resistance = 2 * surface * formulas.current_distribution(impedance) / widths
            series = np.sqrt(1 - 1j * resistance / (beta * impedance))

        # A step's capacitance is that of the wider strip's open end, times 1 − w_narrow/w_wide.
        ends = formulas.open_end(u, eps, static) * height * np.sqrt(static) / (C0 * static_impedance)
        steps = np.where(u[:-1] > u[1:], ends[:-1] * (1 - u[1:] / u[:-1]), ends[1:] * (1 - u[:-1] / u[1:]))
        zeros = np.zeros((len(frequency), len(u) + 1))
        self.elements = Elements(
            np.log(impedance / line.impedance * series / shunt),
            beta * line.lengths() * series * shunt,
            1j * omega[..., None] * line.impedance * np.diag(np.pad(steps, 1)),
            zeros,
            zeros,
        )

    def shunt_derivative(self, section: int) -> None:
        """The steps of this model do not interact, so they do not depend on the lengths."""


def solve_microstrip(line: "MicrostripLine", request: Request) -> Response:
    response = solve_sections(line, request, MicrostripModel)
    response.warnings = [APPROXIMATE, *line.range_warnings()] if request.fidelity == "verify" else []
    return response
