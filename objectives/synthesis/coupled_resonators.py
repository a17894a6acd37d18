"""Coupled-resonator theory of a monoblock, and the dimensions that give a Chebyshev response by it.

With C and E the line's capacitances, filled and in air, the block resonates at the eigenvalues of
F = (c/4l)·(E^(−1/2) C E^(−1/2))^(−1/2). Its diagonal holds each resonator's own frequency, and the couplings
are k = 2Fᵢⱼ/f₀. A tap at height h on a line of impedance Z has the external Q (π/4)·R/(Z sin²(πh/2l)).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...forward.core.batch import Batch, Request
from ...forward.core.constants import C0, EPS0
from ...forward.core.errors import SolverError
from ...forward.core.spec import Array, Floats
from ...forward.shielded import Conductor, Hole, ShieldedLine
from ..parsing.family import Family
from .filter_base import first_member
from .mask import Mask, chebyshev_values

MAX_ORDER = 12
# The start aims at this much more bandwidth, and at 3 dB more return loss, since the theory is narrow-band.
_EXTRA_WIDTH, _EXTRA_MATCH = 0.04, 0.7
# A passband that is limited by its loss alone starts no worse than 14 dB of return loss.
_LARGEST_RIPPLE = 0.2
# There are more dimensions than conditions; this pull towards the start chooses among the solutions.
_PULL = 0.02
# Closer or wider webs give the same couplings, but tilt the skirts. This weight on each neper by which a stop
# band lacks that margin makes the choice, at these shares of the band from its nearer end.
_TILT, _STOP_MARGIN, _STOP_SHARES = 0.04, 0.2, np.array([0, 0.1, 0.3, 1])
# The weight of a broken clearance, over its scale, beside the theory's errors; and the room kept from it.
_CROWDING, _ROOM = 30.0, 2e-3
_DIFFERENCE, _MOST_SOLVES, _UNSOLVED = 1e-6, 40, 1e3


class Circuit(NamedTuple):
    """Each resonator's frequency, the couplings of neighbours, and the two external Qs."""

    frequencies: Floats
    couplings: Floats
    external_q: Floats


def centre_and_width(mask: Mask) -> tuple[float, float]:
    """The passband's centre in Hz, and its width over that."""
    low, high = mask.edges
    return (low + high) / 2, 2 * (high - low) / (low + high)


def ideal_order(mask: Mask, slack: float = 0.0) -> float:
    """By the low-pass variable of quarter-wave lines, Ω ∝ cos(πf/2f₀), up to their first stop band's peak."""
    centre, width = centre_and_width(mask)

    def normalised(frequency: Floats) -> Floats:
        omega = np.cos(np.pi / 2 * frequency / centre) / math.sin(np.pi / 4 * width)
        return np.where(frequency > 2 * centre, np.nan, omega)

    return mask.least_order(normalised, slack)


def wanted_circuit(mask: Mask, order: int) -> Circuit:
    centre, width = centre_and_width(mask)
    width *= 1 + _EXTRA_WIDTH
    g = chebyshev_values(order, min(_EXTRA_MATCH * mask.ripple_factor, _LARGEST_RIPPLE))
    return Circuit(np.full(order, centre), width / np.sqrt(g[1:-2] * g[2:-1]), np.full(2, g[1] / width))


def is_in_line(block: Any) -> bool:
    """Whether two or more resonators are listed in a row, from one tap to the other."""
    last = len(block.conductors) - 1
    return last > 0 and {tap.conductor for tap in block.taps} == {0, last}


def _inverse_root(matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors / np.sqrt(values)[..., None, :]) @ vectors.swapaxes(-1, -2)


def _tuning(capacitance: Array, inductance: Array) -> tuple[Array, Array]:
    """F times 4l/c, and the matrix of impedances."""
    root = _inverse_root(np.linalg.inv(inductance) / (EPS0 * C0**2))
    speeds = _inverse_root(root @ (capacitance / EPS0) @ root)
    return speeds, root @ speeds @ root / (C0 * EPS0)


def _couplings(speeds: Array) -> Array:
    own = speeds.diagonal(0, -2, -1)
    return 2 * np.abs(speeds.diagonal(1, -2, -1)) / np.sqrt(own[..., 1:] * own[..., :-1])


def _circuits(batch: Batch[Any], capacitance: Array, inductance: Array) -> Circuit:
    """With the batch along each array's first axis."""
    speeds, impedances = _tuning(capacitance, inductance)
    length, external = batch.column("length"), []
    for index, tap in enumerate(batch.device.taps):
        share = np.sin(np.pi / 2 * batch.column(f"taps.{index}.height") / length) ** 2
        external.append(batch.column("impedance") / (impedances[:, tap.conductor, tap.conductor] * share))
    own = speeds.diagonal(0, 1, 2) * C0 / (4 * length[:, None])
    return Circuit(own, _couplings(speeds), np.pi / 4 * np.column_stack(external))


def reached_circuit(block: Any) -> Circuit:
    line = block.solve(measures=["capacitance", "inductance"]).values
    return Circuit(
        *(a[0] for a in _circuits(Batch(block), line["capacitance"][None], line["inductance"][None]))
    )


