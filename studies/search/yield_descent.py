"""Design for yield on a device's fast model, by sequential linearisation in a trust region.

Each iteration fits the model to one fixed sample of parts around the present design, and differentiates every
part's response by the design variables. A step then maximises the smoothed yield of those linearised
responses. S is linearised as a complex number, which follows the curvature of |S| far better than a
linearised margin would, so a few iterations suffice.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit, logsumexp

from ...forward.core.spec import Array, Floats
from ...objectives.goals.limit import LimitTerm
from ...objectives.parsing.variables import Space
from ...objectives.problem import Problem
from ..tolerance.design_for_yield import latin_hypercube, smoothing_width
from ..tolerance.fast_model import fast_model, offers_fast_model
from ..tolerance.pass_fail import worst_excess
from ..tolerance.tolerances import Tolerances
from .numerics.trust_region import TrustRegion, box_around

# The design that suits this many parts best has a true yield within about 1% of the highest.
_SAMPLES = 600
# The grid's density. Worst cases move from part to part, so it is denser than the search's.
_GRID_DENSITY = 2
# A limit that the tolerances barely move is smoothed over this excess, so that a step can follow it.
_MIN_WIDTH = 1e-4
# The step of the finite differences, as a share of each variable's range.
_DIFFERENCE_STEP = 1e-5
# The search ends after this many iterations, or when the next promises less than this share more yield.
_MAX_ITERATIONS, _MIN_GAIN = 12, 4e-3
# The iterations of L-BFGS for one step, and for each variable that is put on its steps.
_STEP_ITERATIONS, _ROUNDING_ITERATIONS = 30, 8
# The first trust region, in moves that change the response as much as the tolerances do.
_FIRST_RADIUS = 2.0


class LinearisedYield:
    """The logarithm of the smoothed yield near the design `cube`, from each part's linearised response.

    terms: each limit's samples of the parts.
    jacobians: their derivatives by the cube's coordinates, as (parts, variables, samples).
    widths: the excess over which each limit is smoothed.
    """

    def __init__(self, cube: Floats, terms: list[LimitTerm], jacobians: list[Array], widths: Floats) -> None:
        self.cube, self._limits, self._widths = cube, list(zip(terms, jacobians, strict=True)), widths

    def __call__(self, cube: Floats) -> tuple[float, Floats]:
        """The value and its gradient."""
        move = cube - self.cube
        terms = [replace(term, samples=term.samples + move @ jacobian) for term, jacobian in self._limits]
        worst = np.array([term.excess.max(axis=1) for term in terms]) / self._widths[:, None]
        logs = log_expit(-worst.max(axis=0))
        total = logsumexp(logs)
        by_excess = np.exp(logs - total) * np.expm1(logs)
        # Only the parts near a limit have a weight worth the cost of their Jacobians.
        is_near = np.abs(by_excess) > 1e-4 * np.abs(by_excess).max()
        gradient = np.zeros(len(cube))
        for index, (term, (_, jacobian)) in enumerate(zip(terms, self._limits, strict=True)):
            if len(rows := np.flatnonzero((worst.argmax(axis=0) == index) & is_near)):
                near = replace(term, samples=term.samples[rows], jacobian=jacobian[rows])
                at_worst = near.excess_jacobian[np.arange(len(rows)), :, near.excess.argmax(axis=1)]
                gradient += by_excess[rows] @ at_worst / self._widths[index]
        return float(total - np.log(len(logs))), gradient

    def natural_moves(self) -> Floats:
        """For each variable, the move that changes the response about as much as the tolerances do."""
        rates = np.full(len(self.cube), 1.0)
        for term, jacobian in self._limits:
            if scatter := np.sqrt(term.samples.var(axis=0).mean()):
                rates = np.maximum(rates, np.sqrt((np.abs(jacobian) ** 2).mean(axis=(0, 2))) / scatter)
        return 1 / rates

    def maximise(self, start: Floats, bounds: Floats, iterations: int) -> Floats:
        """The best design between the two rows of `bounds`."""
        scale = self.natural_moves()

        def cost(scaled: Floats) -> tuple[float, Floats]:
            value, gradient = self(start + scale * scaled)
            return -value, -scale * gradient

        limits, options = ((bounds - start) / scale).T, {"maxiter": iterations, "ftol": 1e-5}
        found = minimize(cost, 0 * start, jac=True, method="L-BFGS-B", bounds=limits, options=options)
        return np.clip(start + scale * found.x, *bounds)


class _Parts:
    """One fixed sample of deviations, solved on a fast model around any design."""

    def __init__(self, tolerances: Tolerances, rng: np.random.Generator) -> None:
        self._tolerances, self._space = tolerances, tolerances.nominal.space
        self._deviations = latin_hypercube(tolerances, _SAMPLES, rng)
        self._problem = tolerances.problem.variant("fine", worst=_GRID_DENSITY)
        self._widths: Floats | None = None

    def _at(self, cube: Floats, deviations: Floats) -> Floats:
        return self._tolerances.parts(self._space.to_points(cube[None], relaxed=True)[0], deviations)

    def model_at(self, cube: Floats) -> tuple[Problem, float] | None:
        """The model, and the logarithm of the smoothed yield on it. None if there is no model here."""
        if (self._tolerances.nominal.family.geometry(self._space.to_points(cube[None], True))[0] > 0).any():
            return None
        points = [self._at(each, self._deviations) for each in (cube, *self._neighbours(cube).values())]
        centre = self._at(cube, 0 * self._deviations[:1])[0]
        if not (model := fast_model(self._problem, centre, np.vstack(points))):
            return None
        evaluation = model.problem.evaluate(points[0])
        if not (is_solved := np.isfinite(worst_excess(evaluation))).any():
            return None
        excess = np.array([term.excess[is_solved].max(axis=1) for term in evaluation.limits])
        if self._widths is None:
            # A stop band scatters far less than a return loss. One width would leave it a needless margin.
            self._widths = np.fmax([smoothing_width(each.std()) for each in excess], _MIN_WIDTH)
        logs = log_expit(-(excess / self._widths[:, None]).max(axis=0))
        return model.problem, float(logsumexp(logs) - np.log(len(is_solved)))

    def _neighbours(self, cube: Floats) -> dict[int, Floats]:
        """For each continuous variable, the design one difference step away, towards the cube's middle."""
        steps = np.diag(np.where(cube < 0.5, _DIFFERENCE_STEP, -_DIFFERENCE_STEP))
        return {int(column): cube + steps[column] for column in np.flatnonzero(self._space.smooth)}

    def linearise(self, problem: Problem, cube: Floats) -> LinearisedYield:
        here = problem.evaluate(self._at(cube, self._deviations))
        jacobians = [
            np.zeros((_SAMPLES, len(cube), t.samples.shape[1]), t.samples.dtype) for t in here.limits
        ]
        solved: Array = here.solved
        for column, moved in self._neighbours(cube).items():
            there = problem.evaluate(self._at(moved, self._deviations))
            solved = solved & there.solved
            for jacobian, before, after in zip(jacobians, here.limits, there.limits, strict=True):
                jacobian[:, column] = (after.samples - before.samples) / (moved - cube)[column]
        terms = [replace(term, samples=term.samples[solved]) for term in here.limits]
        assert self._widths is not None
        return LinearisedYield(cube, terms, [jacobian[solved] for jacobian in jacobians], self._widths)


