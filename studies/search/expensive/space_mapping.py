"""Space mapping: designs on the study's coarse model, and corrects that model after each real solve.

Parameter extraction finds the coarse design that responds as each real solve did. The corrected model is the
coarse one at the mapped design (input space mapping), plus the residual that the extraction left (output
space mapping), with the phases of the real reference planes. The mapping and the residual are exact at the
best real solve, and take their derivatives from the other solves.
"""

import math
from collections.abc import Callable

import numpy as np

from ....forward.core.spec import Array, Complexes, Floats
from ..numerics.program import Rank, unit_box
from ..numerics.trust_region import box_around
from .coarse import CoarseModel, CoarseModelError
from .deembedding import Deembedding
from .extraction import GOOD_FIT, Extracted, ParameterExtraction
from .extraction_responses import add_extraction_responses
from .history import SolveHistory
from .kriging_search import solve_small_moves
from .response import ResponseModel, ResponseSamples, improvement

# SQP makes the whole design on the coarse model, so it gets many iterations. Each costs coarse solves and the
# model is inexact, so its tolerance is loose.
_SQP_STEPS, _SQP_TOLERANCE = 40, 3e-4
# A correction that removes less than this share of the violation is a miss. After this many misses in a row,
# the coarse model is set aside.
_MIN_GAIN, _MAX_MISSES = 0.15, 2
# Once an objective promises less than this relative gain, the local search takes over.
_OBJECTIVE_TOLERANCE = 1e-3
# An extraction with this many times the newest one's misfit is tried again, from the newest one's mapping.
_REFIT_RATIO = 2.0
# A variable mostly maps to itself. This is the prior variance of its dependence on each other variable.
_CROSS_VARIANCE = 0.1
# The first share of the change between two extractions is noise. Solves that lie the second distance apart
# tell half as much about the mapping's derivatives.
_EXTRACTION_NOISE, _SECANT_REACH = 0.02, 0.3


