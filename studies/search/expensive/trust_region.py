"""Local search in few solves: steps on a model of the complex response, within a trusted box."""

import math

import numpy as np

from ....forward.core.spec import Array, Floats
from ..ranking import Rank
from .history import History
from .kriging import Kriging, Passive
from .response import gain
from .tuning import SLOW


def differences(history: History, centre: int, free: Array) -> list[int]:
    """Solve a small move along each free variable whose effect the solves nearby do not show."""
    space, here = history.space, history.cube[centre]
    relative = SLOW.value_share * np.abs(history.trials[centre].point) / np.where(free, space.width, 1.0)
    steps = np.maximum(np.clip(relative, SLOW.least_difference, SLOW.difference), space.cube_steps())
    known = (history.cube[alike(history, centre)] - here)[:, free] / steps[free]
    known = known[np.abs(known).max(axis=1, initial=0.0) <= 5]
    # The share of each direction that they leave open; each move chosen closes one.
    unknown, columns = np.linalg.inv(np.eye(int(free.sum())) + 10 * known.T @ known), []
    while len(unknown) and np.linalg.eigvalsh(unknown)[-1] > 0.5:
        at = int(np.diag(unknown).argmax())
        unknown = unknown - np.outer(unknown[at], unknown[at]) / unknown[at, at]
        columns.append(np.flatnonzero(free)[at])
    moves = np.diag(steps * np.where(here < 0.5, 1, -1))[sorted(columns)]
    rows = history.solve(here + moves)
    failed = [math.isinf(history.ranks[row][0]) for row in rows]
    return rows + history.solve(here - moves[failed])


def alike(history: History, centre: int) -> Array:
    """The solved rows that share the centre's choices."""
    rows, fixed = history.solved(), [bool(variable.options) for variable in history.space.variables]
    return rows[(history.cube[rows] == history.cube[centre])[:, fixed].all(axis=1)]


