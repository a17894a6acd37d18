"""Theory of waveguide filters of direct-coupled half-wave cavities: their order, and Cohn's synthesis.

Each junction between two cavities acts as an impedance inverter K = |S21|/(1 + |S11|). A cavity resonates
where its electrical length θ = βL − (ψ₁ + ψ₂)/2 is a multiple of π. Here L is the distance between the faces
of its two junctions, and ψ = arg(−S) is the phase of the reflection at each face. If θ changes by w across
the passband, a Chebyshev response needs Kᵢ,ᵢ₊₁ = √(wᵢ wᵢ₊₁/(4 gᵢ gᵢ₊₁)), where the ports count as w = 2.

K and ψ come from solving each junction alone. The study's own variables are fitted to these conditions by
Gauss–Newton, so the method also serves obstacles that the user has listed.
"""

import math
from typing import Any

import numpy as np

from ...forward.core.batch import Batch, Request
from ...forward.core.errors import DeviceError, SolverError
from ...forward.core.spec import Floats
from ...forward.guide import Guide
from ..goals.measures import TINY
from ..parsing.family import Family
from .filter_base import first_member
from .mask import Mask

# Above this multiple of the passband's phase constant, rejection falls towards the cavities' second
# resonance.
SPURIOUS_ONSET = 1.5
# The theory is only a narrow-band approximation, so the start aims at this fraction of extra bandwidth.
_EXTRA_BANDWIDTH = 0.02
# Obstacles that stay within this many guide wavelengths of each other form one junction, as a staggered pair
# of posts does. No cavity is so short.
_SAME_JUNCTION = 1 / 6
# The search can finish a start whose errors are this small: in nepers for K, in half passbands for tuning.
_CLOSE_ENOUGH = 0.1
# The step of the finite differences, in the unit cube, and the limit on Gauss–Newton iterations.
_DIFFERENCE_STEP, _MAX_ITERATIONS = 2e-4, 30


def centre_wavenumber(guide: Guide, mask: Mask) -> float:
    """β₀, the mean of the guide's phase constants at the passband's edges, in rad/m."""
    return float(guide.wavenumber(np.array(mask.edges)).mean())


def ideal_order(guide: Guide, mask: Mask, slack: float = 0.0, reach: float = math.inf) -> float:
    """The number of ideal cavities that the mask needs, not yet rounded up.

    The prototype's frequency is Levy's Ω ∝ sin(πβ/β₀)·β₀/β, where β₀ and the scale are chosen to make Ω = ±1
    at the passband's edges. It is 0 again at each spurious passband, where β is a multiple of β₀.

    `slack` is as in `Mask.chebyshev_order`. Frequencies at which β exceeds `reach` times β₀ are ignored.
    """
    edges = guide.wavenumber(np.array(mask.edges))

    def unscaled(beta: Floats, centre: float) -> Floats:
        return np.sin(np.pi * beta / centre) * centre / beta

    centre = min(np.linspace(edges[0], edges[1], 201), key=lambda each: abs(unscaled(edges, each).sum()))

    def to_prototype(frequency: Floats) -> Floats:
        beta = guide.wavenumber(frequency)
        omega = unscaled(beta, centre) / np.abs(unscaled(edges, centre)).mean()
        # A spurious passband may lie between two samples.
        omega[1:][np.diff(np.floor(beta / centre)) != 0] = 0
        return np.where(beta > reach * centre, np.nan, omega)

    return mask.chebyshev_order(to_prototype, slack)


def find_junctions(family: Family, wavenumber: float) -> list[list[int]]:
    """Groups the obstacles' indices into junctions, in order from port 1.

    Obstacles belong to one junction if they are close together at every one of a sample of designs.
    """
    space, member = family.space, first_member(family)
    points = space.to_points(
        np.vstack([np.full(space.size, 0.5), space.sample(np.random.default_rng(0), 16)])
    )
    points[:, family.structural] = family.reference[family.structural]
    batch, count = member.batch(points), len(member.device.at("obstacles"))
    planes = np.array([np.broadcast_to(batch.column(f"obstacles.{n}.z"), len(points)) for n in range(count)])
    return group_planes(planes, wavenumber)


def group_planes(planes: Floats, wavenumber: float) -> list[list[int]]:
    """Groups obstacles into junctions by their positions, which have the shape (obstacles, designs)."""
    junctions: list[list[int]] = []
    for index in np.argsort(planes[:, 0], kind="stable").tolist():
        if (
            junctions
            and np.abs(planes[index] - planes[junctions[-1][0]]).max()
            < _SAME_JUNCTION * 2 * np.pi / wavenumber
        ):
            junctions[-1].append(index)
        else:
            junctions.append([index])
    return junctions


