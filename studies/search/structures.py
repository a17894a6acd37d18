"""Searches a study's structures, simplest first, until one meets every limit."""

import math
from dataclasses import dataclass
from typing import Any

from ...objectives.verification.tolerances import Tolerances
from ..study import Study
from .growing import Growing
from .ledger import Ledger
from .method import Method
from .ranking import Ranking
from .search import finish, run_method, search, settle
from .verifier import Verifier

# A structure whose best design breaks its limits by more than this share is not worth verifying.
_OUT_OF_REACH = 0.02
# A larger structure must shrink the violation to this share to count as a gain,
_GAIN = 0.9
# and this many without one end the search.
_FRUITLESS = 2
# Of what is left of the budget, for each structure but the last.
_SHARE = 0.5


@dataclass(eq=False)
class _Tried:
    study: Study
    verifier: Verifier
    ranking: Ranking
    trials: int = 0
    stop_reason: str = ""
    is_finished: bool = False

    @property
    def is_met(self) -> bool:
        return bool((chosen := self.verifier.chosen) and chosen.verdict.met)

    @property
    def violation(self) -> float:
        if chosen := self.verifier.chosen:
            return chosen.verdict.violation
        return next((trial.violation for trial in self.ranking.contenders()), math.inf)


def journal_names(study: Study) -> list[str] | None:
    if study.growth:
        return list(dict.fromkeys([*study.growth.columns(), *study.problem.names]))
    labels = [name for each in study.structures for name in each.labels]
    return (
        list(dict.fromkeys([*labels, *(n for each in study.structures for n in each.problem.names)])) or None
    )


class Structures:
    """A study that lists its own parts has one structure, itself."""

    def __init__(self, study: Study, ledger: Ledger) -> None:
        self._offered, self._ledger = study.structures, ledger
        self._tried = [] if self._offered else [_Tried(study, Verifier(ledger), ledger.ranking)]
        self._growing = Growing(study, study.growth, ledger) if study.growth else None

    def search(self, method: Method) -> None:
        """Raises KeyboardInterrupt if interrupted, and RunError if no design could be solved."""
        if self._growing:
            return self._growing.search(method)
        if not self._offered:
            return search(self._tried[0].verifier, method, _yield_tolerances(self._tried[0].study))
        budget, fruitless = self._ledger.budget, 0
        for study in self._offered:
            before = min((each.violation for each in self._tried), default=math.inf)
            with budget.spending(1.0 if study is self._offered[-1] else _SHARE):
                tried = self._try(study, method)
            fruitless = 0 if tried.violation < _GAIN * before else fruitless + 1
            is_over = fruitless >= _FRUITLESS or budget.remaining < 1
            # A run that is carried further gets at least as far as it did before.
            later = self._offered[self._offered.index(study) + 1 :]
            if tried.is_met or (is_over and not any(map(self._past_trials, later))):
                break
        settled: list[_Tried] = []
        # A verdict may be worse than the search believed, and so put another structure ahead.
        while (closest := self._closest()) not in settled:
            if not closest.is_finished:
                finish(closest.verifier, method, _yield_tolerances(closest.study))
            settle(closest.verifier)
            settled.append(closest)

    def _past_trials(self, study: Study) -> int:
        return self._ledger.past_trials(study.problem, study.labels)

    def _begin(self, study: Study) -> _Tried:
        ranking = Ranking(study.problem, study.search.pareto)
        self._ledger.enter(ranking, study.labels)
        self._tried.append(_Tried(study, Verifier(self._ledger), ranking))
        return self._tried[-1]

    def _try(self, study: Study, method: Method) -> _Tried:
        ledger, tried = self._ledger, self._begin(study)
        before, tolerances = ledger.trials - self._past_trials(study), _yield_tolerances(study)
        for start in study.problem.guidance().starts[:1]:
            study.problem.space.start_at(start)
        try:
            run_method(ledger, method, tolerances)
            if tried.violation < _OUT_OF_REACH:
                finish(tried.verifier, method, tolerances)
                tried.is_finished = True
                tried.verifier.verify_leaders()
        finally:
            tried.trials, tried.stop_reason = ledger.trials - before, ledger.stop_reason
        return tried

    def _closest(self) -> _Tried:
        """The ledger goes back to it. A larger structure is preferred only for a real gain."""
        closest = self._tried[0] if self._tried else self._begin(self._offered[0])
        for each in self._tried[1:]:
            if each.is_met or each.violation < _GAIN * closest.violation:
                closest = each
        if closest.ranking is not self._ledger.ranking:
            self._ledger.enter(closest.ranking, closest.study.labels)
            self._ledger.stop_reason = closest.stop_reason
        return closest

    def chosen(self) -> tuple[Study, Verifier]:
        if self._growing:
            return self._growing.chosen()
        closest = self._closest()
        return closest.study, closest.verifier

    def entries(self) -> dict[str, Any]:
        """For result.json: what came of the structures that were chosen for the user."""
        return self._growing.entries() if self._growing else {"structures": self._records()}

    def _records(self) -> list[dict[str, Any]]:
        records = []
        for each in self._tried if self._offered else []:
            labels = ", ".join(f"{name} {value:g}" for name, value in each.study.labels.items())
            shown = f"{labels} {'meets the limits' if each.is_met else 'falls short'}"
            records.append({**each.study.labels, "trials": each.trials, "met": each.is_met, "shown": shown})
        return records


def _yield_tolerances(study: Study) -> Tolerances | None:
    return study.tolerances if study.yield_.maximize else None
