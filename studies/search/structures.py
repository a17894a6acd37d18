"""Searches a study's structures, such as filters of rising order, until one meets every limit.

If the yield is to be maximised and stays poor, the next order is tried too, and taken if its yield is good.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

from ...objectives.goals.limit import worst_normalised_violation
from ...objectives.synthesis.growth import GrowingStructures
from ..store.run_summary import GOOD_YIELD, percent
from ..study import Study
from ..tolerance.model_check import sample_parts
from .evaluator import Evaluator
from .method import Method
from .needle.search import NeedleSearch
from .phases import finish, run_method, search, verify_result
from .ranking import Ranking
from .stopping import StopReason
from .verifier import Verifier

# A structure whose best design has a violation above this is not worth verifying.
_OUT_OF_REACH = 0.02
# A larger structure counts as a gain only if it shrinks the violation to this share.
_GAIN = 0.9
# It is a gain too if this multiple of its progress would bring the largest structure within the limits.
_OPTIMISM = 1.5
# Less progress than this in the normalised violation, about 0.05 dB, may be the optimiser's own scatter.
_MIN_PROGRESS = 0.005
# The search ends after this many larger structures in a row without a gain.
_MAX_WITHOUT_GAIN = 2
# Each structure but the last may spend this share of what is left of the budget.
_BUDGET_SHARE = 0.5


@dataclass(eq=False)
class _Attempt:
    """The search of one structure. `yield_` is estimated only where it decides between two of them."""

    study: Study
    verifier: Verifier
    ranking: Ranking
    trials: int = 0
    stop_reason: StopReason = StopReason("")
    is_finished: bool = False
    yield_: float | None = None

    @property
    def is_met(self) -> bool:
        return bool((chosen := self.verifier.chosen) and chosen.verdict.met)

    @property
    def violation(self) -> float:
        if chosen := self.verifier.chosen:
            return chosen.verdict.violation
        return next((trial.violation for trial in self.ranking.contenders()), math.inf)

    @property
    def shortfall(self) -> float:
        """The worst normalised violation. A stop band's is in nepers, so it falls evenly with the order."""
        goals, trials = self.study.problem.goals, self.ranking.contenders()
        return min((worst_normalised_violation(goals, t.goals.tolist()) for t in trials), default=math.inf)


class PlainSearch:
    """The search of a study that lists its own parts. The other two searches have the same methods."""

    def __init__(self, study: Study, evaluator: Evaluator) -> None:
        self._study, self._verifier = study, Verifier(evaluator)

    def search(self, method: Method) -> None:
        """Raises KeyboardInterrupt if interrupted, and RunError if no design could be solved."""
        search(self._verifier, method, self._study.tolerances_to_design_for)

    def chosen(self) -> tuple[Study, Verifier]:
        """The structure of the result, and the verifier that holds the result."""
        return self._study, self._verifier

    def entries(self) -> dict[str, Any]:
        """What result.json says about the other structures that were tried."""
        return {}


