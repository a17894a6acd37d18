"""Coupled-resonator theory of a monoblock filter, and the dimensions that give it a Chebyshev response.

The block is a multiconductor line of length l, shorted at one end. Let C be its capacitance matrix, and E
the same with air in place of the ceramic. The block resonates at the eigenvalues of
F = (c/4l)·(E^(−1/2) C E^(−1/2))^(−1/2). Each Fᵢᵢ is one resonator's own frequency, and the coupling
coefficients are k = 2|Fᵢⱼ|/√(Fᵢᵢ Fⱼⱼ). A tap to a port of resistance R, at height h on a line of impedance Z,
has the external Q (π/4)·R/(Z sin²(πh/2l)). The voltage of a quarter wave has the mean square 1/2, so to
first order a capacitance matrix Cₑ at the open end adds 2Cₑ/l to C.

A start is found by fitting these quantities to those of the Chebyshev prototype, by bounded least squares.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...forward.core.batch import Batch, Request
from ...forward.core.constants import C0, EPS0
from ...forward.core.errors import SolverError
from ...forward.core.spec import Array, Floats
from ...forward.monoblock import MonoblockFilter, Tap
from ...forward.monoblock.solver import END_CAPACITANCE
from ...forward.shielded import Conductor, Hole
from ..parsing.family import Family
from .filter_base import first_member
from .mask import Mask

# The theory is only a narrow-band approximation, so the start aims at this fraction of extra bandwidth.
_EXTRA_BANDWIDTH = 0.04
# The fit has more variables than conditions. This weight on the distance from its start picks one solution.
_REGULARISATION = 0.02
# Thinner or thicker webs can give the same couplings but steepen different skirts, so the fit also penalises
# a stop band that is not met with a margin. These are the weight of each neper short, and that margin.
_STOP_WEIGHT, _STOP_MARGIN = 0.04, 0.2
# Each stop band is sampled at these fractions of its width, from the end nearer to the passband.
_STOP_FRACTIONS = np.array([0, 0.1, 0.3, 1])
# The weight of a violated clearance, and the margin kept from it. Both are relative to the clearance's scale.
_CLEARANCE_WEIGHT, _CLEARANCE_MARGIN = 30.0, 2e-3
# The finite-difference step in the unit cube, the fit's budget, and the residual of an unsolvable design.
_DIFFERENCE_STEP, _MAX_SOLVES, _UNSOLVABLE = 1e-6, 40, 1e3


class ResonatorCircuit(NamedTuple):
    """Each resonator's frequency in Hz, the coupling coefficients of neighbours, and the two external Qs."""

    frequencies: Floats
    couplings: Floats
    external_q: Floats


def ideal_order(mask: Mask, slack: float = 0.0) -> float:
    """The number of quarter-wave resonators that the mask needs, not yet rounded up.

    The prototype's frequency is Ω ∝ cos(πf/2f₀). Frequencies above 2f₀, where the rejection peaks, are
    ignored. `slack` is as in `Mask.chebyshev_order`.
    """

    def to_prototype(frequency: Floats) -> Floats:
        omega = np.cos(np.pi / 2 * frequency / mask.centre) / math.sin(np.pi / 4 * mask.fractional_bandwidth)
        return np.where(frequency > 2 * mask.centre, np.nan, omega)

    return mask.chebyshev_order(to_prototype, slack)


def target_circuit(mask: Mask, order: int) -> ResonatorCircuit:
    """The Chebyshev circuit for the mask: k = w/√(gᵢ gᵢ₊₁) and Q = g₁/w, for the fractional bandwidth w."""
    w, g = mask.fractional_bandwidth * (1 + _EXTRA_BANDWIDTH), mask.prototype(order)
    return ResonatorCircuit(np.full(order, mask.centre), w / np.sqrt(g[1:-2] * g[2:-1]), np.full(2, g[1] / w))