class SpaceMapping:
    """Raises CoarseModelError if the coarse model fails or misleads.

    `extracted` holds the parameter extraction of each row of the history that the mapping has used.
    """

    def __init__(self, history: SolveHistory, coarse: CoarseModel) -> None:
        """Solve the coarse model's best design, unless the history has a solve already, and extract it."""
        self.history, self.coarse, self.evaluator = history, coarse, history.evaluator
        self.space = history.space
        self.extracted: dict[int, Extracted] = {}
        if history.best is None:
            history.solve_near(self._coarse_optimum())
        if (first := history.best) is None:
            raise CoarseModelError("the solver fails at and near its design")
        self._problem = add_extraction_responses(self.evaluator, coarse, history.trials[first])
        own = coarse.samples(history.cube[[first]])[0]
        self._deembedding = Deembedding(self._problem, self._real_samples(first), own)
        self._extract(first, history.cube[first])

    def run(self) -> None:
        """Correct and solve until a design meets the limits and the corrected model sees no more to gain."""
        history, (centre,), radius, misses = self.history, self.extracted, 1.0, 0
        # The variables that the coarse model lacks. At the first miss, real solves show their effect.
        unmodelled = self.space.smooth & ~self.coarse.problem.uses
        while misses < _MAX_MISSES:
            here, rank = history.cube[centre], history.ranks[centre]
            point, predicted = self._proposal(centre, radius)
            is_converged = improvement(rank, predicted) <= _OBJECTIVE_TOLERANCE * abs(rank.objective)
            if rank.violation == 0 and is_converged and not history.stops_when_met:
                return
            rows = list(filter(history.is_solved, history.solve(point[None]))) if predicted < rank else []
            reached = history.ranks[rows[0]] if rows else rank
            needed = _MIN_GAIN * (rank.violation or improvement(rank, predicted))
            misses = 0 if rows and improvement(rank, reached) > needed else misses + 1
            if reached >= rank:
                radius = float(np.abs(point - here).max()) / 2
            if misses and unmodelled.any() and (probes := solve_small_moves(history, centre, unmodelled)):
                rows, misses, radius, unmodelled[:] = rows + probes, 0, 1.0, False
            for row in filter(history.is_solved, rows):
                self._extract(row, self._mapping(centre)[0](history.cube[row]))
            centre = min(self.extracted, key=history.ranks.__getitem__)
        if history.ranks[centre].violation > 0:
            raise CoarseModelError("its corrections stopped gaining")

    def _optimise(self, model: ResponseModel, start: Floats, free: Array, box: Floats) -> tuple[Floats, Rank]:
        return self.history.goals.optimise(model, start, free, box, _SQP_STEPS, _SQP_TOLERANCE)

    def _coarse_optimum(self) -> Floats:
        """Optimise from the user's start. Unless that meets the limits, search the coarse model globally."""
        space, uses = self.space, self.coarse.problem.uses

        def best_from(start: Floats) -> tuple[Floats, Rank]:
            return self._optimise(self.coarse, space.snap(start), space.smooth & uses, unit_box(space.size))

        found = [best_from(space.start())] if space.has_start() else []
        if all(rank.violation > 0 for _, rank in found) and (start := self.coarse.search()) is not None:
            found.append(best_from(np.where(uses, start, space.start())))
        if all(math.isinf(rank.violation) for _, rank in found):
            raise self.coarse.unsolvable()
        return min(found, key=lambda entry: entry[1])[0]

    def _real_samples(self, row: int) -> Complexes:
        """The samples of a real solve, including those that only the extraction uses."""
        if self._problem is self.evaluator.problem:
            return self.history.samples[row]
        scores, _ = self.evaluator.rescore(self._problem, self.history.trials[row].point, ResponseSamples())
        return ResponseSamples.unpack(scores.feedback)[0]

    def _extract(self, row: int, expected: Floats) -> None:
        """Extract the coarse design of one real solve, which is `expected` to lie near that point."""

        def extraction(row: int, expected: Floats) -> ParameterExtraction:
            return ParameterExtraction(self.coarse, self._deembedding, self._real_samples(row), expected)

        self.extracted[row] = new = extraction(row, expected).multistart(self.evaluator.rng)
        if math.isinf(new.cost):
            raise self.coarse.unsolvable()
        # A good fit shows where to look for the earlier ones that ended in a false minimum.
        for other, earlier in self.extracted.items():
            if earlier.misfit > max(_REFIT_RATIO * new.misfit, GOOD_FIT):
                again = extraction(other, new.cube + self.history.cube[other] - self.history.cube[row]).fit()
                self.extracted[other] = min(earlier, again, key=lambda each: each.misfit)

    def _secants(self, centre: int, prior: Floats) -> tuple[list[int], Floats]:
        """Return the other rows, and the matrix that turns the changes towards them into a gradient.

        This is Bayesian linear regression, in which `prior` is the variance of each entry of the gradient.
        """
        rows = [row for row in self.extracted if row != centre]
        moves = self.history.cube[rows] - self.history.cube[centre]
        kernel = (moves * prior) @ moves.T
        noise = np.diag(kernel) * (_EXTRACTION_NOISE + (moves**2).sum(axis=1) / _SECANT_REACH**2) + 1e-8
        return rows, np.linalg.solve(kernel + np.diag(noise), moves * prior).T

    def _mapping(self, centre: int) -> tuple[Callable[[Floats], Floats], Floats]:
        """The linear map from real to coarse designs, and its Jacobian (real variables, coarse variables)."""
        jacobian, cube, uses = np.eye(self.space.size), self.history.cube, self.coarse.problem.uses
        for column in self.coarse.problem.moved:
            prior = np.where(~uses | (np.arange(len(uses)) == column), 1, _CROSS_VARIANCE)
            rows, secants = self._secants(centre, prior)
            offsets = np.array(
                [self.extracted[row].cube[column] - cube[row, column] for row in [centre, *rows]]
            )
            jacobian[:, column] += secants @ (offsets[1:] - offsets[0])
        image = self.extracted[centre].cube
        return lambda point: np.clip(image + (point - cube[centre]) @ jacobian, *self.coarse.box), jacobian

    def _proposal(self, centre: int, radius: float) -> tuple[Floats, Rank]:
        """The corrected model's best design within `radius` of the centre, and its predicted rank."""
        history, deembedding, smooth = self.history, self._deembedding, self.space.smooth
        fit, here, count = self.extracted[centre], history.cube[centre], len(history.samples[centre])
        to_coarse, mapping_jacobian = self._mapping(centre)
        rows, secants = self._secants(centre, np.ones(len(here)))
        changes = np.reshape(
            [self.extracted[row].residual - fit.residual for row in rows], (-1, len(fit.residual))
        )
        residual_jacobian = secants @ changes

        def corrected(cube: Floats) -> tuple[Complexes, Callable[[], Complexes]]:
            samples, jacobian_at = self.coarse(to_coarse(cube))
            curves = fit.phasors * (
                deembedding.curves(samples) + fit.residual + (cube - here) @ residual_jacobian
            )

            def jacobian() -> Complexes:
                by_coarse = deembedding.curve_jacobian(samples, jacobian_at())
                return (fit.phasors * (mapping_jacobian @ by_coarse + residual_jacobian))[:, :count]

            return (curves - deembedding.targets)[:count], jacobian

        # The first start is the design that maps onto the first one solved, which is the coarse optimum.
        aim, box, found = history.cube[next(iter(self.extracted))] - fit.cube, box_around(here, radius), []
        inverse = here + np.linalg.lstsq(mapping_jacobian.T, aim * smooth, rcond=1e-2)[0]
        for start in (np.clip(np.where(smooth, inverse, here), *box), here):
            found.append(self._optimise(corrected, start, smooth, box))
            if (rank := found[-1][1]).violation == 0 and rank < history.ranks[centre]:
                break
        return min(found, key=lambda entry: entry[1])