class TrustRegion:
    """Asks for `width` solves at a time. Choices stay as they are at the centre."""

    def __init__(
        self, history: History, centre: int, width: int = 1, radius: float = SLOW.first_radius
    ) -> None:
        self.history, self.space, self.centre, self.width = history, history.space, centre, width
        self.free = np.array([not variable.options for variable in self.space.variables])
        self.size, self.radius = int(self.free.sum()), radius
        self._axes, self._shape = np.eye(self.space.size)[:, self.free], self.free * 1.0
        self._misses, self._failures, self._caution = 0, 0, 0.0

    def run(self) -> int:
        """Descend until nothing more is gained, and return the row reached."""
        history, trail = self.history, []
        self._advance(differences(history, self.centre, self.free))
        while self.size and len(alike(history, self.centre)) > 1 and self.radius > SLOW.last_radius:
            trail.append(history.ranks[self.centre])
            if self._has_stalled(trail):
                break
            model = self._model(is_first=len(trail) == 1)
            if not self._step(model):
                break
        return self.centre

    def _advance(self, rows: list[int]) -> None:
        self.centre = min([self.centre, *rows], key=self.history.ranks.__getitem__)

    def _worthwhile(self, rank: Rank) -> float:
        """The least gain that is worth solves."""
        if rank[0] > 0 or not self.history.evaluator.problem.objectives:
            return SLOW.settled * max(rank[0], 1.0)
        return (SLOW.settled if rank <= min(self.history.ranks) else SLOW.rough) * abs(rank[1])

    def _has_stalled(self, trail: list[Rank]) -> bool:
        patience = SLOW.patience * self.size + 5
        if len(trail) <= patience:
            return False
        needed = max(SLOW.least_gain * trail[-1][0], 10 * self._worthwhile(trail[-1]))
        return gain(trail[-patience - 1], trail[-1]) <= needed

    def _model(self, is_first: bool) -> Kriging:
        """Fitted twice: the first fit's slopes say which directions are alike."""
        history, here = self.history, self.history.cube[self.centre]
        rows = alike(history, self.centre)
        distance = np.linalg.norm((history.cube[rows] - here) @ self._axes, axis=1)
        rows = rows[np.argsort(distance, kind="stable")[: SLOW.solves_per_variable * self.size + 6]]
        sites, samples = history.cube[rows], np.array([history.samples[row] for row in rows])
        weights = history.goals.weights(samples[0])
        jacobian = Kriging(sites, samples, weights, self._axes)(here)[1]()[self.free] * weights
        gram = (jacobian @ jacobian.conj().T).real / len(weights)
        own = np.diag(gram) + 1e-3 * np.diag(gram).mean() + 1e-100
        metric = (SLOW.alignment * gram + (1 - SLOW.alignment) * np.diag(own)) / own.mean()
        self._axes = np.eye(self.space.size)[:, self.free] @ np.linalg.cholesky(metric)
        # Halfway between a cube and a box of equal changes in the response.
        self._shape[self.free] = (own / np.exp(np.log(own).mean())) ** -0.25
        model = Passive(sites, samples, weights, self._axes, history.goals.is_reflection)
        if is_first:
            change = SLOW.first_change * max(np.abs(samples[0] * weights).max(), 1.0)
            self.radius = min(self.radius, change / (np.sqrt(own) * self._shape[self.free]).max())
        self.radius = max(self.radius, SLOW.noise_radii * model.noise)
        return model

    def _reach(self, factor: float = 1.0) -> Floats:
        return np.maximum(factor * self.radius * self._shape, 1.01 * self.space.cube_steps() * self.free)

    def _best_within(self, model: Kriging, factor: float) -> tuple[Floats, Rank]:
        here, reach = self.history.cube[self.centre], self._reach(factor)
        box = np.clip([here - reach, here + reach], 0, 1)
        return self.history.goals.best_on(model, here, self.free, box, caution=self._caution)

    def _step(self, model: Kriging) -> bool:
        """Solve the model's best design, or else probe. False if there is nothing left to ask."""
        history, known = self.history, len(self.history.cube)
        here, rank = history.cube[self.centre], history.ranks[self.centre]
        point, hoped = self._best_within(model, 1.0)
        expected = gain(history.goals.ranks(here[None], model(here)[0][None])[0], hoped)
        is_new = history.row_of(history.placed(point[None])[0]) is None
        is_idle = not is_new or (
            expected <= self._worthwhile(rank) and hoped[0] >= rank[0] * (1 - SLOW.rough)
        )
        if is_idle or self._misses >= SLOW.misses:
            count = max(math.ceil(SLOW.probes_per_variable * self.size), self.width)
            self._advance(history.solve(self._probes(model, point - here, count)))
            self.radius /= SLOW.idle_shrinking if is_idle else 1
            self._misses, self._caution = 0, self._caution * SLOW.caution**2
            return len(history.cube) > known

        others = [self._best_within(model, factor)[0] for factor in (0.4, 2.0)[: self.width - 1]]
        spare = self._probes(model, point - here, self.width - 1 - len(others))
        rows = history.solve(np.vstack([point, *others, spare]))
        self._advance(rows)
        # One failure is mostly the mesher's whim; several in a row mark a region that cannot be solved.
        self._failures = self._failures + 1 if math.isinf(history.ranks[rows[0]][0]) else 0
        moved = float((np.abs(point - here)[self.free] / self._shape[self.free]).max())
        if self._failures:
            self.radius = moved * SLOW.retreat**self._failures
            return True
        ratio = gain(rank, history.ranks[rows[0]]) / max(expected, 1e-300)
        if ratio <= SLOW.good_ratio and history.drop_interpolated():
            # They know nothing of a peak between their frequencies, and would hold the model to that.
            self.centre = min(rows + history.solve(here[None]), key=history.ranks.__getitem__)
            self._advance(differences(history, self.centre, self.free))
            return True
        foreseen, found = (
            history.goals.worst_excess(point, s) for s in (model(point)[0], history.samples[rows[0]])
        )
        # A step onto a limit would otherwise overshoot it every other time, and count for nothing.
        self._caution = float(max(SLOW.caution * (found - foreseen), SLOW.caution**2 * self._caution))
        if ratio > SLOW.good_ratio:
            self.radius = min(max(self.radius, 2 * moved), SLOW.widest_radius)
        elif ratio < SLOW.poor_ratio:
            self.radius = min(self.radius / 2, moved)
        self._misses = self._misses + 1 if ratio < SLOW.poor_ratio else 0
        return True

    def _probes(self, model: Kriging, heading: Floats, count: int) -> Floats:
        """New points along the directions in which the model's slopes are least certain."""
        history, here = self.history, self.history.cube[self.centre]
        if count <= 0:
            return np.empty((0, len(here)))
        reach = self._reach(SLOW.probe_radius)
        vectors = np.linalg.eigh(model.slope_doubt(here) * np.outer(reach, reach))[1].T[::-1][: self.size]
        moves = vectors / np.abs(vectors).max(axis=1, keepdims=True) * reach
        moves *= np.where(moves @ heading < 0, -1, 1)[:, None]
        points = history.placed(here + np.vstack([moves, -moves]))
        return points[[history.row_of(point) is None for point in points]][:count]
