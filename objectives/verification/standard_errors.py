"""Estimates the standard errors of design variables that were fitted to measured data.

The model is linearised about the fitted point, at the data's own frequencies, and that weighted linear
least-squares problem is solved by singular value decomposition (SVD). The noise is estimated from the
residuals. A `match` need not be a least-squares fit, so the distance from the least-squares solution is added
to each error in quadrature. The null space and the correlations show which variables the data cannot
determine or tell apart.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from ...forward.core.errors import SolverError
from ...forward.core.spec import Array, Floats
from ..problem import Problem
from .fit_residuals import NEGLIGIBLE_RESIDUAL, GoalResiduals, data_grids, solve_residuals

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


@dataclass
class FitUncertainty:
    """How well the data determine the fitted variables.

    errors: each variable's standard error in SI units, or None if the data do not determine the variable.
    indistinct: the groups of variables that the data cannot tell apart.
    variance_factor: the largest factor by which correlated residuals raise a goal's variance.
    """

    errors: dict[str, float | None]
    degrees_of_freedom: int = 0
    indistinct: list[list[str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    variance_factor: float = 1.0


def estimate_uncertainty(problem: Problem, point: Floats) -> FitUncertainty:
    """Estimate the standard errors of the smooth variables at the fitted `point`."""
    names = [variable.name for variable in problem.space.variables if variable.is_smooth]
    unknown = FitUncertainty(dict.fromkeys(names))
    try:
        with np.errstate(all="ignore"):
            blocks, failures = solve_residuals(problem, data_grids(problem, point), point[None])
        if failures:
            raise SolverError(failures[0])
    except SolverError as error:
        return replace(unknown, warnings=[f"the fit has no standard errors: {error}"])
    if not all(np.isfinite(each.jacobian).all() and np.isfinite(each.residuals).all() for each in blocks):
        return replace(unknown, warnings=["the fit has no standard errors: a residual is not finite"])
    count = sum(each.residuals.size - each.nuisance_count for each in blocks)
    if count <= len(names):
        warning = (
            "the data give no standard errors, since they are too few to tell the values apart, or from "
            "their noise; match more frequencies of the data, or fix some values"
        )
        return replace(unknown, warnings=[warning])
    if not names:
        factors = [_variance_factor(each.residuals[0]) for each in blocks]
        return FitUncertainty({}, count, variance_factor=max(factors))
    smooth = problem.space.smooth
    fit = _summarise(_LeastSquares(blocks), names, problem.space.width[smooth], point[smooth])
    cube = problem.space.to_cube(point)[smooth]
    if on_bound := [
        name for name, at in zip(names, cube, strict=True) if fit.errors[name] and not 0 < at < 1
    ]:
        fit.warnings.append(
            f"the fit rests on a bound of {join_names(on_bound)}; widen the range if it can be wider"
        )
    return fit


def _variance_factor(residuals: Floats) -> float:
    """The factor by which a pattern in a goal's residuals, of shape (parts, samples), raises a variance.

    Correlated samples carry less information. The factor is that of a first-order autoregression, or 1 if
    the residuals could be noise.
    """
    if np.mean(residuals**2) <= NEGLIGIBLE_RESIDUAL**2:
        return 1.0
    autocorrelation = (residuals[:, 1:] * residuals[:, :-1]).sum() / (residuals**2).sum()
    if autocorrelation <= min(_AUTOCORRELATION_SIGMAS / residuals.size**0.5, 0.8):
        return 1.0
    return float(min((1 + autocorrelation) / (1 - autocorrelation), residuals.size))


class _LeastSquares:
    """The weighted least-squares solution of the linearised fit, in the unit cube.

    step: the step from the fitted point to the least-squares solution.
    covariance: the covariance matrix of that solution.
    degrees_of_freedom: the residual degrees of freedom.
    null_projector: projects onto the Jacobian's null space, the directions that change no residual.
    autocorrelated: the name and `_variance_factor` of each goal whose residuals show a pattern.
    """

    def __init__(self, blocks: list[GoalResiduals]) -> None:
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
            factor = _variance_factor(remainder[block_of == index].reshape(each.residuals.shape[1:]))
            variances[block_of == index] *= factor
            if factor > 1:
                self.autocorrelated.append((each.name, factor))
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
            f"the data cannot tell {join_names(group)} apart, since a change in one makes up for another; "
            "fix one, or add other data"
        )
    if undetermined := [
        names[k] for k in np.flatnonzero(is_undetermined) if not any(k in group for group in groups)
    ]:
        fit.warnings.append(
            f"the data do not determine {join_names(undetermined)}; fix it, or add other data"
        )
    fit.variance_factor = max((factor for _, factor in linear.autocorrelated), default=1.0)
    for name in dict(linear.autocorrelated):
        fit.warnings.append(
            f"{name}: what is left over is a pattern and not noise, so the model or the calibration is "
            "off. The standard errors are widened for that, but may still be too small"
        )
    return fit


def join_names(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