def _inverse_root(matrices: Array) -> Array:
    """A^(−1/2) of each symmetric positive-definite matrix A."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors / np.sqrt(values)[..., None, :]) @ vectors.swapaxes(-1, -2)


def _matrix_names(block: Any) -> frozenset[str]:
    """The measures from which the block's circuit follows."""
    return frozenset(
        {"capacitance", "inductance", *([END_CAPACITANCE] if block.open_end == "fringing" else [])}
    )


def _circuits(batch: Batch[Any], matrices: Mapping[str, Array]) -> ResonatorCircuit:
    """The circuits of a batch of blocks, from their matrices. Each array's first axis is the batch."""
    length = batch.column("length")
    capacitance = matrices["capacitance"] + 2 * matrices.get(END_CAPACITANCE, 0.0) / length[:, None, None]
    air_root = _inverse_root(np.linalg.inv(matrices["inductance"]) / (EPS0 * C0**2))
    # This is F·4l/c, whose eigenvalues are the velocities of the line's modes divided by c.
    velocities = _inverse_root(air_root @ (capacitance / EPS0) @ air_root)
    impedances = air_root @ velocities @ air_root / (C0 * EPS0)
    diagonal, ratios = velocities.diagonal(0, 1, 2), []
    for index, tap in enumerate(batch.device.taps):
        sin_squared = np.sin(np.pi / 2 * batch.column(f"taps.{index}.height") / length) ** 2
        ratios.append(batch.column("impedance") / (impedances[:, tap.conductor, tap.conductor] * sin_squared))
    return ResonatorCircuit(
        frequencies=diagonal * C0 / (4 * length[:, None]),
        couplings=2 * np.abs(velocities.diagonal(1, 1, 2)) / np.sqrt(diagonal[:, 1:] * diagonal[:, :-1]),
        external_q=np.pi / 4 * np.column_stack(ratios),
    )


def circuit_of(block: Any) -> ResonatorCircuit:
    matrices = block.solve(measures=_matrix_names(block)).values
    batched = _circuits(Batch(block), {name: matrix[None] for name, matrix in matrices.items()})
    return ResonatorCircuit._make(values[0] for values in batched)


def max_coupling(block: Any, web: float) -> float:
    """The strongest coupling that an air hole can give two of the block's conductors.

    Ten sizes of hole are tried, each with `web` metres of ceramic between it and either conductor.
    """
    radius, y, couplings = block.conductors[0].radius, block.height / 2, []
    for hole in np.linspace(0.1, 1, 10) * (y - web):
        x = y + radius + web + hole
        pair = MonoblockFilter(
            width=2 * x,
            height=block.height,
            eps_r=block.eps_r,
            conductors=tuple(Conductor(x=centre, y=y, radius=radius) for centre in (y, 2 * x - y)),
            holes=(Hole(x=x, y=y, radius=hole),),
            length=block.length,
            taps=(Tap(conductor=0, height=block.length), Tap(conductor=1, height=block.length)),
            open_end=block.open_end,
            accuracy=1e-3,
        )
        couplings.append(float(circuit_of(pair).couplings[0]))
    return max(couplings)


def _stop_samples(mask: Mask) -> Floats:
    """Two rows: rising frequencies in the stop bands up to 2f₀, and the 1/|S21| that each must reach."""
    samples = []
    for band in (band for band in mask.stops if band.low < 2 * mask.centre):
        is_above = band.low > mask.centre
        near, far = (band.low, min(band.high, 2 * mask.centre)) if is_above else (band.high, band.low)
        samples += [(f, math.hypot(1, band.characteristic)) for f in near + _STOP_FRACTIONS * (far - near)]
    return np.reshape(sorted(samples), (-1, 2)).T


