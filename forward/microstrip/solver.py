"""Solves a microstrip as a ladder of dispersive, lossy lines, joined by the planar waveguide model's steps.

A step has two effects. The current crowds towards the narrower strip, which adds the series impedances that
`steps` computes. And the wider strip's end has a fringing field, which moves the step into the narrower one.

`ladder` couples steps through shunt admittances, whereas these couple through series impedances. So the
circuit that is solved is the dual one, with voltages and currents exchanged.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Request, Response
from ..core.constants import C0, MU0
from ..core.errors import SolverError
from ..core.spec import Array, Floats
from ..guide import skin_depth
from ..network.cascade import PORTS
from ..network.ladder import Elements, SolvedLadder
from ..network.sectioned_line import solve_sections
from . import formulas
from .steps import Guides, Resolution, StepImpedances

if TYPE_CHECKING:
    from .device import MicrostripLine

# The fit of the impedance's dispersion has a pole near ε_eff = 1.02, so it is phased out as ε_r falls through
# this range.
LOW_EPS_RANGE = (1.1, 1.3)
# Every solve uses the first resolution, whose error is far below that of the model itself. The second only
# serves to estimate that error, as this multiple of the change in S.
RESOLUTION, _FINER, _SAFETY = Resolution(4, 384, 12), Resolution(7, 1536, 32), 2.0
# This resolution leaves an error of a few thousandths in S, which will do for the start of a synthesis.
ROUGH = Resolution(3, 96, 4)
# The fringing fields fill a very short narrow section. This fraction is near 1, but leaves it some length.
_MOST_LOST = 0.8
# The dual circuit has −S11, −S22 and the same S21. These delays at its ports, in radians, restore the signs.
_DUAL_PHASES = np.array([np.pi / 2, -np.pi / 2])


class MicrostripModel:
    """The dual of a microstrip line's equivalent circuit."""

    is_dual = True

    def __init__(
        self, line: "MicrostripLine", frequency: Floats, resolution: Resolution = RESOLUTION
    ) -> None:
        height, eps, widths = line.substrate.height, line.substrate.eps_r, line.widths()
        widths = (
            np.pad(widths, 1, constant_values=line.feed_width()) if line.feeds else np.pad(widths, 1, "edge")
        )
        u = widths / height
        impedance, wavenumbers, guide_widths = _strips(line, u, frequency)
        shifts, self._shifts_by_length = _step_shifts(u, eps, height, line.lengths())
        lengths = np.pad(line.lengths(), 1) + np.diff(np.pad(shifts, 1))
        self.lengths = lengths[1:-1]

        static_widths = MU0 * C0 * height / formulas.air_impedance(u)
        series = 1j * wavenumbers * impedance / line.impedance
        guides = Guides(static_widths, lengths, 2 * np.pi / guide_widths, wavenumbers, series)
        self._steps = StepImpedances(guides, line.feeds, resolution)
        # A feed is matched, so what its step's shift adds to it or takes from it is only a delay.
        self._wavenumbers = wavenumbers.copy()
        self._wavenumbers[:, [0, -1]] = wavenumbers[:, [0, -1]].real
        angles, zeros = self._wavenumbers * lengths, np.zeros((len(frequency), len(shifts)))
        self.elements = Elements(
            -np.log(impedance[:, 1:-1] / line.impedance),
            angles[:, 1:-1],
            self._steps.matrix,
            zeros,
            zeros,
            angles[:, [0, -1]] + _DUAL_PHASES,
        )

    def ds_dlengths(self, ladder: SolvedLadder, sections: list[int]) -> Array:
        by_delay = ladder.ds_ddelay()
        by_angle = np.concatenate([by_delay[..., :1], ladder.ds_dtheta(), by_delay[..., 1:]], axis=-1)
        by_guide = by_angle * self._wavenumbers[:, None, None]
        by_guide[..., 1:-1] -= self._steps.length_derivatives(ladder.voltage) / 2
        by_shift = -np.diff(by_guide, axis=-1)
        return (by_guide[..., 1:-1] + by_shift @ self._shifts_by_length)[..., sections]


def _strips(line: "MicrostripLine", u: Floats, frequency: Floats) -> tuple[Array, Array, Floats]:
    """Each strip's impedance Z, wavenumber k and planar waveguide's width, as (frequency, strip).

    That width is η₀h/(Z√ε_eff) without loss. `u` holds the strips' widths in substrate heights.
    """
    height, eps = line.substrate.height, line.substrate.eps_r
    fh = frequency[:, None] * height * 1e-6
    static, filling = formulas.static_permittivity(u, eps), formulas.filling(u, eps, fh)
    effective = 1 + filling * (eps - 1)
    impedance = formulas.static_impedance(u, eps) * np.ones_like(fh)
    if weight := float(np.interp(eps, LOW_EPS_RANGE, (0, 1))):
        with np.errstate(invalid="ignore"):
            impedance *= formulas.impedance_dispersion(u, eps, fh, static, effective) ** weight
    if not np.isfinite(impedance).all():
        raise SolverError("the microstrip formulas fail this far out of range; use a thinner substrate")

    # Loss multiplies the series impedance per length by `series`², and the shunt admittance by `shunt`².
    beta, series = 2 * np.pi * frequency[:, None] * np.sqrt(effective) / C0, np.ones(1)
    shunt = np.sqrt(1 - 1j * line.substrate.tan_delta * eps * filling / effective)
    if line.conductivity is not None:
        surface = 1 / (line.conductivity * skin_depth(frequency[:, None], line.conductivity))
        resistance = 2 * surface * formulas.current_distribution(impedance) / (u * height)
        series = np.sqrt(1 - 1j * resistance / (beta * impedance))
    widths = MU0 * C0 * height / (impedance * np.sqrt(effective))
    return impedance * series / shunt, beta * series * shunt, widths


def _step_shifts(u: Floats, eps: float, height: float, lengths: Floats) -> tuple[Floats, Floats]:
    """How far each step moves towards port 2, in metres, and the derivatives as (step, section's length).

    A step moves into the narrower strip by the wider one's open-end extension, times 1 − w_narrow/w_wide.
    The fringing fields have no room for that in a short section, so of the sum s that a section of length l
    would lose, it loses s·tanh(`_MOST_LOST`·l/s).
    """
    wider = np.maximum(u[:-1], u[1:])
    extensions = height * formulas.open_end(wider, eps, formulas.static_permittivity(wider, eps))
    shifts = -extensions * np.diff(u) / wider
    # This is 1 where a step moves into a section, as (step, section).
    into = np.eye(len(shifts), len(lengths)) * (shifts > 0)[:, None]
    into += np.eye(len(shifts), len(lengths), -1) * (shifts < 0)[:, None]
    room = np.maximum(np.abs(shifts) @ into, np.finfo(float).eps * lengths) / _MOST_LOST
    kept = np.tanh(lengths / room)
    return shifts * (1 - into @ (1 - kept)), shifts[:, None] * into * (1 - kept**2) / room


def solve_microstrip(line: "MicrostripLine", request: Request) -> Response:
    response = solve_sections(line, request, MicrostripModel, RESOLUTION.functions)
    if request.fidelity != "verify":
        return response
    if request.measures & PORTS.keys():
        model = partial(MicrostripModel, resolution=_FINER)
        finer = solve_sections(line, replace(request, wrt=()), model, _FINER.functions)
        change = max(np.abs(response.values[name] - finer.values[name]).max() for name in PORTS)
        response.error_estimate += _SAFETY * float(change)
    response.warnings = line.range_warnings()
    return response
