"""Estimates the standard errors of design variables that were fitted to measured data.

The model is linearised about the fitted point, at the data's own frequencies, and that weighted linear
least-squares problem is solved by singular value decomposition (SVD). The noise is estimated from the
residuals. A `match` need not be a least-squares fit, so the distance from the least-squares solution is added
to each error in quadrature. The null space and the correlations show which variables the data cannot
determine or tell apart.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...forward.core.errors import SolverError
from ...forward.core.spec import Array, Floats
from ...forward.core.tables import Table
from ..goals.match import MatchObjective
from ..parsing.frequencies import FrequencySet
from ..problem import Problem
from ..problem.sampling import StateGrid, sample_state

# The samples are thinned so that a goal's Jacobian takes about this long, down to about this number. Using
# fewer samples only widens the errors.
_JACOBIAN_SECONDS, _MIN_SAMPLES = 5.0, 24
# A singular value below this fraction of the largest is rounding error, and belongs to the null space.
_RANK_TOLERANCE = 1e-7
# A variable is undetermined if its projection onto the null space is longer than this.
_NULL_SPACE_SHARE = 1e-3
# Two variables cannot be told apart above the first correlation. The second applies if both have a relative
# error above the third number.
_MAX_CORRELATION, _MAX_CORRELATION_IF_UNCERTAIN, _UNCERTAIN_ERROR = 0.999, 0.95, 0.1
# From this many degrees of freedom on, each sample's own residual estimates its variance, so the noise may
# vary with frequency (a heteroscedasticity-consistent estimate).
_ROBUST_DEGREES_OF_FREEDOM = 60
# Residuals are not noise if their lag-1 autocorrelation is this many standard deviations above zero.
_AUTOCORRELATION_SIGMAS = 4.0
# Residuals below this come from the digits of a file or the convergence of a search, so their pattern is
# ignored.
_NEGLIGIBLE_RESIDUAL = 1e-7


@dataclass
class FitUncertainty:
    """How well the data determine the fitted variables.

    errors: each variable's standard error in SI units, or None if the data do not determine the variable.
    indistinct: the groups of variables that the data cannot tell apart.
    """

    errors: dict[str, float | None]
    degrees_of_freedom: int = 0
    indistinct: list[list[str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _GoalResiduals(NamedTuple):
    """The residuals of one goal in one state, as real numbers.

    residuals: of shape (parts, samples), where the parts are real and imaginary, or one real part.
    jacobian: their derivatives by the smooth variables in the unit cube, along a last axis.
    nuisance_count: the degrees of freedom that the goal uses up itself: 1 for a free reference plane.
    """

    name: str
    residuals: Floats
    jacobian: Floats
    nuisance_count: int


def is_fit(problem: Problem) -> bool:
    """Whether every objective is a match to tabulated data, and at least one variable is smooth."""
    goals = [goal for goal in problem.objectives if goal.weight]
    are_tables = all(
        isinstance(goal, MatchObjective)
        and all(isinstance(target, Table) for target in goal.targets.values())
        for goal in goals
    )
    return bool(goals) and are_tables and bool(problem.space.smooth.any())


def _used_frequencies(table: Table, span: FrequencySet) -> Floats:
    """Return the table's frequencies that a goal uses: those in its band, or on each side of its points."""
    knots, slack = table.knots(), 1e-8 * span.ends[1]
    if span.is_band:
        return knots[(knots >= span.ends[0] - slack) & (knots <= span.ends[1] + slack)]
    points = np.array(span.points)
    around = np.searchsorted(knots, points + slack) - 1, np.searchsorted(knots, points - slack)
    return knots[np.unique(np.clip(around, 0, len(knots) - 1))]