def _residuals(family: Family, mask: Mask, start: Floats, cubes: Floats) -> Floats:
    """The fit's residuals, in one row for each point of `cubes`.

    Only the first point is solved. The others must lie very close to it, since their matrices are
    extrapolated with the solver's derivatives.
    """
    points = family.space.to_points(cubes, relaxed=True)
    (violations, is_solvable), batch = family.geometry(points), first_member(family).batch(points)
    target = target_circuit(mask, len(batch.device.at("conductors")))
    (stops, rejections), paths = _stop_samples(mask), tuple(batch.values)
    measures = _matrix_names(batch.device) | ({"s21"} if len(stops) else set())
    try:
        if not is_solvable[0]:
            raise SolverError("the parts overlap")
        request = Request(stops, measures, paths, fidelity="fine")
        line = batch.device.solve_batch(batch.take(np.array([0])), request).row(0)
    except SolverError:
        return np.full((len(cubes), sum(map(len, (*target, stops, violations[0], start)))), _UNSOLVABLE)
    shifts = np.array([batch.values[path] - batch.values[path][0] for path in paths])
    values = {m: line.values[m] + np.moveaxis(line.derivatives[m] @ shifts, -1, 0) for m in measures}
    circuit = _circuits(batch, values)
    s21_over_limit = np.abs(values.get("s21", np.empty((len(cubes), 0)))) * rejections
    return np.hstack(
        [
            np.log(circuit.frequencies / target.frequencies) * 2 / mask.fractional_bandwidth,
            np.log(circuit.couplings / target.couplings + 1e-3),
            np.log(circuit.external_q / target.external_q),
            _STOP_WEIGHT * np.log(np.maximum(s21_over_limit * math.exp(_STOP_MARGIN), 1)),
            _CLEARANCE_WEIGHT * np.maximum(violations + _CLEARANCE_MARGIN, 0),
            _REGULARISATION * (cubes - start),
        ]
    )


def _initial_guess(family: Family, hole_scale: float) -> Floats:
    """The study's own start or, if that violates a clearance, the sampled design with the most room."""
    space = family.space
    cubes = np.vstack([space.start(), space.sample(np.random.default_rng(0), 256)])
    cubes = np.where(space.smooth, cubes, space.to_cube(family.reference))
    violations = family.geometry(space.to_points(cubes, relaxed=True))[0].max(axis=1)
    guess = cubes[0 if violations[0] <= 0 else violations.argmin()]
    slots = first_member(family).varying_fields.items()
    radii = [slot for path, slot in slots if path.startswith("holes.") and path.endswith(".radius")]
    columns = sorted({column for slot in radii for column in slot.expression.columns if space.smooth[column]})
    guess[columns] *= hole_scale
    return guess


def monoblock_start(family: Family, mask: Mask, hole_scale: float) -> Floats | None:
    """The point of the unit cube that best fits the Chebyshev circuit, or None if the fit cannot begin.

    A `hole_scale` below 1 begins the fit with the holes' radii moved towards their lower bounds.
    """
    from scipy.optimize import least_squares

    cube, free = _initial_guess(family, hole_scale), family.space.smooth

    # SciPy asks for the residuals and for their Jacobian separately, but one solve gives both.
    @lru_cache(maxsize=1)
    def linearise(*values: float) -> tuple[Floats, Floats]:
        steps = np.where(np.array(values) < 0.5, _DIFFERENCE_STEP, -_DIFFERENCE_STEP)
        cubes = np.tile(cube, (len(values) + 1, 1))
        cubes[:, free] = [values, *(values + np.diag(steps))]
        rows = _residuals(family, mask, cube, cubes)
        return rows[0], (rows[1:] - rows[0]).T / steps

    initial = np.clip(cube[free], 1e-4, 1 - 1e-4)
    if linearise(*initial)[0][0] == _UNSOLVABLE:
        return None
    cube[free] = least_squares(
        lambda values: linearise(*values)[0],
        initial,
        lambda values: linearise(*values)[1],
        bounds=(0, 1),
        ftol=1e-2,
        max_nfev=_MAX_SOLVES,
    ).x
    return cube
