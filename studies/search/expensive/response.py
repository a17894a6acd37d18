"""A design's response as one vector of samples, and the goals applied to a model of that vector."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....forward.core.spec import Array, Complexes, Floats
from ....objectives.goals.goal import Term
from ....objectives.goals.limit import Limit
from ....objectives.goals.match import Distance
from ....objectives.goals.measures import FORMS
from ....objectives.problem import Problem
from ....objectives.problem.evaluation import Evaluation
from ..local.merit import Scalarisation
from ..local.polish import BACKOFF, Pieces, Programme
from ..ranking import Rank
from ..scores import Feedback
from .tuning import SLOW

# The samples at a point of the cube, and on demand their slopes as (variables, samples).
ResponseModel = Callable[[Floats], tuple[Complexes, Callable[[], Complexes]]]


class Response(Feedback):
    """Every sample, complex where it is a wave, then any slopes on the unit cube. NaN for a failure."""

    def __init__(self, derivatives: bool = False) -> None:
        self.derivatives = derivatives

    def __call__(self, problem: Problem, points: Floats, evaluation: Evaluation) -> Floats:
        terms = evaluation.terms
        rows = np.hstack([term.samples for term in terms]).astype(complex)
        if self.derivatives:
            jacobian = np.concatenate([t.jacobian for t in terms if t.jacobian is not None], axis=2)
            rows = np.hstack([rows, (jacobian * problem.space.width[:, None]).reshape(len(rows), -1)])
        rows[~evaluation.solved | evaluation.unreliable] = np.nan
        return np.ascontiguousarray(rows).view(float)

    @staticmethod
    def unpack(rows: Floats) -> Complexes:
        return np.ascontiguousarray(rows).view(complex)


def has_response(problem: Problem) -> bool:
    """Whether any goal reads a curve over frequency, which tells far more than the number made of it."""
    return any(goal.reading.over == "frequency" for goal in problem.goals)


def _on_magnitude(term: Term) -> Term:
    """A cap on a wave, restated on |S| itself: that is convex in S, and holds where a model passes 1."""
    goal, form = term.goal, term.form
    if not isinstance(goal, Limit) or form is None or len(goal.sides()) != 1:
        return term
    ((side, value),) = goal.sides().items()
    if form.rising != (side == "upper") or abs(value) > 3000 or not (bound := float(form.inverse(value))) > 0:
        return term
    plain = replace(goal, reading=replace(goal.reading, form="plain"), lower=-math.inf, upper=bound)
    return replace(term, goal=plain, form=FORMS["magnitude"])


class ResponseGoals:
    """Ranks responses, and finds the best design on a model of them. It solves nothing.

    Every limit is taken to be tighter by the share `backoff`.
    """

    def __init__(self, problem: Problem, backoff: float) -> None:
        self.problem, self.space = problem, problem.space
        self._terms = [_on_magnitude(term) for term in problem.unsolved(0, "", False).terms]
        edges = np.cumsum([0, *(term.samples.shape[1] for term in self._terms)]).tolist()
        self.blocks = [slice(a, b) for a, b in zip(edges, edges[1:], strict=False)]
        self.count = edges[-1]
        self.is_reflection = np.zeros(self.count, dtype=bool)
        for term, block in zip(self._terms, self.blocks, strict=True):
            source, is_wave = term.goal.reading.source, term.form and not isinstance(term.goal, Distance)
            self.is_reflection[block] = bool(is_wave) and source[1] == source[2]
        self._values, self._slopes = Pieces(problem, False), Pieces(problem, True)
        # A model errs, so its design should lie as deep inside a one-sided limit as it can.
        aims = [
            np.full(t.samples.shape[1] * len(g.sides()), SLOW.depth if len(g.sides()) == 1 else g.margin_aim)
            for t in self._terms
            if isinstance(g := t.goal, Limit)
        ]
        self._values.aims = np.concatenate([np.empty(0), *aims])
        self.programme = Programme(self._values, Scalarisation.plain(problem))
        self._tightening = np.zeros(self._values.count)
        self._tightening[self._values.limits] = np.minimum(backoff, self._values.aims / 2)

    def weights(self, samples: Complexes) -> Floats:
        """For each sample, one over the size of a change that matters: a limit, or else what was seen."""
        weights = np.empty(self.count)
        for term, block in zip(self._terms, self.blocks, strict=True):
            size = np.abs(samples[block]).mean() or 1.0
            limit = term.goal.scale if isinstance(term.goal, Limit) else 0.0
            is_plain = term.form in (None, FORMS["magnitude"])
            weights[block] = 1 / max(limit if is_plain else 0.0, SLOW.least_size * size)
        return weights

    def _evaluation(self, cube: Floats, samples: Complexes, jacobian: Complexes | None = None) -> Evaluation:
        family, points = self.problem.family, self.space.to_points(cube, relaxed=True)
        terms = []
        for term, block in zip(self._terms, self.blocks, strict=True):
            kind = np.asarray if np.iscomplexobj(term.samples) else np.real
            by_si = None if jacobian is None else kind(jacobian[None, :, block]) / self._width
            terms.append(replace(term, samples=kind(samples[:, block]), jacobian=by_si))
        solved = np.asarray(np.isfinite(samples).all(axis=1))
        gap_jacobian = None if jacobian is None else family.geometry_jacobian(points)
        gaps = family.geometry(points)[0] if family.gap_names else np.empty((len(cube), 0))
        return Evaluation(terms, gaps, gap_jacobian, solved, np.zeros(len(cube), dtype=bool), {})

    @property
    def _width(self) -> Floats:
        return np.where(self.space.width > 0, self.space.width, 1.0)[:, None]

    def pieces(self, cube: Floats, samples: Complexes) -> Floats:
        with np.errstate(all="ignore"):
            return self._values(self.problem, cube, self._evaluation(cube, samples)) + self._tightening

    def ranks(self, cube: Floats, samples: Complexes) -> list[Rank]:
        return [self.programme.rank(row) for row in self.pieces(cube, samples)]

    def worst_excess(self, cube: Floats, samples: Complexes) -> float:
        return float(self.pieces(cube[None], samples[None])[0, self._values.limits].max(initial=-1.0))

    def best_on(
        self,
        model: ResponseModel,
        start: Floats,
        free: Array,
        box: Floats,
        steps: int = SLOW.model_steps,
        tolerance: float = SLOW.model_tolerance,
        caution: float = 0.0,
    ) -> tuple[Floats, Rank]:
        """The model's best design in a box, with stepped variables on their steps, and its rank there.

        An objective is bought no nearer to a limit than the share `caution`.
        """

        def pieces(cube: Floats) -> tuple[Floats, Callable[[], Floats]]:
            samples, slopes_at = model(cube)

            def jacobian() -> Floats:
                evaluation = self._evaluation(cube[None], samples[None], slopes_at())
                row = self._slopes(self.problem, cube[None], evaluation)[0]
                return row[self._slopes.count :].reshape(self._slopes.count, -1)

            return self.pieces(cube[None], samples[None])[0], jacobian

        with np.errstate(all="ignore"):
            best, rank = replace(self.programme, backoff=BACKOFF + caution).improve(
                pieces, start, free, box, steps, tolerance
            )
        if not (free & ~self.space.continuous).any() or math.isinf(rank[0]):
            return best, rank
        samples, slopes_at = model(best)
        return self._on_steps(best, samples, slopes_at(), free, box)

    def _on_steps(
        self, cube: Floats, samples: Complexes, jacobian: Complexes, free: Array, box: Floats
    ) -> tuple[Floats, Rank]:
        """Round one variable at a time, the most telling first, while the others make up for it."""
        space, jacobian = self.space, np.nan_to_num(jacobian)
        weighted = jacobian * self.weights(samples)
        gram = (weighted @ weighted.conj().T).real
        gram += 1e-6 * np.trace(gram) * np.eye(space.size) / space.size + 1e-300 * np.eye(space.size)
        steps = space.cube_steps() * free
        point, loose = cube.copy(), free.copy()
        for column in np.argsort(-(steps**2) * np.diag(gram), kind="stable")[: np.count_nonzero(steps)]:
            error, loose[column] = space.snapped(point)[column] - point[column], False
            point[column] += error
            point[loose] -= error * np.linalg.solve(gram[np.ix_(loose, loose)], gram[loose, column])
            point[loose] = np.clip(point, *box)[loose]
        moves = np.vstack([np.zeros(space.size), np.diag(steps)[steps > 0], -np.diag(steps)[steps > 0]])
        near = space.snapped(np.array([point, cube]))
        for _ in range(SLOW.step_moves):
            ranks = self.ranks(near, samples + (near - cube) @ jacobian)
            index = min(range(len(near)), key=ranks.__getitem__)
            point, rank = near[index], ranks[index]
            if index == 0 and len(near) > 2:
                break
            near = space.snapped(np.clip(point + moves, *box))
            near[0] = point
        return point, rank


def gain(before: Rank, after: Rank) -> float:
    """How much better a rank is, in the first respect in which `before` could be."""
    if before[0] > 0 or after[0] > 0:
        return before[0] - after[0]
    return before[1] - after[1] if before[1] != after[1] else SLOW.depth * (before[2] - after[2])
