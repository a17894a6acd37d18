"""Grows populations of chains, round by round: change the best, screen the changes, descend, and select."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....forward.core.spec import Floats
from ....objectives.goals.objective import Objective
from ....objectives.problem import Problem
from ....objectives.synthesis.growth import PartSequence
from ..local.descent import Pace
from ..local.merit import Merit, Scalarisation
from ..stopping import StopReason
from .rooms import Rooms, Solved


@dataclass(frozen=True)
class Tuning:
    screened: int = 160  # changes tried in a round: about four needles to each layer of a long stack
    descended: int = 16  # a call costs as much as this many trials
    parents: int = 5  # more slow the leader down by more than they add
    pace: Pace = Pace(steps=30, grace=5, interval=4, survivors=3, tolerance=1e-4)
    patience: int = 6  # rounds without a gain that end a population
    gain: float = 3e-3  # of what is left to gain; less is the same design, further descended
    agreement: int = 3  # populations that must end on the same value
    populations: int = 12  # where they do not agree, further ones seldom add anything
    seconds: float = 25.0  # by the cost formula, where the user sets no budget
    round_seconds: float = 0.1  # the calls of a round, whatever they solve
    solves_a_step: int = 6  # a trial with its slopes, its curvature and its step, against one without
    penalty: float = 300.0  # against objectives scaled to 1, it keeps a limit within about 0.2%,
    depth: float = 0.04  # and this share of a limit's margin makes up for that
    ample: float = -0.9  # of the margin aimed for: a spec of limits alone is met, on any grid
    perfect: float = 1e-7  # of a wave; nothing that is built gains from less


TUNING = Tuning()
_NEPER = 20 / math.log(10)


def _headroom(goal: Objective, value: float) -> float:
    """About how much is left to gain, in the goal's unit; a neper where decibels have no end."""
    end = 0.0 if goal.kind == "match" else goal.reading.passive_range[goal.sign < 0]
    if goal.reading.unit == "dB" and math.isinf(end):
        return _NEPER * (abs(value) < -_NEPER * math.log(TUNING.perfect))
    left = abs(value - end) if math.isfinite(end) else abs(value)
    floor = TUNING.perfect ** (2 if goal.reading.form == "power" else 1)
    return left if left > floor or goal.reading.unit not in ("", "dB") else 0.0


def headroom(problem: Problem, goals: Floats) -> float:
    """Of the objective, for a design with these values of its goals."""
    pairs = zip(problem.goals, goals.tolist(), strict=True)
    return sum(goal.weight * _headroom(goal, value) for goal, value in pairs if isinstance(goal, Objective))


def is_as_good(some: Solved, best: Solved) -> bool:
    ours, theirs = some.trial, best.trial
    if theirs.violation > 0:
        return ours.violation <= (1 + 5 * TUNING.gain) * theirs.violation
    is_near = ours.objective <= theirs.objective + TUNING.gain * headroom(best.problem, theirs.goals)
    return ours.violation <= 0 and (is_near or not headroom(some.problem, ours.goals))