def designs_of_higher_yield(
    tolerances: Tolerances, start: Floats, rng: np.random.Generator, report: Callable[[float], None]
) -> list[Floats] | None:
    """Designs in the unit cube, on their steps, that improve on `start`, the best first.

    Returns None if the device has no fast model there. `report` is told the share of the work done.
    """
    if not offers_fast_model(tolerances.problem) or not tolerances.nominal.space.smooth.any():
        return None
    parts = _Parts(tolerances, rng)
    if not (first := parts.model_at(start)):
        return None
    linear, value = parts.linearise(first[0], start), first[1]
    accepted, moves = [linear], linear.natural_moves() * tolerances.nominal.space.smooth
    region = TrustRegion(_FIRST_RADIUS * moves.max(), moves / moves.max(), 0 * moves)
    for iteration in range(_MAX_ITERATIONS):
        report(iteration / _MAX_ITERATIONS)
        cube = linear.maximise(linear.cube, box_around(linear.cube, region.half_widths()), _STEP_ITERATIONS)
        promised = linear(cube)[0] - linear(linear.cube)[0]
        if promised < _MIN_GAIN:
            break
        found = parts.model_at(cube)
        ratio = (found[1] - value) / promised if found else -1.0
        region.resize_by_ratio(cube - linear.cube, ratio)
        if found and ratio > 0:
            linear, value = parts.linearise(found[0], cube), found[1]
            accepted = [linear, accepted[0]]
    space, better = tolerances.nominal.space, []
    for each in accepted:
        cube = _on_steps(each, space)
        if not np.array_equal(cube, start) and (found := parts.model_at(cube)) and found[1] > first[1]:
            better.append((found[1], cube))
    return [cube for _, cube in sorted(better, key=lambda pair: -pair[0])]


def _on_steps(linear: LinearisedYield, space: Space) -> Floats:
    """Round the stepped variables in turn, the coarsest first, and let the others make up for each."""
    cube, moves, steps = linear.cube, linear.natural_moves(), space.cube_steps()
    bounds = box_around(cube, np.maximum(moves, steps) * space.smooth)
    for column in sorted(space.stepped, key=lambda column: -steps[column] / moves[column]):
        cube = cube.copy()
        cube[column] = bounds[0, column] = bounds[1, column] = space.snap(cube[None])[0, column]
        if (bounds[0] < bounds[1]).any():
            cube = linear.maximise(cube, bounds, _ROUNDING_ITERATIONS)
    return cube
