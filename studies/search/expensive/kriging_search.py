"""Local search in few solves: a trust-region method on a kriging model of the complex response.

It begins with a small move of each variable. Each step then fits the model to the nearest solves, finds the
model's best design within the trust region, and solves that. If the model promises nothing, or several steps
in a row are poor, it solves probes along the directions in which the model is least certain.
"""

import math

import numpy as np

from ....forward.core.spec import Array, Complexes, Floats
from ..local.descent import nearest_designs
from ..numerics.kriging import Kriging, PassiveKriging, response_metric, unexplored_axes
from ..numerics.program import Rank, difference_steps
from ..numerics.trust_region import GOOD_RATIO, MIN_RADIUS, POOR_RATIO, TrustRegion, box_around
from ..surrogate import ordered_grid
from .history import SMALL_MOVE, SolveHistory
from .response import improvement

# A start is taken to be about this share of each range away from a solution.
FIRST_RADIUS = 0.1
# In a very wide range, a small move is at most the first share of the variable's value. For a value near zero
# it is at least the second share of the range.
_MOVE_OF_VALUE, _MIN_MOVE = 0.05, 0.002
# A model is fitted to about this many solves for each variable. Farther ones would distort it.
_SOLVES_PER_VARIABLE = 4
# A step must be long enough to change the response by this many times its noise.
NOISE_MULTIPLE = 2.0
# After n failed solves in a row, the radius is the last step's length times this to the power n.
_RETREAT = 0.8
# A step keeps off the limits by this share of the model's last error there. The next, shorter step errs less.
_CAUTION = 0.5
# Poor steps improve the model too, so only this many in a row call for probes.
_MAX_POOR_STEPS = 3
# The few least certain directions cause most of the error. Their probes go this share of the radius, which is
# near enough to tell of the gradient.
_PROBES_PER_VARIABLE, _PROBE_RADIUS = 0.12, 0.3
# If the model sees no gain, only a closer look can show one, so the radius is divided by this.
_IDLE_SHRINKAGE = 4.0
# A search has stalled if _PATIENCE steps for each variable, and five more, remove less than the share
# _MIN_PROGRESS of the violation.
_PATIENCE, _MIN_PROGRESS = 3, 0.05
# The relative gain that is worth a solve: at the best minimum so far, and at any other.
_FINE_TOLERANCE, _ROUGH_TOLERANCE = 1e-6, 1e-2
# SQP on the model needs few iterations, since the next solve changes the model. Its tolerance lies far below
# any model's error, so that an objective still converges.
MODEL_STEPS, MODEL_TOLERANCE = 20, 1e-6


def small_moves(history: SolveHistory, centre: int, factor: float = 1.0) -> Floats:
    """For each variable, a move from a row towards the middle, of `factor` times the usual length."""
    space = history.space
    of_value = _MOVE_OF_VALUE * np.abs(history.trials[centre].point) / np.where(space.width, space.width, 1.0)
    lengths = np.maximum(factor * np.clip(of_value, _MIN_MOVE, SMALL_MOVE), space.cube_steps())
    return difference_steps(history.cube[centre], lengths)


def solve_small_moves(history: SolveHistory, centre: int, free: Array, factor: float = 1.0) -> list[int]:
    """Move each free variable whose effect the nearby solves do not show, and return the new rows.

    If the solver fails on a move, the opposite move is solved too.
    """
    here, steps = history.cube[centre], small_moves(history, centre, factor)
    known = (history.cube[history.rows_like(centre)] - here)[:, free] / np.abs(steps[free])
    moves = np.diag(steps)[free][unexplored_axes(known)]
    rows = history.solve(here + moves)
    return rows + history.solve(here - moves[[not history.is_solved(row) for row in rows]])