class Breeding:
    """`by_count` holds the best chain of each number of parts, and `polished` those that were finished."""

    def __init__(self, rooms: Rooms) -> None:
        self.rooms, self.growth, self.evaluator = rooms, rooms.growth, rooms.evaluator
        self.by_count: dict[int, tuple[tuple[bool, float], Solved]] = {}
        self.polished: list[Solved] = []
        self.most = self.growth.most
        self._scalarisation = Scalarisation.plain(self.evaluator.problem)
        # Until some chain meets the limits, they alone steer.
        self._merit = Merit(replace(self._scalarisation, weights=(0.0,) * len(self._scalarisation.weights)))
        self._is_steered = False
        self._seconds, self._value = 0.0, math.inf
        goals = self.evaluator.problem.goals
        self.needs_polish = any(goal.extremes() and goal.reading.over == "frequency" for goal in goals)

    @property
    def plain(self) -> Merit:
        return replace(self._merit, derivatives=False)

    def run(self, starts: list[PartSequence]) -> StopReason:
        """Search, and return why the search ended."""
        endings: list[Solved] = []
        while True:
            endings.append(self._population([] if endings else starts, len(endings)))
            best = min(endings, key=lambda each: each.trial.rank)
            agreeing = sum(is_as_good(ending, best) for ending in endings)
            is_spent = self._seconds > TUNING.seconds and not math.isfinite(self.evaluator.budget.remaining)
            is_over = is_spent or len(endings) >= TUNING.populations
            if self.most < self.growth.most:
                if is_over or not self.most or len(endings) >= TUNING.agreement:
                    return StopReason(f"no fewer {self.growth.label} were found to do as well")
            elif agreeing >= TUNING.agreement:
                return StopReason(f"{agreeing} independent searches ended on the same best value")
            elif is_over:
                share = f"{agreeing} of {len(endings)}"
                return StopReason(
                    f"the usual effort was spent, and {share} independent searches reached the best value"
                )

    def _population(self, starts: list[PartSequence], turn: int) -> Solved:
        rng, space, rest = self.evaluator.rng, self.rooms.layout.space, self.rooms.layout.rest
        seeds = self.growth.seeds(rng, self._affordable(TUNING.screened), self.most, turn)
        own = rng.random((len(seeds), len(rest)))
        own[::2] = space.start()[rest] if space.has_start() else own[::2]
        seeds = [seed._replace(rest=tuple(values)) for seed, values in zip(seeds, own.tolist(), strict=True)]
        if self._scalarisation.weights and not self._is_steered:
            self._selected(seeds[: TUNING.descended], 1)
        parents = self._selected([*starts, *seeds], self._affordable(2 * TUNING.descended))
        parents, stalled = self._round([], [each.chain for each in parents]), 0
        record = math.inf
        while stalled < TUNING.patience and self.most:
            chains = [each.chain for each in parents]
            before = self.most, self._is_steered
            allowed = [chain for chain in chains if len(chain.kinds) <= self.most]
            parents = self._round(allowed, self._screened(chains) or chains)
            record = record if before == (self.most, self._is_steered) else math.inf
            value, unit = self._value, self._merit.scale if self._is_steered else self._value
            stalled = 0 if value < record - TUNING.gain * unit else stalled + 1
            record = record if stalled else value
        finished = [self.finished(each.chain, 60) for each in parents[: 3 if self.needs_polish else 1]]
        return min(finished, key=lambda each: each.trial.rank)

    def finished(self, chain: PartSequence, steps: int) -> Solved:
        self.polished += self.rooms.solved([self.rooms.polished(chain, steps)], self.plain)[0]
        return self.polished[-1]

    def _affordable(self, count: int) -> int:
        """A small budget still sees several rounds."""
        return int(max(min(count, self.evaluator.budget.remaining * count / (20 * TUNING.screened)), 2))

    def _screened(self, parents: list[PartSequence]) -> list[PartSequence]:
        """The best of each brood as they stand. Among needles, that is the steepest."""
        offspring_of = self.growth.offspring_of(
            self.evaluator.rng, parents, self._affordable(TUNING.screened), self.most
        )
        chains = [chain for brood in offspring_of for chain in brood.chains]
        if not chains:
            return []
        merits, chosen = self.rooms.merits(chains, self.plain), []
        ends = np.cumsum([len(brood.chains) for brood in offspring_of])[:-1]
        for brood, own in zip(offspring_of, np.split(merits, ends), strict=True):
            count = math.ceil(brood.share * self._affordable(TUNING.descended))
            chosen += [brood.chains[row] for row in np.argsort(own, kind="stable")[:count]]
        return chosen

    def _round(self, parents: list[PartSequence], young: list[PartSequence]) -> list[Solved]:
        before, veterans = self.evaluator.budget.asked, parents[:2]
        ends = self.rooms.descended(
            [*veterans, *young], self._merit, TUNING.pace, len(veterans), 2 * TUNING.parents
        )
        solves = (self.evaluator.budget.asked - before) * TUNING.solves_a_step
        self._seconds += TUNING.round_seconds + solves * self.evaluator.problem.cost()
        return self._selected([*parents, *ends], TUNING.parents)

    def _selected(self, chains: list[PartSequence], count: int) -> list[Solved]:
        """The best that differ in merit. Each chain is also offered to `by_count`."""
        solved, merits = self.rooms.solved(chains, self.plain)
        values, kept = (merits * self._merit.scale).tolist(), list[int]()
        for row in np.argsort(merits, kind="stable").tolist():
            parts, key = len(solved[row].chain.kinds), (not self._is_steered, values[row])
            if parts not in self.by_count or key < self.by_count[parts][0]:
                self.by_count[parts] = key, solved[row]
            unit = self._merit.scale if self._is_steered else values[row]
            if not kept or (len(kept) < count and values[row] > values[kept[-1]] + TUNING.gain * unit):
                kept.append(row)
        self._value = values[kept[0]]
        self._steer(solved, solved[kept[0]])
        return [solved[row] for row in kept]

    def _steer(self, solved: list[Solved], best: Solved) -> None:
        """Scale the objectives to what is left of them. Once nothing is, look for a shorter chain."""
        problem = best.problem
        for each in solved:
            enough = 0.0 if problem.objectives else TUNING.ample
            if each.trial.violation <= enough and not headroom(problem, each.trial.goals):
                self.most = min(self.most, len(each.chain.kinds) - 1)
        if problem.objectives and (self._is_steered or any(each.trial.violation <= 0 for each in solved)):
            scale = np.nan_to_num(headroom(problem, best.trial.goals)) or self._merit.scale
            self._merit, self._is_steered = (
                Merit(self._scalarisation, float(scale), TUNING.penalty, TUNING.depth),
                True,
            )
