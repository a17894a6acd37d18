"""How well measured data fix the values that were fitted to them.

The model is linearised at the data's own samples, and the noise is taken from what is left over. A `match`
need not be least squares, so the distance from the least-squares values is added in quadrature.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...forward.core.errors import SolverError
from ...forward.core.spec import Array, Floats
from ...forward.core.tables import Table
from ..goals.match import Distance
from ..parsing.frequencies import Span
from ..problem import Problem
from ..problem.sampling import StateGrid, sample_state

# What the linearisation may cost, and the fewest samples that it takes. Fewer only widen the errors.
_SECONDS, _LEAST_SAMPLES = 5.0, 24
# Relative to the strongest combination of values; one that shows less than this is rounding.
_UNSEEN = 1e-7
# A value takes part in an unseen combination from this share on.
_INVOLVED = 1e-3
# Two values are one to the data at the first correlation, and at the second if both are this uncertain.
_LOCKED, _ENTANGLED, _VAGUE = 0.999, 0.95, 0.1
# From this many degrees of freedom on, each sample's own residual stands for its noise, which may vary.
_MANY = 60
# Neighbouring residuals this many deviations more alike than chance are no noise.
_PATTERN = 4.0
# Residuals below this are the rounding of a file or a search.
_EXACT = 1e-7


@dataclass
class Fit:
    """`errors` are in SI by variable, and None where the data do not fix one."""

    errors: dict[str, float | None]
    degrees_of_freedom: int = 0
    indistinct: list[list[str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Series(NamedTuple):
    """One goal's real residuals as (parts, samples), and their slopes on the cube along a last axis."""

    name: str
    residuals: Floats
    slopes: Floats
    absorbed: int


def is_fit(problem: Problem) -> bool:
    """Whether every objective matches tabulated data, and some value is free to follow them."""
    goals = [goal for goal in problem.objectives if goal.weight]
    are_tables = all(
        isinstance(goal, Distance) and all(isinstance(target, Table) for target in goal.targets.values())
        for goal in goals
    )
    return bool(goals) and are_tables and bool(problem.space.smooth.any())


def _samples_read(table: Table, span: Span) -> Floats:
    knots, slack = table.knots(), 1e-8 * span.ends[1]
    if span.is_band:
        return knots[(knots >= span.ends[0] - slack) & (knots <= span.ends[1] + slack)]
    points = np.array(span.points)
    around = np.searchsorted(knots, points + slack) - 1, np.searchsorted(knots, points - slack)
    return knots[np.unique(np.clip(around, 0, len(knots) - 1))]