class KrigingSearch:
    """Searches from the history's row `centre`, `batch` solves at a time. Choices keep their values."""

    # The length of the first moves, as a multiple of the usual one.
    move_factor = 1.0

    def __init__(self, history: SolveHistory, centre: int, batch: int, radius: float) -> None:
        grid = ordered_grid(history.evaluator)
        self.history, self.centre, self.batch = history, centre, batch
        self.free, self.size = grid.free, int(grid.free.sum())
        self.region, self._axes = (
            TrustRegion(radius, 1.0 * grid.free, grid.steps),
            np.eye(len(grid.free))[:, grid.free],
        )
        self._poor_steps, self._failures, self._caution = 0, 0, 0.0

    def run(self) -> int:
        """Descend until nothing more is gained, and return the row that was reached."""
        history, ranks = self.history, []
        self._move_to_best(solve_small_moves(history, self.centre, self.free, self.move_factor))
        while self.size and len(history.rows_like(self.centre)) > 1 and self.region.radius > MIN_RADIUS:
            ranks.append(history.ranks[self.centre])
            if self._has_stalled(ranks) or not self._step(self._fit_model(is_first=len(ranks) == 1)):
                break
        return self.centre

    def _move_to_best(self, rows: list[int]) -> None:
        self.centre = min([self.centre, *rows], key=self.history.ranks.__getitem__)

    def _min_gain(self, rank: Rank) -> float:
        """The smallest improvement on a rank that is worth a solve."""
        if rank.violation > 0 or not self.history.evaluator.problem.objectives:
            return _FINE_TOLERANCE * max(rank.violation, 1.0)
        return (_FINE_TOLERANCE if rank <= min(self.history.ranks) else _ROUGH_TOLERANCE) * abs(
            rank.objective
        )

    def _has_stalled(self, ranks: list[Rank]) -> bool:
        """`ranks` are those of the centre before each step so far."""
        patience = _PATIENCE * self.size + 5
        needed = max(_MIN_PROGRESS * ranks[-1].violation, 10 * self._min_gain(ranks[-1]))
        return len(ranks) > patience and improvement(ranks[-patience - 1], ranks[-1]) <= needed

    def _nearest_solves(self) -> tuple[Floats, Complexes]:
        """The designs and the samples to which a model is fitted. The centre comes first."""
        history, here = self.history, self.history.cube[self.centre]
        rows = history.rows_like(self.centre)
        distance = np.linalg.norm((history.cube[rows] - here) @ self._axes, axis=1)
        rows = rows[np.argsort(distance, kind="stable")[: _SOLVES_PER_VARIABLE * self.size + 6]]
        return history.cube[rows], np.array([history.samples[row] for row in rows])

    def _adopt_metric(self, axes: Floats, sensitivity: Floats) -> None:
        """Take the next fit's axes, and the trust region's shape, from a `response_metric`."""
        self._axes = np.eye(len(self.free))[:, self.free] @ axes
        # The shape lies halfway between a cube and a box whose sides all change the response equally.
        self.region.shape[self.free] = (sensitivity / np.exp(np.log(sensitivity).mean())) ** -0.25

    def _fit_model(self, is_first: bool) -> Kriging:
        """Fit twice: the first fit's Jacobian gives the second its metric, and the trust region its shape."""
        history, region, (sites, samples) = self.history, self.region, self._nearest_solves()
        weights = history.goals.weights(samples[0])
        _, jacobian_at = Kriging(sites, samples, weights, self._axes)(history.cube[self.centre])
        axes, sensitivity = response_metric(jacobian_at()[self.free] * weights)
        self._adopt_metric(axes, sensitivity)
        model = PassiveKriging(sites, samples, weights, self._axes, history.goals.is_reflection)
        if is_first:
            # The first step may change the response by no more than the response's own size.
            size = max(np.abs(samples[0] * weights).max(), 1.0)
            region.radius = min(region.radius, size / (np.sqrt(sensitivity) * region.shape[self.free]).max())
        region.radius = max(region.radius, NOISE_MULTIPLE * model.noise)
        return model

    def _model_optimum(self, model: Kriging, factor: float) -> tuple[Floats, Rank]:
        """The model's best design within `factor` times the trust region, and its predicted rank."""
        here = self.history.cube[self.centre]
        box = box_around(here, self.region.half_widths(factor))
        return self.history.goals.optimise(
            model, here, self.free, box, MODEL_STEPS, MODEL_TOLERANCE, self._caution
        )

    def _step(self, model: Kriging) -> bool:
        """Solve the model's best design, or else probes. Returns false if there is nothing new to solve."""
        history, known = self.history, len(self.history.cube)
        here, rank = history.cube[self.centre], history.ranks[self.centre]
        point, predicted = self._model_optimum(model, 1.0)
        expected = improvement(history.goals.ranks(here[None], model(here)[0][None])[0], predicted)
        is_idle = not len(self._unsolved(point[None])) or (
            expected <= self._min_gain(rank)
            and predicted.violation >= rank.violation * (1 - _ROUGH_TOLERANCE)
        )
        if is_idle or self._poor_steps >= _MAX_POOR_STEPS:
            count = max(math.ceil(_PROBES_PER_VARIABLE * self.size), self.batch)
            self._move_to_best(history.solve(self._probes(model, point - here)[:count]))
            if is_idle:
                self.region.radius /= _IDLE_SHRINKAGE
            self._poor_steps, self._caution = 0, self._caution * _CAUTION**2
            return len(history.cube) > known

        # A batch is filled with a shorter step, a longer step, and then probes.
        others = [self._model_optimum(model, factor)[0] for factor in (0.4, 2.0)[: self.batch - 1]]
        if self.batch > 1 + len(others):
            others += list(self._probes(model, point - here))
        rows = history.solve(np.array([point, *others][: self.batch]))
        self._move_to_best(rows)
        # One failure is usually an accident of meshing. Several in a row mark a region that cannot be solved.
        self._failures = 0 if history.is_solved(rows[0]) else self._failures + 1
        ratio = improvement(rank, history.ranks[rows[0]]) / max(expected, 1e-300)
        if self._failures:
            self.region.radius = self.region.length(point - here) * _RETREAT**self._failures
        elif ratio <= GOOD_RATIO and history.drop_interpolated():
            # Interpolated solves miss any peak between their frequencies, and would hold the model to that.
            self.centre = min(rows + history.solve(here[None]), key=history.ranks.__getitem__)
            self._move_to_best(solve_small_moves(history, self.centre, self.free, self.move_factor))
        else:
            # Without caution, a step onto a limit would overshoot it every other time, and count for nothing.
            modelled, real = (
                history.goals.worst_excess(point, s) for s in (model(point)[0], history.samples[rows[0]])
            )
            self._caution = float(max(_CAUTION * (real - modelled), _CAUTION**2 * self._caution))
            self.region.resize_by_ratio(point - here, ratio)
            self._poor_steps = self._poor_steps + 1 if ratio < POOR_RATIO else 0
        return True

    def _probes(self, model: Kriging, heading: Floats) -> Floats:
        """New designs along the least certain directions: first on the side of `heading`, then opposite."""
        here = self.history.cube[self.centre]
        moves = model.uncertain_moves(here, self.region.half_widths(_PROBE_RADIUS))
        moves *= np.where(moves @ heading < 0, -1, 1)[:, None]
        return self._unsolved(here + np.vstack([moves, -moves]))

    def _unsolved(self, cube: Floats) -> Floats:
        """The nearest designs to these points, without those that the history has."""
        designs = nearest_designs(self.history.evaluator.problem, cube)
        return designs[[self.history.row_of(design) is None for design in designs]]
