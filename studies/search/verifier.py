"""Verifies a search's designs, each once, and knows which of them is the answer."""

from functools import partial
from typing import NamedTuple

from ...forward.errors import SolverError
from ...objectives.errors import StudyError
from ...objectives.verification.verdict import Verdict, verify
from .ledger import Ledger
from .ranking import Trial
from .solves import VERDICT

# How many leaders of this stage, and of earlier ones, may stand in for a best design that fails its verdict.
_STAND_INS, _EARLIER_STAND_INS = 4, 2


class Verified(NamedTuple):
    trial: Trial
    verdict: Verdict


class Verifier:
    """`preferred` overrides the ranking, and `failure` says why a design could not be verified."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.verified: dict[bytes, Verified] = {}
        self.preferred: Verified | None = None
        self.failure: str | None = None

    @property
    def chosen(self) -> Verified | None:
        return self.preferred or min(self.verified.values(), key=lambda v: v.verdict.rank, default=None)

    def verify(self, trial: Trial) -> Verified | None:
        key, ledger = trial.point.tobytes(), self.ledger
        if key not in self.verified:
            try:
                task = partial(verify, ledger.problem, trial.point, for_result=True)
                with ledger.interrupts.allowed():
                    returned = ledger.dispatcher.call(ledger.solves.informed(task, trial.point, judged=True))
                verdict = ledger.solves.kept(returned, trial.point, VERDICT)
                self.verified[key] = Verified(trial, verdict)
            except (SolverError, StudyError) as error:
                self.failure = str(error)
        return self.verified.get(key)

    def verify_leaders(self) -> None:
        """Verify the best design; if it fails that, the next ones that the search believed in."""
        ranking = self.ledger.ranking
        for place, trial in enumerate([*ranking.leaders[:_STAND_INS], *ranking.earlier[:_EARLIER_STAND_INS]]):
            if self.preferred or (self.chosen and place and (self.chosen.verdict.met or trial.violation > 0)):
                break
            self.verify(trial)
