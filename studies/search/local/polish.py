"""A constrained local finish by SLSQP, with every worst case in epigraph form."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ....forward.core.spec import Array, Floats
from ....objectives.problem import Problem
from ....objectives.problem.evaluation import Evaluation
from ..evaluator import Evaluator
from ..ranking import Rank
from ..scores import Feedback
from .merit import Scalarisation

# SLSQP's first step is of order 1; this is that step in the unit cube.
_STRIDE = 0.05
_DIFFERENCE = 1e-6
BACKOFF = 1e-6

# (values, slopes by the cube as (pieces, variables)) at a point; NaN where it cannot be solved.
Model = Callable[[Floats], tuple[Floats, Callable[[], Floats]]]


class Pieces(Feedback):
    """The smooth functions of which the goals are made, then their slopes on the unit cube.

    An objective is the largest of its pieces: all its samples for a worst case, else just its value.
    Then come the limits' excesses and the geometric ones.
    """

    def __init__(self, problem: Problem, derivatives: bool) -> None:
        self.derivatives = derivatives
        blank = problem.unsolved(0, "", False)
        counts = [t.samples.shape[1] if t.goal.is_worst_case else 1 for t in blank.objectives]
        edges = np.cumsum([0, *counts]).tolist()
        self.objectives = [slice(a, b) for a, b in zip(edges, edges[1:], strict=False)]
        aims = [np.full(t.excess.shape[1], t.goal.margin_aim) for t in blank.limits]
        self.aims = np.concatenate([np.empty(0), *aims])
        self.limits = slice(edges[-1], edges[-1] + len(self.aims))
        self.count = self.limits.stop + blank.gaps.shape[1]
        self.gaps = slice(self.limits.stop, self.count)

    def __call__(self, problem: Problem, points: Floats, evaluation: Evaluation) -> Floats:
        objectives = evaluation.objectives
        own = [t.goal.sign * (t.values if t.goal.is_worst_case else t.value[:, None]) for t in objectives]
        values = np.hstack([*own, evaluation.constraints])
        values[~evaluation.solved | evaluation.unreliable] = np.nan
        if not self.derivatives:
            return values
        jacobian = [
            t.goal.sign * (t.value_jacobian.swapaxes(1, 2) if t.goal.is_worst_case else t.gradient[:, None])
            for t in objectives
        ]
        stacked = np.concatenate([*jacobian, evaluation.constraint_jacobian], axis=1) * problem.space.width
        return np.hstack([values, stacked.reshape(len(points), -1)])


@dataclass
class Programme:
    """The goals as a nonlinear programme over pieces. `backoff` keeps a design just inside its limits."""

    pieces: Pieces
    scalarisation: Scalarisation
    backoff: float = BACKOFF

    def rank(self, values: Floats) -> Rank:
        """Ranks a point as trials are ranked, but under this focus."""
        if not np.isfinite(values).all():
            return np.inf, np.inf, np.inf
        pieces, scalarisation = self.pieces, self.scalarisation
        costs = np.array([values[block].max() for block in pieces.objectives])
        capped = (costs - scalarisation.caps) / scalarisation.scales - 1e-6
        over = np.concatenate([values[pieces.limits], capped]).max(initial=0.0)
        crowding = values[pieces.gaps].max(initial=0.0)
        margin = (values[pieces.limits] / pieces.aims).max(initial=-1.0)
        return (
            float(1e4 + crowding if crowding > 0 else over),
            float(costs @ scalarisation.weights),
            float(margin),
        )

    def improve(
        self, model: Model, start: Floats, free: Array, box: Floats, steps: int, tolerance: float
    ) -> tuple[Floats, Rank]:
        """The best point met, and its rank. An objective is minimised; without one, the margin is widened.

        Where the limits cannot be met, the worst excess is minimised, which gives the closest design.
        """
        run = _Run(self, model, start, free, box)
        has_limits = len(self.pieces.aims) > 0
        if self.pieces.objectives:
            run.solve("objective", steps, tolerance)
        if has_limits and run.rank[0] > 0:
            run.solve("excess", steps, tolerance)
            if self.pieces.objectives and run.rank[0] == 0:
                run.solve("objective", steps, tolerance)
        if has_limits and not self.pieces.objectives and run.rank[0] == 0 and run.rank[2] > -0.99:
            run.solve("margin", steps, max(tolerance, 1e-4))
        return run.best, run.rank


class _Run:
    """SLSQP over the free variables and one epigraph variable per maximum, remembering the best point."""

    def __init__(self, programme: Programme, model: Model, start: Floats, free: Array, box: Floats) -> None:
        self.programme, self.model, self.free, self.box = programme, model, free, box
        self.best, self.rank = start, (np.inf, np.inf, np.inf)
        self._last: tuple[bytes, Floats, Callable[[], Floats]] | None = None
        self._at_best: tuple[bytes, Floats, Callable[[], Floats]] | None = None
        self._evaluate(start)

    def _evaluate(self, cube: Floats) -> tuple[Floats, Callable[[], Floats]]:
        key = cube.tobytes()
        if self._at_best and self._at_best[0] == key:
            return self._at_best[1:]
        if self._last is None or self._last[0] != key:
            self._last = (key, *self.model(cube))
            rank = self.programme.rank(self._last[1])
            if rank < self.rank:
                self.best, self.rank, self._at_best = cube, rank, self._last
        return self._last[1:]

    def _form(
        self, aim: str, values: Floats, jacobian: Floats
    ) -> tuple[Array, Floats, Floats, Floats, Floats]:
        """Constraints `scale·values[rows] + offset ≤ lift @ t`, and the cost of the epigraph variables t."""
        pieces, scalarisation, backoff = (
            self.programme.pieces,
            self.programme.scalarisation,
            self.programme.backoff,
        )
        index = np.arange(pieces.count)
        blocks = pieces.objectives if aim == "objective" else []
        scale, offset = np.ones(pieces.count), np.zeros(pieces.count)
        lift = np.zeros((pieces.count, max(len(blocks), 1)))
        cost = np.ones(lift.shape[1])
        offset[pieces.gaps] = 1e-8
        if aim == "objective":
            offset[pieces.limits] = np.minimum(backoff, pieces.aims / 2)
            for column, block in enumerate(blocks):
                size = max(np.abs(jacobian[block]).max() * _STRIDE, 0.01 * abs(values[block].max())) or 1.0
                scale[block], lift[block, column], cost[column] = (
                    1 / size,
                    1.0,
                    scalarisation.weights[column] * size,
                )
            cost /= cost.sum() or 1.0
        else:
            lift[pieces.limits, 0] = (
                pieces.aims if aim == "margin" else min(max(values[pieces.limits].max(), 0.05), 1e3)
            )
        rows = index if aim == "objective" else index[pieces.limits.start :]
        return rows, scale[rows], offset[rows], lift[rows], cost

    def solve(self, aim: str, steps: int, tolerance: float) -> None:
        origin, size = self.best, int(self.free.sum())
        values, slopes_at = self._evaluate(origin)
        if not np.isfinite(values).all():
            return
        rows, scale, offset, lift, cost = self._form(aim, values, np.nan_to_num(slopes_at()[:, self.free]))
        low, high = ((side[self.free] - origin[self.free]) / _STRIDE for side in self.box)

        def cube_at(x: Floats) -> Floats:
            cube = origin.copy()
            cube[self.free] = np.clip(origin[self.free] + _STRIDE * x[:size], *self.box[:, self.free])
            return cube

        def slack(x: Floats) -> Floats:
            found = self._evaluate(cube_at(x))[0][rows]
            return np.nan_to_num(lift @ x[size:] - scale * found - offset, nan=-1e6, posinf=1e6, neginf=-1e6)

        def slack_slopes(x: Floats) -> Floats:
            found = np.nan_to_num(self._evaluate(cube_at(x))[1]()[rows][:, self.free], posinf=0, neginf=0)
            return np.hstack([-_STRIDE * scale[:, None] * found, lift])

        with np.errstate(divide="ignore", invalid="ignore"):
            needed = np.where(lift > 0, (scale * values[rows] + offset)[:, None] / lift, -np.inf).max(axis=0)
        scalarisation, blocks = self.programme.scalarisation, self.programme.pieces.objectives
        capped = zip(scalarisation.caps, blocks, strict=True) if aim == "objective" else ()
        ends = [(-np.inf, cap * scale[block.start]) for cap, block in capped] or [(-1.0, np.inf)]
        gradient = np.concatenate([np.zeros(size), cost])
        minimize(
            lambda x: (gradient @ x, gradient),
            np.concatenate([np.zeros(size), np.clip(needed, *np.array(ends).T)]),
            jac=True,
            method="SLSQP",
            bounds=[*zip(low, high, strict=True), *ends],
            constraints={"type": "ineq", "fun": slack, "jac": slack_slopes},
            options={"maxiter": steps, "ftol": tolerance},
        )


def piece_model(solve: Callable[[Floats], Floats], pieces: Pieces, free: Array) -> Model:
    """`solve` gives the pieces' rows at points of the cube. Slopes that it lacks take further points."""

    def model(cube: Floats) -> tuple[Floats, Callable[[], Floats]]:
        row = solve(cube[None])[0]
        values, stored = row[: pieces.count], [row[pieces.count :].reshape(pieces.count, -1)]

        def jacobian() -> Floats:
            if not stored[0].size:
                steps = np.where(cube < 0.5, _DIFFERENCE, -_DIFFERENCE)
                moved = solve(cube + np.diag(steps)[free])
                stored[0] = np.zeros((pieces.count, len(cube)))
                stored[0][:, free] = (moved - values).T / steps[free]
            return stored[0]

        return values, jacobian

    return model


