"""A design's response as one vector of complex samples, and the study's goals as functions of that vector.

The response is far smoother in the variables than a worst case of |S| is. The search therefore models the
response, and applies the exact goals to the model.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ....forward.core.spec import Array, Complexes, Floats
from ....objectives.goals.goal import Term
from ....objectives.goals.limit import Limit
from ....objectives.goals.match import MatchObjective
from ....objectives.goals.measures import FORMS
from ....objectives.problem import Problem
from ....objectives.problem.evaluation import Evaluation
from ..local.merit import Scalarisation
from ..local.polish import ConstraintFunctions, blocks_of, program_of
from ..numerics.program import BACKOFF, Rank
from ..numerics.rounding import StepGrid, hill_climb, round_sequentially
from ..numerics.sqp import sqp
from ..scores import Feedback

# A model has errors, so its design aims to lie inside a one-sided limit by this share of the limit.
_MARGIN_AIM = 0.5
# Far from its limit, a curve changes on the scale of this share of its mean.
_CHANGE_SCALE = 0.3
# After rounding, a design makes up to this many moves to neighbouring steps.
_MAX_MOVES = 19

# Returns the samples at a point of the cube, and a function that returns their Jacobian (variables, samples).
ResponseModel = Callable[[Floats], tuple[Complexes, Callable[[], Complexes]]]


@dataclass
class ResponseSamples(Feedback):
    """Rows of every goal's samples, then their Jacobian on the unit cube if `derivatives` is set.

    Each complex number is stored as two floats. The row of a failed solve is NaN.
    """

    derivatives: bool = False

    def __call__(self, problem: Problem, points: Floats, evaluation: Evaluation) -> Floats:
        rows = np.hstack([term.samples for term in evaluation.terms]).astype(complex)
        if self.derivatives:
            jacobian = np.concatenate(
                [t.jacobian for t in evaluation.terms if t.jacobian is not None], axis=2
            )
            rows = np.hstack([rows, (jacobian * problem.space.width[:, None]).reshape(len(rows), -1)])
        rows[~evaluation.solved | evaluation.unreliable] = np.nan
        return np.ascontiguousarray(rows).view(float)

    @staticmethod
    def unpack(rows: Floats) -> Complexes:
        return np.ascontiguousarray(rows).view(complex)


def has_response(problem: Problem) -> bool:
    """Whether any goal reads a curve over frequency, which tells far more than the goal's one value."""
    return any(goal.measure.over == "frequency" for goal in problem.goals)


def _as_magnitude_limit(term: Term) -> Term:
    """Restate a limit such as a return loss as |S| <= bound, which is convex and holds beyond |S| = 1."""
    goal, form = term.goal, term.form
    if not isinstance(goal, Limit) or form is None or len(goal.bounds()) != 1:
        return term
    ((side, value),) = goal.bounds().items()
    # A limit of thousands of dB would overflow.
    if form.rising != (side == "upper") or abs(value) > 3000 or not (bound := float(form.inverse(value))) > 0:
        return term
    plain = replace(goal, measure=replace(goal.measure, form="plain"), lower=-math.inf, upper=bound)
    return replace(term, goal=plain, form=FORMS["magnitude"])


