"""Grows part sequences by an evolutionary search, whose mutations are the device's own, such as needles.

In each generation the best sequences are mutated, and every mutation is solved once. The most promising ones
have their sizes optimised, and the best distinct results become the next parents. Independent populations are
run until several agree. Once a sequence leaves nothing to gain, only shorter ones are sought.
"""

import math
from dataclasses import replace

import numpy as np

from ....forward.core.spec import Floats
from ....objectives.goals.objective import Objective
from ....objectives.problem import Problem
from ....objectives.synthesis.growth import PartSequence
from ..local.descent import AMPLE_MARGIN
from ..local.merit import LIMIT_PENALTY, Merit, Scalarisation
from ..local.polish import blocks_of
from ..numerics.descent import Schedule
from ..stopping import StopReason, agreement_reason
from .layouts import PaddedStudies, SolvedSequence

# A gain below this share of what is left to gain is the same design, descended further.
MIN_GAIN = 3e-3
# Nothing that is built gains from an |S| below this.
NEGLIGIBLE_WAVE = 1e-7
# The mutations that a generation solves (about four needles for each layer of a long stack), those of them
# that it descends (a batch this large costs as much as the call itself), and the parents that it keeps (more
# would slow down the best one by more than they add).
_SCREENED, _DESCENDED, _PARENTS = 160, 16, 5
_SCHEDULE = Schedule(steps=30, first_halving=5, interval=4, survivors=3, tolerance=1e-4)
# A population ends after this many generations without a gain, and its best sequences get so many SQP steps.
_PATIENCE, _POLISH_STEPS = 6, 60
# So many populations must end on the same value. If they do not, more than the maximum seldom add anything.
_AGREEMENT, _MAX_POPULATIONS = 3, 12
# The estimated time that a search may take if the user sets no budget. The estimate counts a fixed time for
# each generation, and several plain solves for each step of a descent.
_MAX_SECONDS, _GENERATION_SECONDS, _SOLVES_PER_STEP = 25.0, 0.1, 6
# The merit aims this share of each limit's margin inside it, which makes up for the softness of its penalty.
_DEPTH = 0.04
_DB_PER_NEPER = 20 / math.log(10)


def _goal_headroom(goal: Objective, value: float) -> float:
    """About how much a passive part could still gain, in the goal's unit. For unbounded dB, 1 neper."""
    ideal = 0.0 if goal.kind == "match" else goal.measure.passive_range[goal.sign < 0]
    if goal.measure.unit == "dB" and math.isinf(ideal):
        return _DB_PER_NEPER if abs(value) < -_DB_PER_NEPER * math.log(NEGLIGIBLE_WAVE) else 0.0
    left = abs(value - ideal) if math.isfinite(ideal) else abs(value)
    floor = NEGLIGIBLE_WAVE ** (2 if goal.measure.form == "power" else 1)
    return left if left > floor or goal.measure.unit not in ("", "dB") else 0.0


def headroom(problem: Problem, goals: Floats) -> float:
    """About how much the objective could still fall, for a design whose goals have these values."""
    pairs = zip(problem.goals, goals.tolist(), strict=True)
    return sum(
        goal.weight * _goal_headroom(goal, value) for goal, value in pairs if isinstance(goal, Objective)
    )


def best_first(solved: list[SolvedSequence]) -> list[SolvedSequence]:
    return sorted(solved, key=lambda each: each.trial.rank)


def is_as_good(candidate: SolvedSequence, best: SolvedSequence) -> bool:
    """Whether a sequence falls short of the best one by less than a gain that counts."""
    trial, to_beat = candidate.trial, best.trial
    if to_beat.violation > 0:
        return trial.violation <= (1 + 5 * MIN_GAIN) * to_beat.violation
    is_near = trial.objective <= to_beat.objective + MIN_GAIN * headroom(best.problem, to_beat.goals)
    return trial.violation <= 0 and (is_near or not headroom(candidate.problem, trial.goals))