def _linearise(problem: Problem, point: Floats) -> list[_GoalResiduals]:
    """Solve for the residuals and their Jacobians at the data's own frequencies.

    A sample that several goals or states use is counted once. Complex comparisons come first, so that the
    sample keeps its phase.
    """
    members, space = problem.family.subfamilies(point), problem.space
    assert not isinstance(members, str)
    goals = [goal for goal in problem.objectives if isinstance(goal, MatchObjective) and goal.weight]
    max_samples = max(
        _MIN_SAMPLES, int(_JACOBIAN_SECONDS / problem.family.device.cost(1000, "fine") * 1000 / 3)
    )
    used: dict[Table, Floats] = {}
    found = []
    for goal in sorted(goals, key=lambda goal: goal.compare == "magnitude"):
        for state, span in goal.spans.items():
            table = goal.targets[state]
            assert span is not None and isinstance(table, Table)
            frequency = np.setdiff1d(_used_frequencies(table, span), used.get(table, []))
            used[table] = np.union1d(used.get(table, []), frequency)
            low, high = members[state].device.frequency_range()
            frequency = frequency[(frequency >= low) & (frequency <= high) & (frequency > 0)]
            if not len(frequency := frequency[:: len(frequency) // max_samples + 1]):
                continue
            nodes = frequency, np.full(len(frequency), 1 / len(frequency))
            grid = StateGrid.of(state, [replace(goal, reduce="rms")], {0: nodes})
            solved = sample_state(grid, members[state], point[None], "fine", space.smooth)
            if solved.failures:
                raise SolverError(solved.failures[0])
            values, jacobian = solved.by_goal[0]
            assert jacobian is not None
            on_cube = (jacobian[0].T * space.width)[:, space.smooth]
            found.append(
                _GoalResiduals(
                    goal.name, _real_parts(values[0]), _real_parts(on_cube), goal.compare == "free_plane"
                )
            )
    return found


def _real_parts(values: Array) -> Floats:
    return np.array([values.real, values.imag]) if np.iscomplexobj(values) else values[None]


def estimate_uncertainty(problem: Problem, point: Floats) -> FitUncertainty:
    """Estimate the standard errors of the smooth variables at the fitted `point`."""
    names = [variable.name for variable in problem.space.variables if variable.is_smooth]
    unknown = FitUncertainty(dict.fromkeys(names))
    try:
        with np.errstate(all="ignore"):
            blocks = _linearise(problem, point)
    except SolverError as error:
        return replace(unknown, warnings=[f"the fit has no standard errors: {error}"])
    if not all(np.isfinite(each.jacobian).all() and np.isfinite(each.residuals).all() for each in blocks):
        return replace(unknown, warnings=["the fit has no standard errors: a residual is not finite"])
    if sum(each.residuals.size - each.nuisance_count for each in blocks) <= len(names):
        warning = (
            "the data give no standard errors, since they are too few to tell the values apart, or from "
            "their noise; match more frequencies of the data, or fix some values"
        )
        return replace(unknown, warnings=[warning])
    smooth = problem.space.smooth
    fit = _summarise(_LeastSquares(blocks), names, problem.space.width[smooth], point[smooth])
    cube = problem.space.to_cube(point)[smooth]
    if on_bound := [
        name for name, at in zip(names, cube, strict=True) if fit.errors[name] and not 0 < at < 1
    ]:
        fit.warnings.append(
            f"the fit rests on a bound of {_join_names(on_bound)}; widen the range if it can be wider"
        )
    return fit


class _LeastSquares:
    """The weighted least-squares solution of the linearised fit, in the unit cube.

    step: the step from the fitted point to the least-squares solution.
    covariance: the covariance matrix of that solution.
    degrees_of_freedom: the residual degrees of freedom.
    null_projector: projects onto the Jacobian's null space, the directions that change no residual.
    autocorrelated: the names of the goals whose residuals show a pattern, and so are not just noise.
    """

    def __init__(self, blocks: list[_GoalResiduals]) -> None:
        jacobian = np.vstack([each.jacobian.reshape(each.residuals.size, -1) for each in blocks])
        residuals = np.concatenate([each.residuals.ravel() for each in blocks])
        block_of = np.repeat(np.arange(len(blocks)), [each.residuals.size for each in blocks])
        nuisance_count = np.array([each.nuisance_count for each in blocks])
        noise = np.ones(len(blocks))
        # Iteratively reweighted least squares: each pass estimates each goal's noise, which weights the next.
        for _ in range(3):
            weights = 1 / noise[block_of]
            norms = np.linalg.norm(jacobian * weights[:, None], axis=0)
            norms = np.where(norms > _RANK_TOLERANCE**2 * norms.max(), norms, np.inf)
            left, singular, right = np.linalg.svd(jacobian * weights[:, None] / norms, full_matrices=False)
            kept = singular > _RANK_TOLERANCE * singular[0]
            pseudoinverse = (right[kept].T / singular[kept] / norms[:, None]) @ left[:, kept].T * weights
            self.step = -pseudoinverse @ residuals
            # `free` is 1 minus a sample's leverage: its share of the residual degrees of freedom.
            remainder, free = residuals + jacobian @ self.step, 1 - (left[:, kept] ** 2).sum(axis=1)
            counts, squares = (
                np.bincount(block_of, free) - nuisance_count,
                np.bincount(block_of, remainder**2),
            )
            pooled = squares.sum() / counts.sum()
            # A goal with too few degrees of freedom to estimate its own noise takes the pooled estimate.
            noise = np.sqrt(np.where(counts >= 5, squares / np.maximum(counts, 5), pooled)) + 1e-15
        self.degrees_of_freedom = round(counts.sum())
        self.null_projector = right[~kept].T @ right[~kept]
        variances = (
            remainder**2 / np.maximum(free, 0.05)
            if self.degrees_of_freedom >= _ROBUST_DEGREES_OF_FREEDOM
            else noise[block_of] ** 2
        )
        self.autocorrelated = []
        for index, each in enumerate(blocks):
            own = remainder[block_of == index].reshape(each.residuals.shape)
            autocorrelation = (own[:, 1:] * own[:, :-1]).sum() / ((own**2).sum() + 1e-300)
            threshold = min(_AUTOCORRELATION_SIGMAS / own.size**0.5, 0.8)
            if noise[index] > _NEGLIGIBLE_RESIDUAL and autocorrelation > threshold:
                self.autocorrelated.append(each.name)
                # Correlated samples carry less information. This is the factor for a first-order
                # autoregression.
                variances[block_of == index] *= min((1 + autocorrelation) / (1 - autocorrelation), own.size)
        self.covariance = (pseudoinverse * variances) @ pseudoinverse.T


def _indistinct_groups(linear: _LeastSquares, is_uncertain: Array) -> list[set[int]]:
    """Group the variables that the null space or a high correlation links, directly or through others."""
    spread = np.sqrt(np.diag(linear.covariance))
    correlation = np.abs(linear.covariance) / (np.outer(spread, spread) + 1e-300)
    groups: list[set[int]] = []
    for a, b in combinations(range(len(spread)), 2):
        threshold = _MAX_CORRELATION_IF_UNCERTAIN if is_uncertain[a] and is_uncertain[b] else _MAX_CORRELATION
        are_determined = max(linear.null_projector[a, a], linear.null_projector[b, b]) <= _NULL_SPACE_SHARE**2
        if abs(linear.null_projector[a, b]) > _NULL_SPACE_SHARE or (
            are_determined and correlation[a, b] > threshold
        ):
            joined = {a, b}.union(*(group for group in groups if group & {a, b}))
            groups = [*(group for group in groups if not group & joined), joined]
    return groups


def _summarise(linear: _LeastSquares, names: list[str], widths: Floats, values: Floats) -> FitUncertainty:
    """Convert the solution to standard errors in SI units and warnings. `widths` are the ranges' widths."""
    errors = np.hypot(np.sqrt(np.diag(linear.covariance)), linear.step)
    is_undetermined = (np.diag(linear.null_projector) > _NULL_SPACE_SHARE**2) | (errors > 1)
    groups = _indistinct_groups(linear, errors * widths > _UNCERTAIN_ERROR * np.abs(values))
    found = {
        name: None if is_undetermined[k] else float(errors[k] * widths[k]) for k, name in enumerate(names)
    }
    fit = FitUncertainty(
        found, linear.degrees_of_freedom, [[names[k] for k in sorted(group)] for group in groups]
    )
    for group in fit.indistinct:
        fit.warnings.append(
            f"the data cannot tell {_join_names(group)} apart, since a change in one makes up for another; "
            "fix one, or add other data"
        )
    if undetermined := [
        names[k] for k in np.flatnonzero(is_undetermined) if not any(k in group for group in groups)
    ]:
        fit.warnings.append(
            f"the data do not determine {_join_names(undetermined)}; fix it, or add other data"
        )
    for name in dict.fromkeys(linear.autocorrelated):
        fit.warnings.append(
            f"{name}: what is left over is a pattern and not noise, so the model or the calibration is "
            "off. The standard errors are widened for that, but may still be too small"
        )
    return fit


def _join_names(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