class ResponseGoals:
    """Ranks responses, and finds the best design on a model of them, without any solve.

    Every limit counts as tighter by the share `backoff`. `is_reflection` flags each sample of a reflection,
    and `blocks` holds each goal's slice of the samples.
    """

    def __init__(self, problem: Problem, backoff: float) -> None:
        self.problem, self.space = problem, problem.space
        terms = [_as_magnitude_limit(term) for term in problem.failed_evaluation(0, "", False).terms]
        lengths = [term.samples.shape[1] for term in terms]
        self.blocks = blocks_of(lengths)
        self._blocks = list(zip(terms, self.blocks, strict=True))
        reflections = [
            bool(t.form) and t.goal.measure.is_reflection and not isinstance(t.goal, MatchObjective)
            for t in terms
        ]
        self.is_reflection = np.repeat(reflections, lengths)
        aims = [
            np.full(
                length * len(goal.bounds()), _MARGIN_AIM if len(goal.bounds()) == 1 else goal.target_margin
            )
            for term, length in zip(terms, lengths, strict=True)
            if isinstance(goal := term.goal, Limit)
        ]
        self.program = replace(
            program_of(problem, Scalarisation.plain(problem)), aims=np.concatenate([[], *aims])
        )
        self._tightening = np.minimum(backoff, self.program.aims / 2)

    def weights(self, samples: Complexes) -> Floats:
        """For each sample, one over the size of a change that matters: its limit or its curve's scale."""
        weights = np.empty(len(samples))
        for term, block in self._blocks:
            is_linear = term.form in (None, FORMS["magnitude"])
            limit = term.goal.scale if is_linear and isinstance(term.goal, Limit) else 0.0
            weights[block] = 1 / max(limit, _CHANGE_SCALE * (np.abs(samples[block]).mean() or 1.0))
        return weights

    def _evaluation(self, cube: Floats, samples: Complexes, jacobian: Complexes | None = None) -> Evaluation:
        """The Evaluation that a solver with these samples would give. `jacobian` is for one point."""
        family, points, terms = self.problem.family, self.space.to_points(cube, relaxed=True), []
        width = np.where(self.space.width > 0, self.space.width, 1.0)[:, None]
        for term, block in self._blocks:
            cast = np.asarray if np.iscomplexobj(term.samples) else np.real
            in_si = None if jacobian is None else cast(jacobian[None, :, block]) / width
            terms.append(replace(term, samples=cast(samples[:, block]), jacobian=in_si))
        solved = np.asarray(np.isfinite(samples).all(axis=1))
        gap_jacobian = None if jacobian is None else family.geometry_jacobian(points)
        gaps = family.geometry(points)[0] if family.gap_names else np.empty((len(cube), 0))
        return Evaluation(terms, gaps, gap_jacobian, solved, np.zeros(len(cube), dtype=bool), {})

    def values(self, cube: Floats, samples: Complexes) -> Floats:
        """The functions of `program`, in one row for each design."""
        with np.errstate(all="ignore"):
            values = ConstraintFunctions()(self.problem, cube, self._evaluation(cube, samples))
        values[:, self.program.limits] += self._tightening
        return values

    def ranks(self, cube: Floats, samples: Complexes) -> list[Rank]:
        return [self.program.rank(row) for row in self.values(cube, samples)]

    def worst_excess(self, cube: Floats, samples: Complexes) -> float:
        return float(self.values(cube[None], samples[None])[0, self.program.limits].max(initial=-1.0))

    def jacobian(self, cube: Floats, samples: Complexes, jacobian: Complexes) -> Floats:
        """The Jacobian (functions, variables) of `values` at one point, from that of its samples."""
        evaluation = self._evaluation(cube[None], samples[None], jacobian)
        return ConstraintFunctions().jacobian(evaluation)[0] * self.space.width

    def optimise(
        self,
        model: ResponseModel,
        start: Floats,
        free: Array,
        box: Floats,
        steps: int,
        tolerance: float,
        caution: float = 0.0,
        max_aims: Floats | float = math.inf,
    ) -> tuple[Floats, Rank]:
        """Return the model's best design within `box`, rounded to its steps, and its predicted rank.

        To improve an objective, the design comes no nearer to a limit than the share `caution` of it.
        Without an objective, it seeks no more margin to each limit than `max_aims`.
        """

        def functions(cube: Floats) -> tuple[Floats, Callable[[], Floats]]:
            samples, jacobian_at = model(cube)
            values = self.values(cube[None], samples[None])[0]
            return values, lambda: self.jacobian(cube, samples, jacobian_at())

        aims = np.minimum(self.program.aims, max_aims)
        program = replace(self.program, backoff=BACKOFF + caution, aims=aims)
        with np.errstate(all="ignore"):
            best, rank = sqp(program, functions, start, free, box, steps, tolerance)
        grid = StepGrid(self.space.cube_steps(), free, self.space.snap)
        if not grid.stepped.any() or math.isinf(rank.violation):
            return best, rank
        return self._round(model, best, grid, box)

    def _round(self, model: ResponseModel, cube: Floats, grid: StepGrid, box: Floats) -> tuple[Floats, Rank]:
        """Round sequentially, or plainly if that is better, then hill-climb on the linearised response."""
        samples, jacobian_at = model(cube)
        jacobian = np.nan_to_num(jacobian_at())

        def ranks_of(points: Floats) -> list[Rank]:
            return self.ranks(points, samples + (points - cube) @ jacobian)

        both = np.array(
            [round_sequentially(cube, jacobian * self.weights(samples), grid, box), grid.snap(cube)]
        )
        sequential, plain = ranks_of(both)
        return hill_climb(
            ranks_of, both[1 if plain < sequential else 0], grid.axis_moves, grid, box, _MAX_MOVES
        )


def improvement(before: Rank, after: Rank) -> float:
    """How much better `after` is: in violation or, if both are feasible, in objective and then margin."""
    if before.violation > 0 or after.violation > 0:
        return before.violation - after.violation
    return before.objective - after.objective or _MARGIN_AIM * (before.excess - after.excess)