class SequenceEvolution:
    """Until some sequence meets the limits, the merit function holds only those. Then the objectives join it.

    best_by_length: for each number of parts, a sort key and the best sequence. The key is (whether the merit
        still lacked the objectives, the merit without its scale).
    polished: the sequences that were polished on the exact goals.
    max_length: the most parts that a new sequence may have.
    """

    def __init__(self, studies: PaddedStudies) -> None:
        self.studies, self.growth, self.evaluator = studies, studies.growth, studies.evaluator
        self.best_by_length: dict[int, tuple[tuple[bool, float], SolvedSequence]] = {}
        self.polished: list[SolvedSequence] = []
        problem, self.max_length = self.evaluator.problem, self.growth.max_parts
        limits_only = Scalarisation.plain(problem)._replace(weights=(0.0,) * len(problem.objectives))
        self._merit, self._has_objectives = Merit(limits_only), False
        self._seconds, self._best_value = 0.0, math.inf
        # The merit function only approximates a worst case or a limit over frequency.
        self.needs_polish = any(
            goal.extreme_signs() and goal.measure.over == "frequency" for goal in problem.goals
        )

    @property
    def plain_merit(self) -> Merit:
        """The merit function without derivatives."""
        return replace(self._merit, derivatives=False)

    def run(self, starts: list[PartSequence]) -> StopReason:
        """`starts` join the first population."""
        ends: list[SolvedSequence] = []
        while True:
            ends.append(self._evolve([] if ends else starts, len(ends)))
            agreeing = sum(is_as_good(end, best_first(ends)[0]) for end in ends)
            is_spent = self._seconds > _MAX_SECONDS and math.isinf(self.evaluator.budget.remaining)
            is_over = is_spent or len(ends) >= _MAX_POPULATIONS
            if self.max_length < self.growth.max_parts:
                if is_over or not self.max_length or len(ends) >= _AGREEMENT:
                    return StopReason(f"no fewer {self.growth.count_key} were found to do as well")
            elif is_over or agreeing >= _AGREEMENT:
                return agreement_reason(agreeing >= _AGREEMENT, agreeing, len(ends))

    def _seeds(self, population: int) -> list[PartSequence]:
        """The device's own first sequences. The user's variables are random, but half take any `start`."""
        rng, space, rest = self.evaluator.rng, self.studies.layout.space, self.studies.layout.user_variables
        seeds = self.growth.random_sequences(rng, self._affordable(_SCREENED), self.max_length, population)
        values = rng.random((len(seeds), len(rest)))
        if space.has_start():
            values[::2] = space.start()[rest]
        return [
            seed._replace(user_variables=tuple(row)) for seed, row in zip(seeds, values.tolist(), strict=True)
        ]

    def _evolve(self, starts: list[PartSequence], population: int) -> SolvedSequence:
        """Run the population with this number until it stalls, and return its best sequence."""
        seeds = self._seeds(population)
        if self.evaluator.problem.objectives and not self._has_objectives:
            # If one of a few seeds meets the limits, the objectives can take part in selecting among all.
            self._select(seeds[:_DESCENDED], 1)
        parents = self._generation([], self._select([*starts, *seeds], self._affordable(2 * _DESCENDED)))
        record, stalled = math.inf, 0
        while stalled < _PATIENCE and self.max_length:
            before = self.max_length, self._has_objectives
            allowed = [each for each in parents if len(each.kinds) <= self.max_length]
            parents = self._generation(allowed, self._promising_offspring(parents) or parents)
            if before != (self.max_length, self._has_objectives):
                record = math.inf
            if self._best_value < record - self._min_gain(self._best_value):
                record, stalled = self._best_value, 0
            else:
                stalled += 1
        return best_first(
            [self.polish(each, _POLISH_STEPS) for each in parents[: 3 if self.needs_polish else 1]]
        )[0]

    def polish(self, sequence: PartSequence, steps: int) -> SolvedSequence:
        self.polished += self.studies.solve([self.studies.polish(sequence, steps)], self.plain_merit)[0]
        return self.polished[-1]

    def _affordable(self, count: int) -> int:
        """Reduce a generation's count so that a small budget still lasts for several generations."""
        return int(max(min(count, self.evaluator.budget.remaining * count / (20 * _SCREENED)), 2))

    def _min_gain(self, value: float) -> float:
        """The smallest difference from this unscaled merit that counts."""
        return MIN_GAIN * (self._merit.scale if self._has_objectives else value)

    def _promising_offspring(self, parents: list[PartSequence]) -> list[PartSequence]:
        """Solve each mutation once, and keep the best of each kind. Of needles, that is the steepest."""
        groups = self.growth.offspring_of(
            self.evaluator.rng, parents, self._affordable(_SCREENED), self.max_length
        )
        if not (offspring := [each for group in groups for each in group.sequences]):
            return []
        merits, chosen = self.studies.merits(offspring, self.plain_merit), []
        for group, block in zip(groups, blocks_of([len(group.sequences) for group in groups]), strict=True):
            count = math.ceil(group.descent_share * self._affordable(_DESCENDED))
            chosen += [group.sequences[row] for row in np.argsort(merits[block], kind="stable")[:count]]
        return chosen

    def _generation(self, parents: list[PartSequence], offspring: list[PartSequence]) -> list[PartSequence]:
        """Descend the offspring beside the two best parents, and return the next parents."""
        before, elites = self.evaluator.budget.asked, parents[:2]
        ends = self.studies.descend([*elites, *offspring], self._merit, _SCHEDULE, len(elites), 2 * _PARENTS)
        solves = (self.evaluator.budget.asked - before) * _SOLVES_PER_STEP
        self._seconds += _GENERATION_SECONDS + solves * self.evaluator.problem.cost()
        return self._select([*parents, *ends], _PARENTS)

    def _select(self, sequences: list[PartSequence], count: int) -> list[PartSequence]:
        """Solve the sequences, record them, and return up to `count` of the best that differ in merit."""
        solved, merits = self.studies.solve(sequences, self.plain_merit)
        values, kept = (merits * self._merit.scale).tolist(), list[int]()
        for row in np.argsort(merits, kind="stable").tolist():
            length, key = len(sequences[row].kinds), (not self._has_objectives, values[row])
            if length not in self.best_by_length or key < self.best_by_length[length][0]:
                self.best_by_length[length] = key, solved[row]
            if not kept or (
                len(kept) < count and values[row] > values[kept[-1]] + self._min_gain(values[row])
            ):
                kept.append(row)
        self._best_value = values[kept[0]]
        self._adapt(solved, solved[kept[0]])
        return [sequences[row] for row in kept]

    def _adapt(self, solved: list[SolvedSequence], best: SolvedSequence) -> None:
        """Scale the objectives to their headroom. If a sequence has none left, allow only shorter ones."""
        problem = best.problem
        enough = 0.0 if problem.objectives else -AMPLE_MARGIN
        for each in solved:
            if each.trial.violation <= enough and not headroom(problem, each.trial.goals):
                self.max_length = min(self.max_length, len(each.sequence.kinds) - 1)
        if problem.objectives and (self._has_objectives or any(each.trial.violation <= 0 for each in solved)):
            scale = float(np.nan_to_num(headroom(problem, best.trial.goals)) or self._merit.scale)
            self._merit, self._has_objectives = (
                Merit(Scalarisation.plain(problem), scale, LIMIT_PENALTY, _DEPTH),
                True,
            )
