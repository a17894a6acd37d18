"""The whole search of a study that grows its own part sequence.

It evolves sequences and polishes the best one of each length. A few finalists are then each made into a study
of exactly their parts, and are finished and verified like any other design.
"""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ....forward.core.errors import SolverError
from ....objectives.parsing.digits import DIGITS
from ....objectives.parsing.units import LENGTH, format_quantity
from ....objectives.synthesis.growth import GrowingStructures, PartSequence
from ....objectives.verification.verdict import Verdict, verify
from ...labels import goal_limits
from ...store import journal
from ...study import Study
from ..evaluator import Evaluator
from ..local.merit import Scalarisation
from ..local.polish import polish_on_steps
from ..method import Method
from ..phases import finish, verify_result
from ..ranking import Ranking, Trial
from ..scores import Scores
from ..stopping import Stop
from ..verifier import Verifier
from .evolution import MIN_GAIN, NEGLIGIBLE_WAVE, SequenceEvolution, best_first, headroom, is_as_good
from .layouts import PaddedStudies, SequenceLayout, SolvedSequence

# The evolution's share of the budget, and its smaller share if the yield is to be maximised afterwards.
_SHARE, _YIELD_SHARE = 0.85, 0.45
# Up to this many sequences are finished, since verification or rounding to a resolution may spoil the first.
_FINALISTS = 4
# The SQP steps for a sequence that is polished only for comparison. Short ones are cheap, and get more.
_BRIEF_STEPS = 12


class _Finalist(NamedTuple):
    """A sequence as a study of exactly its parts."""

    sequence: PartSequence
    study: Study
    verifier: Verifier
    ranking: Ranking

    @property
    def rank(self) -> tuple[float, ...]:
        """The verdict's rank, except that fewer parts count for more than margin."""
        if not (chosen := self.verifier.chosen):
            return (math.inf,)
        *rank, margin = chosen.verdict.rank
        return *rank, len(self.sequence.kinds), margin


