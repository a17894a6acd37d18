"""Finds the other solutions of a fit that its data cannot rule out.

A search keeps and converges only its best designs, so the rivals are sought afresh: Gauss–Newton descents
from many starts on a few of the samples, and then from the most promising ends on all of them.

The noise is taken as normal, with an unknown variance for each goal. The likelihood then falls as the misfit
M = Π Sᵢ^(nᵢ/N) rises, where Sᵢ is the sum of a goal's nᵢ squared residuals and N = Σ nᵢ. A solution is ruled
out by the likelihood-ratio test in its F form, if M/M_best > 1 + k·p·F(p, ν)/ν. There p is the number of
variables, ν the residual degrees of freedom, F the quantile of the F distribution at `CONFIDENCE`, and k the
factor by which correlated residuals raise a variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from ...forward.core.spec import Array, Floats
from ...objectives.problem import Problem
from ...objectives.problem.sampling import StateGrid
from ...objectives.verification.fit_residuals import (
    NEGLIGIBLE_RESIDUAL,
    data_grids,
    seconds_per_point,
    solve_residuals,
)
from ...objectives.verification.standard_errors import FitUncertainty, estimate_uncertainty
from ..search.numerics.descent import Quadratic, Schedule, StepRule, descend

CONFIDENCE = 0.99
# The number of starts, which is several for each minimum of a slab that is tens of wavelengths thick. There
# are fewer if the descents would take longer than this by the device's cost formula.
_STARTS, _SECONDS = 1024, 10.0
# The first descents use this many samples of each goal, and a few more for each variable.
_SCREENING_SAMPLES, _SAMPLES_PER_VARIABLE = 24, 4
# The steps of each descent. No start is stopped for being worse than the others.
_SCREENING = Schedule(steps=25, first_halving=25, tolerance=1e-4)
_POLISHING = Schedule(steps=100, first_halving=100, tolerance=1e-8)
# A short first step keeps a descent in the valley in which it starts.
_RULE = StepRule(is_corrected=False, first_radius=0.02)
# The most ends that are polished, and the distance in the unit cube within which two ends are the same.
_MAX_POLISHED, _SAME_END = 64, 2e-3
# Where the misfit is nearly flat, a few samples may not show one of its minima. So this many of the starts
# descend on all the samples too.
_UNSCREENED = 32
# A misfit below this share of the reported one has half its residuals. The reported errors then say nothing,
# since a poor fit inflates them until they cover every other solution.
_MUCH_BETTER = 0.25
# A goal needs this many more residuals than there are variables to show its own noise.
_MIN_SPARE_RESIDUALS = 5
# The most entries of the Jacobians that are held at once.
_MAX_ENTRIES = 2_000_000


class FitSolution(NamedTuple):
    """A least-squares solution. `residual_ratio` is its rms residual divided by that of the reported fit."""

    point: Floats
    uncertainty: FitUncertainty
    residual_ratio: float


class Rivals(NamedTuple):
    """The solutions, best first, that the data allow and the reported standard errors do not cover.

    starts: the number of descents, which is 0 if the solver is too slow for any.
    is_thorough: whether there was time for all the starts, and every promising end was polished.
    rule_out_reported: whether the data rule out the reported values.
    """

    solutions: Sequence[FitSolution] = ()
    starts: int = 0
    is_thorough: bool = False
    rule_out_reported: bool = False


class _Misfit:
    """The misfit M on some of the data, as a function of positions in the unit cube."""

    def __init__(self, problem: Problem, grids: Sequence[StateGrid]) -> None:
        self.problem, self.grids = problem, grids

    def __call__(self, cube: Floats) -> Quadratic:
        entries = 2 * cube.size * sum(len(grid.frequency) for grid in self.grids)
        chunks = np.array_split(cube, min(1 + entries // _MAX_ENTRIES, len(cube)))
        return Quadratic(*map(np.concatenate, zip(*map(self._solve, chunks), strict=True)))

    def _solve(self, cube: Floats) -> Quadratic:
        space = self.problem.space
        goals = solve_residuals(self.problem, self.grids, space.to_points(cube, relaxed=True))[0]
        residuals = [goal.residuals.reshape(len(cube), -1) for goal in goals]
        jacobians = [
            goal.jacobian.reshape(*r.shape, space.smooth.sum())
            for goal, r in zip(goals, residuals, strict=True)
        ]
        if min(r.shape[1] for r in residuals) < space.size + _MIN_SPARE_RESIDUALS:
            residuals, jacobians = [np.hstack(residuals)], [np.hstack(jacobians)]
        total = sum(r.shape[1] for r in residuals)
        logarithm, gradient, hessian = np.zeros(len(cube)), np.zeros(1), np.zeros(1)
        for r, jacobian in zip(residuals, jacobians, strict=True):
            squares, share = (r**2 + NEGLIGIBLE_RESIDUAL**2).sum(axis=1), r.shape[1] / total
            weighted = jacobian.mT * (2 * share / squares)[:, None, None]
            logarithm += share * np.log(squares)
            gradient, hessian = gradient + (weighted @ r[..., None])[..., 0], hessian + weighted @ jacobian
        value = np.exp(logarithm)
        is_solved = np.isfinite(value) & np.isfinite(hessian).all(axis=(1, 2))
        return Quadratic(
            np.where(is_solved, value, np.inf),
            np.where(is_solved[:, None], value[:, None] * gradient, 0.0),
            np.where(is_solved[:, None, None], value[:, None, None] * hessian, 0.0),
        )

    def minima(self, starts: Floats, schedule: Schedule) -> tuple[Floats, Floats]:
        """Descend from each start. Return the ends that could be solved, best first, and their misfits."""
        smooth = self.problem.space.smooth
        ends, values = descend(self, starts, ~smooth, _RULE, schedule, columns=np.flatnonzero(smooth))
        order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
        return ends[order], values[order]


def find_rivals(problem: Problem, point: Floats, fit: FitUncertainty, known: Sequence[Floats] = ()) -> Rivals:
    """Find the rivals of the reported `point`, whose errors are `fit`. `known` are other good points."""
    space = problem.space
    screening = data_grids(problem, point, _SCREENING_SAMPLES + _SAMPLES_PER_VARIABLE * space.size)
    count = min(int(_SECONDS / seconds_per_point(problem, screening) / _SCREENING.steps), _STARTS)
    if count < 2:
        return Rivals()
    given = space.to_cube(np.array([point, *known]))
    starts = np.vstack([given, space.sample(np.random.default_rng(0), max(count - len(given), 0))])
    misfit = _Misfit(problem, data_grids(problem, point))
    # The polishing gets as much time again, and a descent from a screened end takes about as many steps.
    affordable = int(_SECONDS / seconds_per_point(problem, misfit.grids) / _SCREENING.steps)
    starts = space.snap(starts[:count], relaxed=True)
    with np.errstate(all="ignore"):
        ends = _Misfit(problem, screening).minima(starts, _SCREENING)[0]
        ends = _distinct_ends(problem, ends[_is_allowed(problem, ends)], fit)
        promising = ends[: min(max(affordable, 2), _MAX_POLISHED)]
        unscreened = starts[: min(max(affordable - len(promising), 1), _UNSCREENED)]
        minima, values = misfit.minima(np.vstack([unscreened, promising]), _POLISHING)
        is_allowed = _is_allowed(problem, minima)
        # The reported point competes too, since a limit may keep it from the minimum beside it.
        reported = misfit(given[:1]).value[0]
    points = np.vstack([space.to_points(minima[is_allowed], relaxed=True), point])
    ratios = np.append(values[is_allowed] / reported, 1.0)
    best = estimate_uncertainty(problem, points[ratios.argmin()])
    plausible = np.flatnonzero(ratios <= ratios.min() * _largest_ratio(best, space.size))
    distance = np.abs(space.to_cube(points[ratios.argmin()]) - given[0]).max()
    if ratios.min() < _MUCH_BETTER and distance > _SAME_END and len(points) - 1 not in plausible:
        others = list(plausible)
    else:
        others = [row for row in plausible if not _covers(problem, point, fit, points[row])]
    solutions: list[FitSolution] = []
    for row in others:
        if not any(_covers(problem, each.point, each.uncertainty, points[row]) for each in solutions):
            uncertainty = estimate_uncertainty(problem, points[row])
            solutions.append(FitSolution(points[row], uncertainty, float(ratios[row] ** 0.5)))
    # If most of the polished ends are solutions, those that were left out may be too.
    has_more = len(ends) > len(promising) and len(solutions) > len(promising) / 2
    return Rivals(solutions, count, count == _STARTS and not has_more, len(others) == len(plausible))


def _largest_ratio(best: FitUncertainty, variables: int) -> float:
    """The largest misfit that the data do not rule out, as a multiple of the best solution's."""
    freedom = max(best.degrees_of_freedom, 1)
    return float(1 + best.variance_factor * variables * fdtri(variables, freedom, CONFIDENCE) / freedom)


