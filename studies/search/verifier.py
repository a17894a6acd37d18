"""Verifies the designs that a search proposes, each only once, and picks the run's result among them."""

from functools import partial
from typing import NamedTuple

from ...forward.core.errors import SolverError
from ...objectives.errors import StudyError
from ...objectives.verification.verdict import Verdict, verify
from .evaluator import Evaluator
from .ranking import Trial

# If the best design fails its verification, this many are tried from the present stage and from earlier ones.
_CANDIDATES, _EARLIER_CANDIDATES = 4, 2


class Verified(NamedTuple):
    trial: Trial
    verdict: Verdict


class Verifier:
    """`chosen` is the verified design with the best verdict, unless a method has set `preferred`.

    `failure` says why a design could not be verified.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.verified: dict[bytes, Verified] = {}
        self.preferred: Verified | None = None
        self.failure: str | None = None

    @property
    def chosen(self) -> Verified | None:
        return self.preferred or min(self.verified.values(), key=lambda v: v.verdict.rank, default=None)

    def verify(self, trial: Trial) -> Verified | None:
        """None if the solver fails on the design."""
        key = trial.point.tobytes()
        if key not in self.verified:
            try:
                task = partial(verify, self.evaluator.problem, trial.point, for_result=True)
                self.verified[key] = Verified(trial, self.evaluator.runner.run_verdict(task, trial.point))
            except (SolverError, StudyError) as error:
                self.failure = str(error)
        return self.verified.get(key)

    def verify_leaders(self) -> None:
        """Verify the best design. If it breaks a limit, go on to the next that the search found feasible."""
        ranking = self.evaluator.ranking
        candidates = [*ranking.leaders[:_CANDIDATES], *ranking.earlier[:_EARLIER_CANDIDATES]]
        for place, trial in enumerate(candidates):
            is_needless = place > 0 and self.chosen and (self.chosen.verdict.met or trial.violation > 0)
            if self.preferred or is_needless:
                break
            self.verify(trial)