def polished(
    evaluator: Evaluator,
    start: Floats,
    scalarisation: Scalarisation,
    backoff: float,
    steps: int,
    relaxed: bool,
) -> tuple[Floats, Rank]:
    """The best point found from `start`, and its rank. Stepped variables move only if `relaxed`."""
    problem, space = evaluator.problem, evaluator.space
    free = space.smooth if relaxed else space.continuous
    pieces = Pieces(problem, problem.differentiable and bool(free.any()))
    programme, start = Programme(pieces, scalarisation, backoff), space.snapped(start, relaxed)
    model = piece_model(lambda cube: evaluator.solve(cube, pieces, relaxed).feedback, pieces, free)
    if not free.any():
        return start, programme.rank(model(start)[0])
    box = np.array([np.zeros(space.size), np.ones(space.size)])
    tolerance = 1e-10 if problem.cost() < 1e-3 else 1e-8 if problem.cost() < 0.01 else 1e-5
    return programme.improve(model, start, free, box, steps, tolerance)


def polish(
    evaluator: Evaluator,
    start: Floats,
    scalarisation: Scalarisation,
    backoff: float = BACKOFF,
    steps: int = 150,
) -> Rank:
    return polished(evaluator, start, scalarisation, backoff, steps, relaxed=False)[1]