def _is_allowed(problem: Problem, cube: Floats) -> Array:
    """Flag the positions that keep the study's limits and clearances."""
    points = problem.space.to_points(cube, relaxed=True)
    if problem.limits and len(points):
        return problem.evaluate(points).feasible
    return problem.family.geometry(points)[0].max(axis=1, initial=0.0) <= 0


def _distinct_ends(problem: Problem, ends: Floats, fit: FitUncertainty) -> Floats:
    """The ends that repeat no earlier one. Variables that the data do not determine make no difference."""
    is_compared = [fit.errors.get(name, 0.0) is not None for name in problem.names]
    reach = np.where(problem.space.smooth, _SAME_END, 0.0)[is_compared]
    kept: list[int] = []
    compared = ends[:, is_compared]
    for row, end in enumerate(compared):
        if not (np.abs(compared[kept] - end) <= reach).all(axis=1).any():
            kept.append(row)
    return ends[kept]


def differing(problem: Problem, point: Floats, fit: FitUncertainty, other: Floats) -> Array:
    """Flag the variables in which `other` has another choice, or lies outside the errors `fit` of `point`."""
    errors = [fit.errors.get(name, 0.0) for name in problem.names]
    quantile = fdtri(1, max(fit.degrees_of_freedom, 1), CONFIDENCE) ** 0.5
    reach = quantile * np.array([np.inf if error is None else error for error in errors])
    # With exact data, the errors are smaller than the precision of a descent.
    return np.abs(other - point) > reach + 1e-6 * problem.space.width * problem.space.smooth


def _covers(problem: Problem, point: Floats, fit: FitUncertainty, other: Floats) -> bool:
    return not differing(problem, point, fit, other).any()
