"""The scores of a batch of trials, and the feedback, such as gradients, that a method can ask for."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.problem import Problem
from ...objectives.problem.evaluation import Evaluation
from ...objectives.problem.failures import Failure, FailureCause


class Feedback:
    """Reduces an evaluation to the few numbers per trial that an optimiser needs beyond its scores.

    It runs in the process that solves, and its numbers are stored, so a resumed run solves nothing twice.
    `derivatives` asks the solver for those, and `solves` is the number of solves that one trial takes.
    """

    derivatives = False
    solves = 1

    def __call__(self, problem: Problem, points: Floats, evaluation: Evaluation) -> Floats:
        return np.empty((len(points), 0))


NO_FEEDBACK = Feedback()


@dataclass
class Scores:
    """One row per trial. `violation` is at most 0 for a feasible design, as in an Evaluation.

    `goals` holds each goal's value, and `failures` maps each failed row to the reason.
    """

    points: Floats
    objective: Floats
    violation: Floats
    goals: Floats
    feedback: Floats
    failures: dict[int, str] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem, points: Floats, evaluation: Evaluation, feedback: Feedback) -> "Scores":
        with np.errstate(all="ignore"):
            numbers = feedback(problem, points, evaluation)
            values = evaluation.objective, evaluation.violation, evaluation.goal_values
        return cls(points, *values, numbers, evaluation.failures)

    @classmethod
    def concatenate(cls, parts: Sequence["Scores"]) -> "Scores":
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *(len(part.points) for part in parts)]).tolist()
        failures = {
            at + row: why
            for at, part in zip(starts, parts, strict=False)
            for row, why in part.failures.items()
        }
        names = ("points", "objective", "violation", "goals", "feedback")
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(**arrays, failures=failures)

    def penalised(self) -> Floats:
        """One finite number per trial, for optimisers without constraints. Feasible trials lie below 50."""
        compressed = np.arcsinh(self.objective)
        feasible = np.where(compressed == 0, 1e-6 * self.violation, np.clip(compressed, -49, 49))
        return np.where(self.violation <= 0, feasible, 50 + np.log1p(np.clip(self.violation, 0, 1e9)))


def score(problem: Problem, points: Floats, feedback: Feedback) -> Scores:
    return Scores.of(problem, points, problem.evaluate(points, feedback.derivatives), feedback)


def lost_scores(problem: Problem, points: Floats, feedback: Feedback, reason: str) -> Scores:
    """The scores of trials whose process died or timed out."""
    evaluation = problem.failed_evaluation(
        len(points), Failure.of(FailureCause.PROCESS, reason), feedback.derivatives
    )
    return Scores.of(problem, points, evaluation, feedback)
