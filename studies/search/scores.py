"""What an optimiser learns from a batch of trials."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...forward.core.spec import Array, Floats
from ...objectives.problem import Problem
from ...objectives.problem.evaluation import Evaluation
from ...objectives.problem.failures import Failure, FailureCause


class Feedback:
    """Reduces an evaluation to the few numbers per trial that an optimiser needs beyond its scores.

    It runs where the solve does, and its numbers are stored, so that a resumed run solves nothing twice.
    """

    derivatives = False
    solves = 1

    def __call__(self, problem: Problem, points: Floats, evaluation: Evaluation) -> Floats:
        return np.empty((len(points), 0))


@dataclass
class Scores:
    """One row per trial. `violation` is at most 0 for a feasible design, as in an Evaluation."""

    points: Floats
    objective: Floats
    violation: Floats
    goals: Floats
    feedback: Floats
    failures: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.points)

    @classmethod
    def of(cls, problem: Problem, points: Floats, evaluation: Evaluation, feedback: Feedback) -> "Scores":
        with np.errstate(all="ignore"):
            numbers = feedback(problem, points, evaluation)
            values = evaluation.objective, evaluation.violation, evaluation.goal_values
        return cls(points, *values, numbers, evaluation.failures)

    @classmethod
    def joined(cls, parts: Sequence["Scores"]) -> "Scores":
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *map(len, parts)]).tolist()
        failures = {
            at + row: why for at, p in zip(starts, parts, strict=False) for row, why in p.failures.items()
        }
        names = ("points", "objective", "violation", "goals", "feedback")
        points, objective, violation, goals, feedback = (
            np.concatenate([getattr(p, n) for p in parts]) for n in names
        )
        return cls(points, objective, violation, goals, feedback, failures)

    def order(self) -> Array:
        """Rows from best to worst: least violation, then least objective, then most margin."""
        return np.lexsort((self.violation, self.objective, np.maximum(self.violation, 0)))

    def penalised(self) -> Floats:
        """One finite number per trial that ranks as `order` does, for optimisers that know no constraints."""
        squeezed = np.arcsinh(self.objective)
        feasible = np.where(squeezed == 0, 1e-6 * self.violation, np.clip(squeezed, -49, 49))
        return np.where(self.violation <= 0, feasible, 50 + np.log1p(np.clip(self.violation, 0, 1e9)))


def score(problem: Problem, points: Floats, feedback: Feedback) -> Scores:
    return Scores.of(problem, points, problem.evaluate(points, feedback.derivatives), feedback)


def lost_scores(problem: Problem, points: Floats, feedback: Feedback, reason: str) -> Scores:
    """The scores of trials whose process died or timed out."""
    evaluation = problem.unsolved(len(points), Failure.of(FailureCause.PROCESS, reason), feedback.derivatives)
    return Scores.of(problem, points, evaluation, feedback)