class OrderSearch:
    """Tries the structures that a filter's synthesis offers, simplest first."""

    def __init__(self, offered: list[Study], evaluator: Evaluator) -> None:
        self._offered, self._evaluator = offered, evaluator
        self._attempts: list[_Attempt] = []
        # The attempt that met the limits, if a further order was then tried for the sake of the yield.
        self._before_spare: _Attempt | None = None

    def search(self, method: Method) -> None:
        budget, without_gain = self._evaluator.budget, 0
        for position, study in enumerate(self._offered):
            before = min((each.violation for each in self._attempts), default=math.inf)
            later = self._offered[position + 1 :]
            with budget.spending(_BUDGET_SHARE if later else 1.0):
                attempt = self._attempt(study, method)
            is_gain = attempt.violation < _GAIN * before or self._is_on_course(len(later))
            without_gain = 0 if is_gain else without_gain + 1
            is_over = without_gain >= _MAX_WITHOUT_GAIN or budget.remaining < 1
            # A run that is carried further tries at least the structures that it tried before.
            if attempt.is_met or (is_over and not any(map(self._earlier_trials, later))):
                break
        if attempt.is_met and study.tolerances_to_design_for:
            self._try_next_order(attempt, later, method)
        verified: list[_Attempt] = []
        # A verdict may be worse than the search's scores, and so put another structure ahead.
        while (best := self._switch_to_best()) not in verified:
            if not best.is_finished:
                finish(best.verifier, method, best.study.tolerances_to_design_for)
            verify_result(best.verifier)
            verified.append(best)

    def _try_next_order(self, met: _Attempt, later: list[Study], method: Method) -> None:
        order = met.study.structure.labels.get("order", math.inf)
        larger = next((each for each in later if each.structure.labels.get("order") == order + 1), None)
        if larger and self._evaluator.budget.remaining >= 1 and self._estimate_yield(met) < GOOD_YIELD:
            self._before_spare = met
            if (spare := self._attempt(larger, method)).is_met:
                self._estimate_yield(spare)

    def _estimate_yield(self, attempt: _Attempt) -> float:
        """The yield from the same parts as the result's, so that the two agree."""
        study, chosen, runner = attempt.study, attempt.verifier.chosen, self._evaluator.runner
        assert study.tolerances and chosen
        seed, samples = study.search.seed, study.yield_.samples
        with runner.interrupts.allowed():
            found = sample_parts(
                study.tolerances, chosen.trial.point, chosen.verdict, seed, samples, runner.dispatcher
            )
        attempt.yield_ = found.estimate["value"] if found.estimate else 0.0
        return attempt.yield_

    def _is_on_course(self, remaining: int) -> bool:
        """Whether the latest structures' progress promises that one of the `remaining` meets the limits.

        Rejection grows slowly over the first few orders and then evenly, so quickening progress counts too.
        """
        shortfalls = [each.shortfall for each in self._attempts[-3:]]
        steps = [earlier - later for earlier, later in itertools.pairwise(shortfalls)]
        if not steps or not 0 < shortfalls[-1] < math.inf:
            return False
        is_quickening = steps[-1] > max(steps[0], _MIN_PROGRESS)
        return is_quickening or _OPTIMISM * remaining * steps[-1] > shortfalls[-1]

    def _earlier_trials(self, study: Study) -> int:
        names = self._evaluator.log.columns.names
        return self._evaluator.earlier.trials_of(study.problem, study.structure.labels, names)

    def _begin(self, study: Study) -> _Attempt:
        ranking = Ranking(study.problem, study.search.pareto)
        self._evaluator.switch_structure(ranking, study.structure.labels)
        self._attempts.append(_Attempt(study, Verifier(self._evaluator), ranking))
        return self._attempts[-1]

    def _attempt(self, study: Study, method: Method) -> _Attempt:
        evaluator, attempt = self._evaluator, self._begin(study)
        before = evaluator.log.trials - self._earlier_trials(study)
        if starts := study.problem.guidance().starts:
            study.problem.space.start_at(starts[0])
        try:
            run_method(evaluator, method, study.tolerances_to_design_for)
            if attempt.violation < _OUT_OF_REACH:
                finish(attempt.verifier, method, study.tolerances_to_design_for)
                attempt.is_finished = True
                attempt.verifier.verify_leaders()
        finally:
            attempt.trials, attempt.stop_reason = evaluator.log.trials - before, evaluator.stop_reason
        return attempt

    def _switch_to_best(self) -> _Attempt:
        """Return the evaluator to the best structure so far. A larger one is best only for a real gain."""
        best = self._attempts[0] if self._attempts else self._begin(self._offered[0])
        for each in self._attempts[1:]:
            if each.is_met or each.violation < _GAIN * best.violation:
                best = each
        if self._before_spare and (best.yield_ or 0.0) < GOOD_YIELD:
            best = self._before_spare
        if best.ranking is not self._evaluator.ranking:
            self._evaluator.switch_structure(best.ranking, best.study.structure.labels)
            self._evaluator.stop_reason = best.stop_reason
        return best

    def chosen(self) -> tuple[Study, Verifier]:
        best = self._switch_to_best()
        return best.study, best.verifier

    def entries(self) -> dict[str, Any]:
        records = []
        for each in self._attempts:
            labels = each.study.structure.labels
            named = ", ".join(f"{name} {value:g}" for name, value in labels.items())
            shown = f"{named} {'meets the limits' if each.is_met else 'falls short'}"
            records.append({**labels, "trials": each.trials, "met": each.is_met, "shown": shown})
            if each.yield_ is not None:
                records[-1] |= {
                    "yield": each.yield_,
                    "shown": f"{shown}, with a yield of {percent(each.yield_)}",
                }
        return {"structures": records, "advice": self._advice_on_order()}

    def _advice_on_order(self) -> list[str]:
        if not (met := self._before_spare) or (spare := self._attempts[-1]).yield_ is None:
            return []
        order, aim = f"{met.study.structure.labels['order']:g}", percent(GOOD_YIELD)
        if spare.yield_ < GOOD_YIELD:
            return [
                f"One order more gave a yield of {percent(spare.yield_)}, under {aim}, and was not taken."
            ]
        return [
            f"This is one order more than the limits need, to reach a yield of {aim}. "
            f"For the smaller filter, with a yield of {percent(met.yield_ or 0.0)}, give `order: {order}`."
        ]


StudySearch = PlainSearch | OrderSearch | NeedleSearch


def search_for(study: Study, evaluator: Evaluator) -> StudySearch:
    """The search that suits the way in which the study's structure is chosen."""
    if study.synthesis is None:
        return PlainSearch(study, evaluator)
    if isinstance(study.synthesis, GrowingStructures):
        return NeedleSearch(study, study.synthesis, evaluator)
    return OrderSearch(study.structures(), evaluator)
