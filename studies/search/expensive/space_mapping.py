"""Designs on the coarse model, and corrects it after each real solve.

The corrected model is the coarse one at a mapped design, turned to the real reference planes, plus what that
leaves over. The map and the remainder are exact at the best solve, and take their slopes from the others.
"""

import math
from collections.abc import Callable

import numpy as np

from ....forward.core.spec import Complexes, Floats
from ..ranking import Rank
from .alignment import Alignment
from .coarse import CoarseModel
from .extraction import Extraction, Fit
from .history import History
from .response import Response, ResponseModel, gain
from .trust_region import differences
from .tuning import SLOW
from .watching import watching

_EFFORT = SLOW.coarse_steps, SLOW.coarse_tolerance


class Misled(Exception):
    """The coarse model is of no further use; the text says why."""


class SpaceMapping:
    def __init__(self, history: History, coarse: CoarseModel) -> None:
        self.history, self.coarse, self.evaluator, self.space = (
            history,
            coarse,
            history.evaluator,
            history.space,
        )
        self.unseen = self.space.smooth & ~coarse.problem.seen
        self.fits: dict[int, Fit] = {}

    def run(self) -> None:
        """Returns once the corrected model sees nothing more to gain in a design that meets the limits."""
        history = self.history
        if history.best is None:
            history.solve_near(self._coarse_design())
        if (centre := history.best) is None:
            raise Misled("the solver fails at and near its design")
        self._problem = watching(
            self.evaluator, self.coarse, history.cube[centre], history.trials[centre].point
        )
        own = self.coarse.samples(history.cube[[centre]])[0]
        self._alignment = Alignment(self._problem, self._real(centre), own)
        self._extract(centre, history.cube[centre])
        radius, misses = 1.0, 0
        while misses < SLOW.map_misses:
            here, rank = history.cube[centre], history.ranks[centre]
            point, hoped = self._proposal(centre, radius)
            is_settled = rank[0] == 0 and gain(rank, hoped) <= SLOW.map_settled * abs(rank[1])
            if is_settled and not history.stops:
                return
            rows = history.solve(point[None]) if hoped < rank else []
            rows = [row for row in rows if math.isfinite(history.ranks[row][0])]
            needed = SLOW.map_gain * (rank[0] or gain(rank, hoped))
            misses = 0 if rows and gain(rank, history.ranks[rows[0]]) > needed else misses + 1
            if not rows or history.ranks[rows[0]] >= rank:
                radius = float(np.abs(point - here).max()) / 2
            if misses and self.unseen.any() and len(probes := differences(history, centre, self.unseen)):
                rows, misses, radius, self.unseen = rows + probes, 0, 1.0, self.unseen & False
            for row in (row for row in rows if math.isfinite(history.ranks[row][0])):
                self._extract(row, self._mapped(centre)(history.cube[row]))
            centre = min(self.fits, key=history.ranks.__getitem__)
        if history.ranks[centre][0] > 0:
            raise Misled("its corrections stopped gaining")

    def _coarse_design(self) -> Floats:
        """From the user's start if that leads to a design that meets the limits, else by a global search."""
        space, goals, whole = (
            self.space,
            self.history.goals,
            np.array([[0.0], [1.0]]) * np.ones(self.space.size),
        )
        free = space.smooth & ~self.unseen

        def best_from(start: Floats) -> tuple[Floats, Rank]:
            return goals.best_on(self.coarse, space.snapped(start), free, whole, *_EFFORT)

        found = [best_from(space.start())] if space.has_start() else []
        if not (found and found[0][1][0] == 0) and (start := self.coarse.explore()) is not None:
            found.append(best_from(np.where(self.coarse.problem.seen, start, space.start())))
        if not found or math.isinf(min(rank for _, rank in found)[0]):
            raise Misled(f"it cannot be solved: {self.coarse.failure or 'its parts overlap'}")
        return min(found, key=lambda entry: entry[1])[0]

    def _real(self, row: int) -> Complexes:
        if self._problem is self.evaluator.problem:
            return self.history.samples[row]
        scores, _ = self.evaluator.rescore(self._problem, self.history.trials[row].point, Response())
        return Response.unpack(scores.feedback)[0]

    def _extract(self, row: int, expected: Floats) -> None:
        fit = Extraction(self.coarse, self._alignment, self._real(row), expected).best(self.evaluator.rng)
        if fit is None:
            raise Misled(f"it cannot be solved: {self.coarse.failure or 'its parts overlap'}")
        self.fits[row], cube = fit, self.history.cube
        # A good fit shows where to look for those that ended in a false minimum.
        for other, earlier in self.fits.items():
            if earlier.misfit > max(SLOW.refit_ratio * fit.misfit, SLOW.good_fit):
                start = fit.cube + cube[other] - cube[row]
                again = Extraction(self.coarse, self._alignment, self._real(other), start).nearest()
                self.fits[other] = min(earlier, again, key=lambda each: each.misfit)

    def _secants(self, centre: int, prior: Floats) -> tuple[list[int], Floats]:
        """The other solves, and the matrix that turns changes towards them into the likeliest slopes."""
        rows = [row for row in self.fits if row != centre]
        moves = self.history.cube[rows] - self.history.cube[centre]
        kernel = (moves * prior) @ moves.T
        doubt = np.diag(kernel) * (SLOW.map_noise + (moves**2).sum(axis=1) / SLOW.map_reach**2) + 1e-8
        return rows, np.linalg.solve(kernel + np.diag(doubt), moves * prior).T

    def _map_slopes(self, centre: int) -> Floats:
        """As (real variables, coarse variables)."""
        jacobian, cube, seen = np.eye(self.space.size), self.history.cube, self.coarse.problem.seen
        for column in self.coarse.problem.moved:
            prior = np.where(~seen | (np.arange(len(seen)) == column), 1, SLOW.cross_prior)
            rows, secants = self._secants(centre, prior)
            offsets = np.array([self.fits[row].cube[column] - cube[row, column] for row in [centre, *rows]])
            jacobian[:, column] += secants @ (offsets[1:] - offsets[0])
        return jacobian

    def _mapped(self, centre: int) -> Callable[[Floats], Floats]:
        here, jacobian = self.history.cube[centre], self._map_slopes(centre)
        return lambda cube: np.clip(self.fits[centre].cube + (cube - here) @ jacobian, *self.coarse.box)

    def _corrected(self, centre: int) -> ResponseModel:
        fit, here, alignment = self.fits[centre], self.history.cube[centre], self._alignment
        mapped, map_slopes, count = self._mapped(centre), self._map_slopes(centre), self.history.goals.count
        rows, secants = self._secants(centre, np.ones(self.space.size))
        drift = secants @ np.array([self.fits[row].residual - fit.residual for row in rows]).reshape(
            len(rows), len(fit.residual)
        )

        def model(cube: Floats) -> tuple[Complexes, Callable[[], Complexes]]:
            samples, slopes_at = self.coarse(mapped(cube))
            curve = fit.turn * (alignment.curve(samples) + fit.residual + (cube - here) @ drift)

            def jacobian() -> Complexes:
                return (fit.turn * (map_slopes @ alignment.curve_slopes(samples, slopes_at()) + drift))[
                    :, :count
                ]

            return alignment.samples(curve)[:count], jacobian

        return model

    def _proposal(self, centre: int, radius: float) -> tuple[Floats, Rank]:
        """The corrected model's best design, from where the first design maps, else from the centre."""
        history, here = self.history, self.history.cube[centre]
        model, box = self._corrected(centre), np.clip([here - radius, here + radius], 0, 1)
        aim = history.cube[next(iter(self.fits))] - self.fits[centre].cube
        leap = here + np.linalg.lstsq(self._map_slopes(centre).T, aim * self.space.smooth, rcond=1e-2)[0]
        found = []
        for start in (np.clip(np.where(self.space.smooth, leap, here), *box), here):
            found.append(history.goals.best_on(model, start, self.space.smooth, box, *_EFFORT))
            if found[-1][1][0] == 0 and found[-1][1] < history.ranks[centre]:
                break
        return min(found, key=lambda entry: entry[1])
