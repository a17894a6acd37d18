"""Grows a chain, then finishes and verifies it as a study of exactly its parts."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....forward.core.errors import SolverError
from ....objectives.parsing.units import LENGTH, format_quantity
from ....objectives.synthesis.growth import Growth, PartSequence
from ....objectives.verification.verdict import verify
from ...store import journal
from ...study import Study
from ..evaluator import Evaluator
from ..local.merit import Scalarisation
from ..local.steps import polish_on_steps
from ..method import Method
from ..phases import finish, verify_result
from ..ranking import Ranking, Trial
from ..scores import Scores
from ..stopping import Stop
from ..verifier import Verifier
from .breeding import TUNING, Breeding, headroom, is_as_good
from .rooms import Layout, Rooms, Solved

# Of the budget, for growing; designing for yield takes about as much again.
_SHARE, _YIELD_SHARE = 0.85, 0.45
# Chains that are finished, where the verdict or a resolution may undo the first.
_FINALISTS = 4
# A chain that is only there for comparison gets a short polish.
_BRIEF_STEPS = 12


@dataclass
class _Listed:
    study: Study
    verifier: Verifier
    ranking: Ranking
    chain: PartSequence

    @property
    def rank(self) -> tuple[float, ...]:
        if not (chosen := self.verifier.chosen):
            return (math.inf,)
        *rank, margin = chosen.verdict.rank
        return *rank, len(self.chain.kinds), margin


class NeedleSearch:
    """Stands in for `Structures` where a study has a Growth."""

    def __init__(self, study: Study, growth: Growth, evaluator: Evaluator) -> None:
        self._study, self._growth, self._evaluator = study, growth, evaluator
        self._rooms = Rooms(study, growth, evaluator)
        self._breeding = Breeding(self._rooms)
        self._listed: list[_Listed] = []
        self._is_settled = False

    def search(self, method: Method) -> None:
        evaluator, earlier = self._evaluator, self._incumbent()
        with evaluator.budget.spending(_YIELD_SHARE if self._study.yield_.maximize else _SHARE):
            try:
                evaluator.stop_reason = self._breeding.run([each.chain for each in earlier])
            except Stop as stop:
                evaluator.stop_reason = stop.reason
        with suppress(Stop), evaluator.budget.spending(0.5):
            self._polish_each_count()
            self._drop_idle_parts()
        for found in self._finalists():
            listed = self._list(found.chain)
            with suppress(Stop):
                start = Layout(listed.study, self._growth).cube([found.chain])[0]
                polish_on_steps(evaluator, start, Scalarisation.plain(evaluator.problem))
            self._adopt(listed, found)
            finish(listed.verifier, method, listed.study.tolerances_to_design_for)
            listed.verifier.verify_leaders()
            if self._is_as_believed(listed, found):
                break
        for found in earlier:
            # A run that is carried further ends on no worse a design than it had.
            listed, incumbent = self._list(found.chain), evaluator.warm_start.incumbent
            if incumbent and incumbent.number == found.trial.number:
                listed.verifier.verify(incumbent)
            else:
                self._adopt(listed, found)
                listed.verifier.verify_leaders()
        verify_result(self.chosen()[1])
        self._is_settled = True

    def _incumbent(self) -> list[Solved]:
        """The result of the run's earlier legs, if it has any."""
        past, names = self._evaluator.earlier, self._evaluator.log.columns.names
        for rows in past.rows():
            for row in rows.numbers[rows.numbers[:, journal.TRIAL] == past.segments[-1].incumbent]:
                own = row[len(journal.FIXED_COLUMNS) :].tolist()
                values = {name: x for name, x in zip(names, own, strict=False) if not math.isnan(x)}
                layout = self._rooms.layout
                point = np.array([values.get(name, 0.0) for name in layout.study.problem.names])
                cube = layout.space.to_cube(point)
                chain = self._growth.sequence_of(values)._replace(rest=tuple(cube[layout.rest].tolist()))
                scores = row[journal.OBJECTIVE], row[journal.VIOLATION], np.array(own[len(names) :])
                trial = Trial(int(row[journal.TRIAL]), cube, point, *scores)
                return [Solved(self._growth.tidied(chain), trial, layout.study.problem)]
        return []

    def _polish_each_count(self) -> None:
        """A descent only comes near a worst case or a limit. Chains behind a shorter one are left."""
        record = (True, math.inf)
        for _, (key, found) in sorted(self._breeding.by_count.items()):
            if key < record or found.trial.violation <= 0 < key[0]:
                if self._breeding.needs_polish or found.trial.violation > 0:
                    self._breeding.finished(found.chain, _BRIEF_STEPS + 200 // len(found.chain.kinds))
                record = min(key, record)

    def _drop_idle_parts(self) -> None:
        """Such as air before the first layer, which no descent removes since it changes nothing."""
        best = min(self._best_by_count(), key=lambda each: each.trial.rank, default=None)
        found = self._finalists()[:1]
        while best and found and len((chain := found[0].chain).kinds) > 1:
            shorter = [self._growth.tidied(chain.without(place)) for place in range(len(chain.kinds))]
            solved = self._rooms.solved(shorter, self._breeding.plain)[0]
            found = sorted(
                (each for each in solved if is_as_good(each, best)), key=lambda each: each.trial.rank
            )
            self._breeding.polished += found[:1]

    def _best_by_count(self) -> list[Solved]:
        found = [*self._breeding.polished, *(each for _, each in self._breeding.by_count.values())]
        ranked = sorted(found or self._rooms.leaders(), key=lambda each: each.trial.rank, reverse=True)
        best = {len(each.chain.kinds): each for each in ranked if math.isfinite(each.trial.violation)}
        return [best[count] for count in sorted(best)]

    def _finalists(self) -> list[Solved]:
        """The shortest chain that is as good as the best comes first."""
        found = self._best_by_count()
        ranked = sorted(found, key=lambda each: each.trial.rank)
        first = [each for each in found if is_as_good(each, ranked[0])][: _FINALISTS - 1]
        return [*first, *(each for each in ranked if not any(each is other for other in first))][:_FINALISTS]

    def _is_as_believed(self, listed: _Listed, found: Solved) -> bool:
        if not (chosen := listed.verifier.chosen):
            return False
        slack = 10 * TUNING.gain * headroom(found.problem, found.trial.goals) + TUNING.perfect
        is_kept = chosen.verdict.met and chosen.verdict.objective <= found.trial.objective + slack
        return is_kept or found.trial.violation > 0

    def _list(self, chain: PartSequence) -> _Listed:
        study = self._study.study_of(self._growth.listed(chain))
        ranking = Ranking(
            study.problem.with_round_trip_delay(self._growth.round_trip_delay(len(chain.kinds), chain)), False
        )
        self._evaluator.switch_structure(ranking, study.structure.labels)
        self._listed.append(_Listed(study, Verifier(self._evaluator), ranking, chain))
        return self._listed[-1]

    def _adopt(self, listed: _Listed, found: Solved) -> None:
        """Where no further trial can be made, the chain's trial in its room stands for one."""
        if not listed.ranking.contenders():
            space, trial = listed.study.problem.space, found.trial
            cube = space.snapped(Layout(listed.study, self._growth).cube([found.chain]))
            values = np.array([trial.objective]), np.array([trial.violation]), trial.goals[None]
            scores = Scores(space.to_points(cube), *values, np.empty((1, 0)))
            listed.ranking.add(scores, np.array([trial.number]), cube)

    def chosen(self) -> tuple[Study, Verifier]:
        if not any(each.verifier.chosen for each in self._listed):
            self._listed = []
            for found in self._finalists()[:1]:
                self._adopt(self._list(found.chain), found)
        best = min(self._listed, key=lambda each: each.rank, default=None) or self._list(
            self._growth.simplest()
        )
        if best.ranking is not self._evaluator.ranking:
            self._evaluator.switch_structure(best.ranking, best.study.structure.labels)
        return best.study, best.verifier

    def entries(self) -> dict[str, Any]:
        """For result.json: the verified designs that no other beats with fewer parts, or with less extent."""
        if not self._is_settled:
            return {}
        growth, (study, verifier) = self._growth, self.chosen()
        assert verifier.chosen is not None
        own = Layout(study, growth).chains(verifier.chosen.trial.cube[None])[0]
        designs = [(own, verifier.chosen.verdict)]
        for each in self._best_by_count():
            if len(each.chain.kinds) != len(own.kinds):
                with suppress(SolverError):
                    designs.append((each.chain, verify(each.problem, each.trial.point)))
        rows = []
        for chain, verdict in sorted(designs, key=lambda design: len(design[0].kinds)):
            count, extent = len(chain.kinds), growth.extent_of(chain)
            rivals = [other for other, theirs in designs if theirs.rank[:3] < verdict.rank[:3]]
            is_shortest = all(growth.extent_of(other) > extent for other in rivals)
            is_simplest = all(len(other.kinds) > count for other in rivals)
            if chain is own or is_shortest or is_simplest:
                pairs = list(zip(study.problem.goals, verdict.goals, strict=True))
                values = [
                    format_quantity(r.value, g.dimension, 4, study.length_unit)
                    if r.value is not None
                    else "none"
                    for g, r in pairs
                ]
                rows.append(
                    {
                        growth.label: count,
                        growth.extent: extent,
                        "objective": verdict.objective,
                        "met": verdict.met,
                        "goals": {goal.name: result.value for goal, result in pairs},
                        "is_result": chain is own,
                        "place": 1 + len(rivals),
                        "shown": [str(count), format_quantity(extent, LENGTH, 4, study.length_unit), *values],
                    }
                )
        return {"trade_off": {"by": [growth.label, growth.extent], "designs": rows}}