def strongest_coupling(block: Any, web: float) -> float:
    """That of two of the block's conductors with the best air hole between them, `web` from each."""
    radius, y, couplings = block.conductors[0].radius, block.height / 2, []
    for hole in np.linspace(0.1, 1, 10) * (y - web):
        x = y + radius + web + hole
        pair = ShieldedLine(
            width=2 * x,
            height=block.height,
            eps_r=block.eps_r,
            conductors=tuple(Conductor(x=place, y=y, radius=radius) for place in (y, 2 * x - y)),
            holes=(Hole(x=x, y=y, radius=hole),),
            accuracy=1e-3,
        )
        couplings.append(abs(float(pair.solve(measures=["k"]).values["k"])))
    return max(couplings)


class _Fit:
    """How far the block at a point of the cube is from the theory."""

    def __init__(self, family: Family, mask: Mask, start: Floats) -> None:
        self._family, self._member, self._start = family, first_member(family), start
        self._wanted = wanted_circuit(mask, len(self._member.device.at("conductors")))
        self._width, self.free = centre_and_width(mask)[1], np.flatnonzero(family.space.smooth)
        centre = centre_and_width(mask)[0]
        stops = sorted(
            (near + share * (far - near), math.hypot(1, band.reflection))
            for band in mask.stops
            if band.low < 2 * centre
            for near, far in [
                (band.low, min(band.high, 2 * centre)) if band.low > centre else (band.high, band.low)
            ]
            for share in _STOP_SHARES
        )
        self._stops, self._rejections = np.reshape(stops, (-1, 2)).T
        self._last: tuple[bytes, Floats] | None = None

    def cube(self, values: Floats) -> Floats:
        cube = self._start.copy()
        cube[self.free] = values
        return cube

    def errors(self, values: Floats) -> Floats:
        """There, and then a small step further along each variable. One solve gives them all."""
        if self._last is None or self._last[0] != values.tobytes():
            self._last = values.tobytes(), self._errors(values)
        return self._last[1]

    def steps(self, values: Floats) -> Floats:
        return np.where(values < 0.5, _DIFFERENCE, -_DIFFERENCE)

    def _errors(self, values: Floats) -> Floats:
        cubes = np.array([self.cube(row) for row in (values, *(values + np.diag(self.steps(values))))])
        points = self._family.space.to_points(cubes, relaxed=True)
        (crowding, solvable), batch = self._family.geometry(points), self._member.batch(points)
        wanted, paths = self._wanted, tuple(batch.values)
        names = ["capacitance", "inductance", *["s21"] * bool(len(self._stops))]
        request = Request(self._stops, frozenset(names), paths, fidelity="fine")
        pull = _PULL * (cubes - self._start)
        try:
            if not solvable[0]:
                raise SolverError("the parts overlap")
            line = batch.device.solve_batch(batch.take(np.array([0])), request).row(0)
        except SolverError:
            count = sum(map(len, (*wanted, self._stops, crowding[0], pull[0])))
            return np.full((len(cubes), count), _UNSOLVED)
        moves = np.array([batch.values[path] - batch.values[path][0] for path in paths])
        moved = {
            name: line.values[name] + np.moveaxis(line.derivatives[name] @ moves, -1, 0) for name in names
        }
        found = _circuits(batch, moved["capacitance"], moved["inductance"])
        leaks = np.abs(moved.get("s21", np.empty((len(cubes), 0)))) * self._rejections
        return np.hstack(
            [
                np.log(found.frequencies / wanted.frequencies) * 2 / self._width,
                np.log(found.couplings / wanted.couplings + 1e-3),
                np.log(found.external_q / wanted.external_q),
                _TILT * np.log(np.maximum(leaks * math.exp(_STOP_MARGIN), 1)),
                _CROWDING * np.maximum(crowding + _ROOM, 0),
                pull,
            ]
        )


def synthesised_start(family: Family, mask: Mask, hole_share: float = 1.0) -> Floats | None:
    """From the study's own start, or from the roomiest design if its parts are too close there.

    `hole_share` first shrinks the holes towards their least radius.
    """
    from scipy.optimize import least_squares

    space = family.space
    cubes = np.vstack([space.start(), space.sample(np.random.default_rng(0), 256)])
    cubes = np.where(space.smooth, cubes, space.to_cube(family.reference))
    crowding = family.geometry(space.to_points(cubes, relaxed=True))[0].max(axis=1)
    start = cubes[0 if crowding[0] <= 0 else crowding.argmin()]
    slots = first_member(family).slots.items()
    radii = [slot for path, slot in slots if path.startswith("holes.") and path.endswith(".radius")]
    columns = sorted({column for slot in radii for column in slot.expression.columns if space.smooth[column]})
    start[columns] *= hole_share
    fit = _Fit(family, mask, start)
    values = np.clip(start[fit.free], 1e-4, 1 - 1e-4)
    if fit.errors(values)[0, 0] == _UNSOLVED:
        return None
    found = least_squares(
        lambda at: fit.errors(at)[0],
        values,
        lambda at: (fit.errors(at)[1:] - fit.errors(at)[0]).T / fit.steps(at),
        bounds=(0, 1),
        ftol=1e-2,
        max_nfev=_MOST_SOLVES,
    )
    return fit.cube(found.x)