class NeedleSearch:
    """Has the methods of `structures.PlainSearch`."""

    def __init__(self, study: Study, growth: GrowingStructures, evaluator: Evaluator) -> None:
        self._study, self._growth, self._evaluator = study, growth, evaluator
        self._studies = PaddedStudies(study, growth, evaluator)
        self._evolution, self._is_complete = SequenceEvolution(self._studies), False
        self._finalists: list[_Finalist] = []

    def search(self, method: Method) -> None:
        evaluator, earlier = self._evaluator, self._earlier_result()
        with evaluator.budget.spending(_YIELD_SHARE if self._study.yield_.maximize else _SHARE):
            try:
                evaluator.stop_reason = self._evolution.run([earlier.sequence] if earlier else [])
            except Stop as stop:
                evaluator.stop_reason = stop.reason
        with suppress(Stop), evaluator.budget.spending(0.5):
            self._polish_each_length()
            self._drop_idle_parts()
        for found in self._shortlist():
            if self._finish(found, method):
                break
        if earlier:
            # A run that is resumed with a larger budget must not end on a worse design than it had.
            finalist, incumbent = self._add_finalist(earlier.sequence), evaluator.warm_start.incumbent
            if incumbent and incumbent.number == earlier.trial.number:
                finalist.verifier.verify(incumbent)
            else:
                self._ensure_trial(finalist, earlier)
                finalist.verifier.verify_leaders()
        verify_result(self.chosen()[1])
        self._is_complete = True

    def _earlier_result(self) -> SolvedSequence | None:
        """Read the result of the run's earlier segments from the journal, if there is one."""
        earlier, names, layout = (
            self._evaluator.earlier,
            self._evaluator.log.columns.names,
            self._studies.layout,
        )
        rows = (row for block in earlier.rows() for row in block.numbers)
        if (
            row := next((r for r in rows if r[journal.TRIAL] == earlier.segments[-1].incumbent), None)
        ) is None:
            return None
        variables, goals = np.split(row[len(journal.FIXED_COLUMNS) :], [len(names)])
        values = {name: x for name, x in zip(names, variables.tolist(), strict=True) if not math.isnan(x)}
        point = np.array([values.get(name, 0.0) for name in layout.study.problem.names])
        cube = layout.space.to_cube(point)
        sequence = self._growth.sequence_of(values)._replace(
            user_variables=tuple(cube[layout.user_variables].tolist())
        )
        trial = Trial(
            int(row[journal.TRIAL]), cube, point, row[journal.OBJECTIVE], row[journal.VIOLATION], goals
        )
        return SolvedSequence(self._growth.clean_up(sequence), trial, layout.study.problem)

    def _polish_each_length(self) -> None:
        """Polish the best sequence of each length, unless a shorter one is better."""
        record = (True, math.inf)
        for length, (key, found) in sorted(self._evolution.best_by_length.items()):
            # A merit that lacked the objectives says nothing against a feasible sequence.
            if key < record or (key[0] and found.trial.violation <= 0):
                if self._evolution.needs_polish or found.trial.violation > 0:
                    self._evolution.polish(found.sequence, _BRIEF_STEPS + 200 // length)
                record = min(key, record)

    def _drop_idle_parts(self) -> None:
        """Remove parts that change nothing, such as air before the first layer. No descent removes those."""
        best, found = best_first(self._best_of_each_length()), self._shortlist()
        while found and len((sequence := found[0].sequence).kinds) > 1:
            shorter = [self._growth.clean_up(sequence.without(place)) for place in range(len(sequence.kinds))]
            solved, _ = self._studies.solve(shorter, self._evolution.plain_merit)
            found = best_first([each for each in solved if is_as_good(each, best[0])])
            self._evolution.polished += found[:1]

    def _best_of_each_length(self) -> list[SolvedSequence]:
        """The shortest comes first."""
        found = [*self._evolution.polished, *(each for _, each in self._evolution.best_by_length.values())]
        ranked = sorted(found or self._studies.leaders(), key=lambda each: each.trial.rank, reverse=True)
        best = {len(each.sequence.kinds): each for each in ranked if math.isfinite(each.trial.violation)}
        return [best[length] for length in sorted(best)]

    def _shortlist(self) -> list[SolvedSequence]:
        """The sequences to finish: the shortest that are as good as the best, then the others by rank."""
        found = self._best_of_each_length()
        ranked = best_first(found)
        first = [each for each in found if is_as_good(each, ranked[0])][: _FINALISTS - 1]
        return [*first, *(each for each in ranked if not any(each is other for other in first))][:_FINALISTS]

    def _finish(self, found: SolvedSequence, method: Method) -> bool:
        """Polish, repair and verify a sequence. Returns whether the verdict confirms the search's scores."""
        finalist, evaluator = self._add_finalist(found.sequence), self._evaluator
        with suppress(Stop):
            start = SequenceLayout(finalist.study, self._growth).to_cube([found.sequence])[0]
            polish_on_steps(evaluator, start, Scalarisation.plain(evaluator.problem))
        self._ensure_trial(finalist, found)
        finish(finalist.verifier, method, finalist.study.tolerances_to_design_for)
        finalist.verifier.verify_leaders()
        if not (chosen := finalist.verifier.chosen):
            return False
        slack = 10 * MIN_GAIN * headroom(found.problem, found.trial.goals) + NEGLIGIBLE_WAVE
        is_confirmed = chosen.verdict.met and chosen.verdict.objective <= found.trial.objective + slack
        return is_confirmed or found.trial.violation > 0

    def _add_finalist(self, sequence: PartSequence) -> _Finalist:
        """Make the study of exactly these parts, and switch the evaluator to it."""
        study = self._study.study_of(self._growth.listed_structure(sequence))
        delay = self._growth.round_trip_delay(len(sequence.kinds), sequence)
        ranking = Ranking(study.problem.with_round_trip_delay(delay), pareto=False)
        self._evaluator.switch_structure(ranking, study.structure.labels)
        self._finalists.append(_Finalist(sequence, study, Verifier(self._evaluator), ranking))
        return self._finalists[-1]

    def _ensure_trial(self, finalist: _Finalist, found: SolvedSequence) -> None:
        """If the budget allowed a finalist no trial, rank its trial from the padded study instead."""
        if not finalist.ranking.contenders():
            space, trial = finalist.study.problem.space, found.trial
            cube = space.snap(SequenceLayout(finalist.study, self._growth).to_cube([found.sequence]))
            values = np.array([trial.objective]), np.array([trial.violation]), trial.goals[None]
            scores = Scores(space.to_points(cube), *values, feedback=np.empty((1, 0)))
            finalist.ranking.add(scores, np.array([trial.number]), cube)

    def chosen(self) -> tuple[Study, Verifier]:
        if not any(each.verifier.chosen for each in self._finalists):
            # Nothing has been verified, as after an interruption.
            self._finalists = []
            if shortlist := self._shortlist():
                self._ensure_trial(self._add_finalist(shortlist[0].sequence), shortlist[0])
            else:
                self._add_finalist(self._growth.simplest_sequence())
        best = min(self._finalists, key=lambda each: each.rank)
        self._evaluator.switch_structure(best.ranking, best.study.structure.labels)
        return best.study, best.verifier

    def entries(self) -> dict[str, Any]:
        """The trade-off: the result, and each design with fewer parts or less extent than all better ones."""
        if not self._is_complete:
            return {}
        growth, (study, verifier) = self._growth, self.chosen()
        assert verifier.chosen is not None
        result = SequenceLayout(study, growth).to_sequences(verifier.chosen.trial.cube[None])[0]
        designs, rows = [(result, verifier.chosen.verdict)], []
        for each in self._best_of_each_length():
            if len(each.sequence.kinds) != len(result.kinds):
                with suppress(SolverError):
                    designs.append((each.sequence, verify(each.problem, each.trial.point)))
        for sequence, verdict in sorted(designs, key=lambda design: len(design[0].kinds)):
            better = [other for other, its_verdict in designs if its_verdict.rank[:3] < verdict.rank[:3]]
            is_shortest = all(growth.total_length(other) > growth.total_length(sequence) for other in better)
            if (
                sequence is result
                or is_shortest
                or all(len(other.kinds) > len(sequence.kinds) for other in better)
            ):
                rows.append(
                    self._trade_off_row(study, sequence, verdict, sequence is result, 1 + len(better))
                )
        return {"trade_off": {"by": [growth.count_key, growth.length_key], "designs": rows}}

    def _trade_off_row(
        self, study: Study, sequence: PartSequence, verdict: Verdict, is_result: bool, place: int
    ) -> dict[str, Any]:
        count, extent = len(sequence.kinds), self._growth.total_length(sequence)
        values = [(goal, each.value) for goal, each in zip(study.problem.goals, verdict.goals, strict=True)]
        lengths = study.length_unit
        shown = [
            "none"
            if value is None
            else format_quantity(value, goal.dimension, DIGITS, lengths, goal_limits(goal))
            for goal, value in values
        ]
        return {
            self._growth.count_key: count,
            self._growth.length_key: extent,
            "objective": verdict.objective,
            "met": verdict.met,
            "goals": {goal.name: value for goal, value in values},
            "is_result": is_result,
            "place": place,
            "shown": [str(count), format_quantity(extent, LENGTH, DIGITS, lengths), *shown],
        }