class _CavityFit:
    """The least-squares problem of making the inverters and the cavities' lengths agree with the theory."""

    def __init__(self, family: Family, junctions: list[list[int]], mask: Mask) -> None:
        self._family, self._member, self._junctions = family, first_member(family), junctions
        self._frequency = np.array([mask.edges[0], mask.centre, mask.edges[1]])
        self._prototype = mask.prototype(len(junctions) - 1)
        # A symmetric filter repeats its junctions, and a change of spacing leaves them all as they were.
        self._cache: dict[Any, tuple[float, Floats]] = {}

    def _solve_junction(self, design: Any, indices: list[int], beta: Floats) -> tuple[float, Floats, Floats]:
        """Returns ln K, the positions of the junction's two faces, and ψ as (face, frequency)."""
        parts = [design.obstacles[index] for index in indices]
        planes, halves = np.array([(part.z, part.at(part.along) / 2) for part in parts]).T
        faces = np.array([(planes - halves).min(), (planes + halves).max()])
        at_origin = tuple(part.replaced({"z": round(part.z - planes.min(), 12)}) for part in parts)
        if (key := (design.guide, at_origin)) not in self._cache:
            device = design.replaced({"obstacles": at_origin})
            device.check_geometry()
            request = Request(self._frequency, frozenset({"s11", "s21", "s22"}), fidelity="coarse")
            s = device.solve_batch(Batch(device), request).row(0).values
            depths = np.abs(faces - [planes.min(), planes.max()])[:, None]
            phases = np.unwrap(np.angle(-np.array([s["s11"], s["s22"]]) * np.exp(-2j * beta * depths)))
            self._cache[key] = math.log(abs(s["s21"][1]) / (1 + abs(s["s11"][1])) + TINY), phases
        return self._cache[key][0], faces, self._cache[key][1]

    def _residuals(self, cube: Floats, half_waves: int) -> tuple[Floats, Floats]:
        """Returns each junction's error in ln K and each cavity's error in θ, and the scale of each error.

        The scale is 1 for a junction, and w/2 for a cavity. The errors are NaN if the design cannot be
        solved.
        """
        point = self._family.space.to_points(cube, relaxed=True)
        design: Any = next(self._member.batch(point[None]).designs())
        beta = design.guide.wavenumber(self._frequency)
        try:
            solved = [self._solve_junction(design, indices, beta) for indices in self._junctions]
        except (DeviceError, SolverError):
            return np.full(2 * len(self._junctions) - 1, np.nan), np.ones(2 * len(self._junctions) - 1)
        inverters, faces, phases = map(np.array, zip(*solved, strict=True))
        theta = (faces[1:, 0] - faces[:-1, 1])[:, None] * beta - (phases[:-1, 1] + phases[1:, 0]) / 2
        mean_theta = (theta[:, 0] + theta[:, 2]) / 2
        # This is the w that each cavity will have once it is tuned, kept above 0.3 of an empty half wave's.
        w = theta[:, 2] - theta[:, 0] + (half_waves * np.pi - mean_theta) * (beta[2] - beta[0]) / beta[1]
        w = (1 + _EXTRA_BANDWIDTH) * np.maximum(w, 0.3 * np.pi * (beta[2] - beta[0]) / beta[1])
        factors = np.concatenate([[2], w, [2]]) / (2 * self._prototype)
        # No obstacle has a K above 1, so the target for ln K stays just below 0.
        targets = np.minimum(np.log(factors[:-1] * factors[1:]) / 2, -0.02)
        return (
            np.concatenate([inverters - targets, mean_theta - half_waves * np.pi]),
            np.concatenate([np.ones(len(targets)), w / 2]),
        )

    def solve(self, half_waves: int) -> tuple[float, Floats]:
        """Fits cavities of this many half waves. Returns the largest scaled error and the point of the cube.

        It runs Gauss–Newton with a backtracking line search, from the middle of every range. SciPy's
        `least_squares` in its place gives starts from which the search needs more trials.
        """
        space = self._family.space
        cube = np.where(space.smooth, 0.5, space.to_cube(self._family.reference))
        errors, scales = self._residuals(cube, half_waves)
        for _ in range(_MAX_ITERATIONS):
            # Written with `not`, so that NaN also ends the loop.
            if not np.abs(errors / scales).max() > _CLOSE_ENOUGH / 10:
                break
            shifts = np.where(cube < 0.5, _DIFFERENCE_STEP, -_DIFFERENCE_STEP) * space.smooth
            shifted = [
                self._residuals(cube + shift, half_waves)[0] if shift.any() else errors
                for shift in np.diag(shifts)
            ]
            jacobian = np.nan_to_num((np.array(shifted) - errors).T / np.where(space.smooth, shifts, 1))
            step = _bounded_step(jacobian, errors, cube)
            for fraction in 0.5 ** np.arange(5):
                new_errors, new_scales = self._residuals(cube + fraction * step, half_waves)
                if new_errors @ new_errors < 0.98 * errors @ errors:
                    cube, errors, scales = cube + fraction * step, new_errors, new_scales
                    break
            else:
                break
        return float(np.nan_to_num(np.abs(errors / scales).max(), nan=np.inf)), cube


def _bounded_step(jacobian: Floats, errors: Floats, cube: Floats) -> Floats:
    """The damped least-squares step.

    It goes at most 80% of the way to a bound, since an obstacle may vanish there.
    """
    from scipy.optimize import lsq_linear

    damped = np.vstack([jacobian, 1e-3 * np.eye(len(cube))])
    target = np.concatenate([-errors, np.zeros(len(cube))])
    return lsq_linear(damped, target, (-0.8 * cube - 1e-12, 0.8 * (1 - cube) + 1e-12), method="bvls").x


def cavity_starts(family: Family, junctions: list[list[int]], mask: Mask) -> list[Floats]:
    """A list of the one best start, as a point of the unit cube. It is empty if no design could be solved.

    Cavities of two or three half waves are tried if the user's ranges leave no room for those of one.
    """
    fit, solutions = _CavityFit(family, junctions, mask), []
    for half_waves in (1, 2, 3):
        solutions.append(fit.solve(half_waves))
        if solutions[-1][0] < _CLOSE_ENOUGH:
            break
    error, cube = min(solutions, key=lambda solution: solution[0])
    return [np.clip(cube, 0, 1)] if math.isfinite(error) else []
