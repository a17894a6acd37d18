"""Cohn's synthesis of a chain of half-wave cavities, carried out on our own solver and the user's variables.

Each junction between two cavities acts as an inverter K = |S21|/(1 + |S11|). A cavity resonates where its
half round trip θ = βL − (ψ₁ + ψ₂)/2 is a multiple of π, with L between the junctions' faces and ψ = arg(−S)
at each. If θ swings by w across the passband, a Chebyshev response needs Kᵢ,ᵢ₊₁ = √(wᵢ wᵢ₊₁/(4 gᵢ gᵢ₊₁)),
where the ports count as w = 2.
"""

import math
from typing import Any

import numpy as np

from ...forward.core.batch import Batch, Request
from ...forward.core.errors import DeviceError, SolverError
from ...forward.core.spec import Floats
from ..goals.measures import TINY
from ..parsing.family import Family
from .filter_base import first_member
from .mask import Mask, chebyshev_values

# The start aims at this much more bandwidth, and at 3 dB more return loss, since the theory is narrow-band.
_EXTRA_WIDTH, _EXTRA_MATCH = 0.02, 0.7
# A passband that is limited by its loss alone starts no worse than 14 dB of return loss.
_LARGEST_RIPPLE = 0.2
# Obstacles that stay within this many guide wavelengths of each other form one junction.
_SAME_JUNCTION = 1 / 16
# In nepers of K and half passbands of tuning: the polish mends a start this close to the theory.
_CLOSE_ENOUGH = 0.1
_DIFFERENCE = 2e-4
_MOST_STEPS = 30


def junctions(family: Family, wavenumber: float) -> list[list[int]]:
    """The obstacles of each junction, from port 1."""
    space, member = family.space, first_member(family)
    points = space.to_points(
        np.vstack([np.full(space.size, 0.5), space.sample(np.random.default_rng(0), 16)])
    )
    points[:, family.structural] = family.reference[family.structural]
    batch, count = member.batch(points), len(member.device.at("obstacles"))
    planes = np.array([np.broadcast_to(batch.column(f"obstacles.{n}.z"), len(points)) for n in range(count)])
    groups: list[list[int]] = []
    for index in np.argsort(planes[:, 0], kind="stable").tolist():
        if (
            groups
            and np.abs(planes[index] - planes[groups[-1][0]]).max() < _SAME_JUNCTION * 2 * np.pi / wavenumber
        ):
            groups[-1].append(index)
        else:
            groups.append([index])
    return groups