def _series(problem: Problem, point: Floats) -> list[_Series]:
    """A sample that two goals or states read is counted once, with its phase if either reads that."""
    members, space = problem.family.members(point), problem.space
    assert not isinstance(members, str)
    goals = [goal for goal in problem.objectives if isinstance(goal, Distance) and goal.weight]
    most = max(_LEAST_SAMPLES, int(_SECONDS / problem.family.device.cost(1000, "fine") * 1000 / 3))
    used: dict[Table, Floats] = {}
    found = []
    for goal in sorted(goals, key=lambda goal: goal.compare == "magnitude"):
        for state, span in goal.spans.items():
            table = goal.targets[state]
            assert span is not None and isinstance(table, Table)
            frequency = np.setdiff1d(_samples_read(table, span), used.get(table, []))
            used[table] = np.union1d(used.get(table, []), frequency)
            low, high = members[state].device.frequency_range()
            frequency = frequency[(frequency >= low) & (frequency <= high) & (frequency > 0)]
            if not len(frequency := frequency[:: len(frequency) // most + 1]):
                continue
            nodes = frequency, np.full(len(frequency), 1 / len(frequency))
            grid = StateGrid.of(state, [replace(goal, reduce="rms")], {0: nodes})
            solved = sample_state(grid, members[state], point[None], "fine", space.smooth)
            if solved.failures:
                raise SolverError(solved.failures[0])
            values, slopes = solved.by_goal[0]
            assert slopes is not None
            on_cube = (slopes[0].T * space.width)[:, space.smooth]
            found.append(_Series(goal.name, _parts(values[0]), _parts(on_cube), goal.compare == "free_plane"))
    return found


def _parts(values: Array) -> Floats:
    return np.array([values.real, values.imag]) if np.iscomplexobj(values) else values[None]


def fit_of(problem: Problem, point: Floats) -> Fit:
    names = [variable.name for variable in problem.space.variables if variable.is_smooth]
    unknown = Fit(dict.fromkeys(names))
    try:
        with np.errstate(all="ignore"):
            series = _series(problem, point)
    except SolverError as error:
        return replace(unknown, warnings=[f"the fit has no standard errors: {error}"])
    if not all(np.isfinite(each.slopes).all() and np.isfinite(each.residuals).all() for each in series):
        return replace(unknown, warnings=["the fit has no standard errors: a residual is not finite"])
    if sum(each.residuals.size - each.absorbed for each in series) <= len(names):
        remedy = "match more frequencies of the data, or fix some values"
        fault = "they are too few to tell the values apart, or from their noise"
        return replace(unknown, warnings=[f"the data give no standard errors, since {fault}; {remedy}"])
    smooth = problem.space.smooth
    linear = _LeastSquares(series)
    fit = _judged(linear, names, problem.space.width[smooth], point[smooth])
    cube = problem.space.to_cube(point)[smooth]
    if pinned := [name for name, at in zip(names, cube, strict=True) if fit.errors[name] and not 0 < at < 1]:
        fit.warnings.append(
            f"the fit rests on a bound of {_listed(pinned)}; widen the range if it can be wider"
        )
    return fit


class _LeastSquares:
    """`step` leads to the least-squares values on the cube. `unseen` projects onto what no data show."""

    def __init__(self, series: list[_Series]) -> None:
        slopes = np.vstack([each.slopes.reshape(each.residuals.size, -1) for each in series])
        residuals = np.concatenate([each.residuals.ravel() for each in series])
        owner = np.repeat(np.arange(len(series)), [each.residuals.size for each in series])
        absorbed = np.array([each.absorbed for each in series])
        noise = np.ones(len(series))
        # Each goal's noise is learnt from one pass, and weighs it in the next.
        for _ in range(3):
            weights = 1 / noise[owner]
            sizes = np.linalg.norm(slopes * weights[:, None], axis=0)
            sizes = np.where(sizes > _UNSEEN**2 * sizes.max(), sizes, np.inf)
            left, strengths, right = np.linalg.svd(slopes * weights[:, None] / sizes, full_matrices=False)
            is_seen = strengths > _UNSEEN * strengths[0]
            inverse = (right[is_seen].T / strengths[is_seen] / sizes[:, None]) @ left[:, is_seen].T * weights
            self.step = -inverse @ residuals
            rest, free = residuals + slopes @ self.step, 1 - (left[:, is_seen] ** 2).sum(axis=1)
            counts, squares = np.bincount(owner, free) - absorbed, np.bincount(owner, rest**2)
            pooled = squares.sum() / counts.sum()
            noise = np.sqrt(np.where(counts >= 5, squares / np.maximum(counts, 5), pooled)) + 1e-15
        self.freedom = round(counts.sum())
        self.unseen = right[~is_seen].T @ right[~is_seen]
        variances = rest**2 / np.maximum(free, 0.05) if self.freedom >= _MANY else noise[owner] ** 2
        self.patterned = []
        for index, each in enumerate(series):
            own = rest[owner == index].reshape(each.residuals.shape)
            likeness = (own[:, 1:] * own[:, :-1]).sum() / ((own**2).sum() + 1e-300)
            if noise[index] > _EXACT and likeness > min(_PATTERN / own.size**0.5, 0.8):
                self.patterned.append(each.name)
                # Samples that err alike count as fewer.
                variances[owner == index] *= min((1 + likeness) / (1 - likeness), own.size)
        self.covariance = (inverse * variances) @ inverse.T


def _judged(linear: _LeastSquares, names: list[str], widths: Floats, values: Floats) -> Fit:
    spread = np.sqrt(np.diag(linear.covariance))
    errors = np.hypot(spread, linear.step)
    is_open = (np.diag(linear.unseen) > _INVOLVED**2) | (errors > 1)
    is_vague = errors * widths > _VAGUE * np.abs(values)
    correlation = np.abs(linear.covariance) / (np.outer(spread, spread) + 1e-300)
    groups: list[set[int]] = []
    for a, b in combinations(range(len(names)), 2):
        least = _ENTANGLED if is_vague[a] and is_vague[b] else _LOCKED
        is_seen = max(linear.unseen[a, a], linear.unseen[b, b]) <= _INVOLVED**2
        if abs(linear.unseen[a, b]) > _INVOLVED or (is_seen and correlation[a, b] > least):
            joined = {a, b}.union(*(group for group in groups if group & {a, b}))
            groups = [*(group for group in groups if not group & joined), joined]
    found = {name: None if is_open[k] else float(errors[k] * widths[k]) for k, name in enumerate(names)}
    fit = Fit(found, linear.freedom, [[names[k] for k in sorted(group)] for group in groups])
    for group in fit.indistinct:
        fault = "since a change in one makes up for another"
        fit.warnings.append(
            f"the data cannot tell {_listed(group)} apart, {fault}; fix one, or add other data"
        )
    if loose := [names[k] for k in np.flatnonzero(is_open) if not any(k in group for group in groups)]:
        fit.warnings.append(f"the data do not determine {_listed(loose)}; fix it, or add other data")
    for name in dict.fromkeys(linear.patterned):
        fit.warnings.append(
            f"{name}: what is left over is a pattern and not noise, so the model or the calibration is "
            "off. The standard errors are widened for that, but may still be too small"
        )
    return fit


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