class _Chain:
    """How far the chain at a point of the cube is from the theory. Equal junctions are solved once."""

    def __init__(self, family: Family, groups: list[list[int]], mask: Mask) -> None:
        self.family, self.member, self.groups = family, first_member(family), groups
        low, high = mask.edges
        self.frequency = np.array([low, (low + high) / 2, high])
        self.values = chebyshev_values(
            len(groups) - 1, min(_EXTRA_MATCH * mask.ripple_factor, _LARGEST_RIPPLE)
        )
        self._solved: dict[Any, tuple[float, Floats]] = {}

    def _junction(self, design: Any, group: list[int], beta: Floats) -> tuple[float, Floats, Floats]:
        """ln K, the planes of its two faces, and ψ at each face and frequency."""
        parts = [design.obstacles[index] for index in group]
        planes, halves = np.array([(part.z, part.at(part.along) / 2) for part in parts]).T
        faces = np.array([(planes - halves).min(), (planes + halves).max()])
        alone = tuple(part.replaced({"z": round(part.z - planes.min(), 12)}) for part in parts)
        if (key := (design.guide, alone)) not in self._solved:
            device = design.replaced({"obstacles": alone})
            device.check_geometry()
            request = Request(self.frequency, frozenset({"s11", "s21", "s22"}), fidelity="coarse")
            s = device.solve_batch(Batch(device), request).row(0).values
            depths = np.abs(faces - [planes.min(), planes.max()])[:, None]
            phases = np.unwrap(np.angle(-np.array([s["s11"], s["s22"]]) * np.exp(-2j * beta * depths)))
            self._solved[key] = math.log(abs(s["s21"][1]) / (1 + abs(s["s11"][1])) + TINY), phases
        return self._solved[key][0], faces, self._solved[key][1]

    def errors(self, cube: Floats, half_waves: int) -> tuple[Floats, Floats]:
        """Each junction's error in ln K and each cavity's in radians, and what each counts against."""
        point = self.family.space.to_points(cube, relaxed=True)
        design: Any = next(self.member.batch(point[None]).designs())
        beta = design.guide.wavenumber(self.frequency)
        try:
            inverters, faces, phases = map(
                np.array, zip(*(self._junction(design, g, beta) for g in self.groups), strict=True)
            )
        except (DeviceError, SolverError):
            return np.full((2, 2 * len(self.groups) - 1), np.nan)[0], np.ones(2 * len(self.groups) - 1)
        theta = (faces[1:, 0] - faces[:-1, 1])[:, None] * beta - (phases[:-1, 1] + phases[1:, 0]) / 2
        tuning = (theta[:, 0] + theta[:, 2]) / 2
        # The swing that the cavity will have once it is tuned.
        swing = theta[:, 2] - theta[:, 0] + (half_waves * np.pi - tuning) * (beta[2] - beta[0]) / beta[1]
        swing = (1 + _EXTRA_WIDTH) * np.maximum(swing, 0.3 * np.pi * (beta[2] - beta[0]) / beta[1])
        shares = np.concatenate([[2], swing, [2]]) / (2 * self.values)
        wanted = np.log(shares[:-1] * shares[1:]) / 2
        errors = np.concatenate([inverters - np.minimum(wanted, -0.02), tuning - half_waves * np.pi])
        return errors, np.concatenate([np.ones(len(wanted)), swing / 2])

    def fitted(self, half_waves: int) -> tuple[float, Floats]:
        """The worst error that is left, and the point, by Gauss–Newton from the middle of every range."""
        space = self.family.space
        cube = np.where(space.smooth, 0.5, space.to_cube(self.family.reference))
        errors, sizes = self.errors(cube, half_waves)
        for _ in range(_MOST_STEPS):
            if not np.abs(errors / sizes).max() > _CLOSE_ENOUGH / 10:
                break
            shifts = np.where(cube < 0.5, _DIFFERENCE, -_DIFFERENCE) * space.smooth
            moved = [
                self.errors(cube + shift, half_waves)[0] if shift.any() else errors
                for shift in np.diag(shifts)
            ]
            slopes = np.nan_to_num((np.array(moved) - errors).T / np.where(space.smooth, shifts, 1))
            step = _bounded_step(slopes, errors, cube)
            for shrink in 0.5 ** np.arange(5):
                found, found_sizes = self.errors(cube + shrink * step, half_waves)
                if found @ found < 0.98 * errors @ errors:
                    cube, errors, sizes = cube + shrink * step, found, found_sizes
                    break
            else:
                break
        return float(np.nan_to_num(np.abs(errors / sizes).max(), nan=np.inf)), cube


def _bounded_step(slopes: Floats, errors: Floats, cube: Floats) -> Floats:
    """The least-squares step. It goes at most part of the way to a bound, where an obstacle may vanish."""
    from scipy.optimize import lsq_linear

    size = len(cube)
    damped, target = np.vstack([slopes, 1e-3 * np.eye(size)]), np.concatenate([-errors, np.zeros(size)])
    return lsq_linear(damped, target, (-0.8 * cube - 1e-12, 0.8 * (1 - cube) + 1e-12), method="bvls").x


def synthesised_starts(family: Family, groups: list[list[int]], mask: Mask) -> list[Floats]:
    """With half-wave cavities; and with longer ones, if the user's ranges leave no room for those."""
    chain, found = _Chain(family, groups, mask), []
    for half_waves in (1, 2, 3):
        found.append(chain.fitted(half_waves))
        if found[-1][0] < _CLOSE_ENOUGH:
            break
    ranked = sorted(found, key=lambda each: each[0])
    return [np.clip(cube, 0, 1) for error, cube in ranked[:1] if math.isfinite(error)]
