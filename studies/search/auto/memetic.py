"""Global search with derivatives, by a memetic algorithm: an evolutionary search over local minima.

A population begins as random starts, all descended in one batch. In each generation its best minima are
mutated and recombined, the offspring are descended, and the best distinct minima survive. When it stalls, its
leaders are polished on the exact goals. Independent populations are run until enough of them agree.

The effort follows from the solver's estimated cost and never from a clock, so that runs repeat.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....forward.core.spec import Floats
from ....objectives.synthesis import synthesis_for
from ..evaluator import Evaluator
from ..local.descent import descend_merit, separate_parts
from ..local.merit import Scalarisation, merit_for
from ..local.polish import polish, polish_on_steps
from ..numerics.descent import Schedule
from ..numerics.program import Rank
from ..ranking import DISTINCT
from ..stopping import ENOUGH_MARGIN, StopReason, agreement_reason, met_reason
from .beam_search import round_by_beam_search

# Below the first cost of a trial, a call costs more than its trials, so batches are wide. Below the second,
# polishing several minima adds no time that shows.
CHEAP_SECONDS, _TRIVIAL_SECONDS = 1e-3, 3e-4
# A generation may cost this long for each squared variable, because minima multiply with the variables.
_GENERATION_SECONDS = 2e-3
# More offspring for each variable land in the same basins. A larger batch outgrows the CPU's cache.
_OFFSPRING_PER_VARIABLE, _MAX_OFFSPRING = 48, 480
# A descent takes about this many trials. Generations are kept small enough for the budget to finish them.
_TRIALS_PER_DESCENT = 25
# With more variables than this, the deepest minima lie at the ends of long valleys.
_LONG_VALLEY_SIZE = 5
# A mutation changes a few variables, so a population may stall for one generation for each so many of them.
_VARIABLES_PER_STALL = 3.5
# Asking more populations than this to agree costs more than it tells.
_MAX_AGREEMENT = 8
# The longest that a user will wait without having set a budget.
_MAX_SECONDS = 100.0
# Minima whose values agree to this share are one design, or its mirror image.
_SAME_VALUE = 1e-3
# If every range has at least this many steps, one integer program rounds all the variables at once.
_FINE_LEVELS = 100
# The share of the offspring that come from the device's own mutations. The rest keep the population varied.
_DEVICE_SHARE = 0.5


class _StartDistribution(NamedTuple):
    """Turns uniform points u into starts u^`skew`.

    Each start is then scaled by a random factor from `shrink` to 1, and up to the share `zeroed` of its
    variables is set to 0.
    """

    skew: float = 1.0
    shrink: float = 1.0
    zeroed: float = 0.0

    def transform(self, rng: np.random.Generator, uniform: Floats) -> Floats:
        # A few values land on a bound, where optima often lie.
        starts, per_start = np.clip(1.06 * uniform**self.skew - 0.03, 0, 1), (len(uniform), 1)
        is_kept = rng.random(uniform.shape) >= rng.uniform(0, self.zeroed, per_start)
        return starts * is_kept * rng.uniform(self.shrink, 1, per_start)


# Populations take these in turn, since a basin that is tiny under one distribution can be wide under another.
# Most favour small sizes, which are the broadband ones, or leave parts out.
_DISTRIBUTIONS = (
    _StartDistribution(),
    _StartDistribution(1.5, shrink=0.15),
    _StartDistribution(2.0, zeroed=0.6),
    _StartDistribution(0.7),
    _StartDistribution(shrink=0.3),
    _StartDistribution(1.5, zeroed=0.6),
)


class _Effort:
    """The size of a search, for the share `effort` of the usual one.

    offspring, elites: the new starts of a generation, and the best parents that go on descending beside them.
    patience: the generations without a gain that end a population.
    agreement, populations: how many populations must end on the same value, and how many may be run.
    trials: the number after which a search without a budget begins no further generation.
    """

    def __init__(self, evaluator: Evaluator, effort: float) -> None:
        size = evaluator.space.size
        trial_seconds = 3 * evaluator.problem.cost() + 2e-7 * size**2
        is_cheap, ceiling = trial_seconds < CHEAP_SECONDS, min(_OFFSPRING_PER_VARIABLE * size, _MAX_OFFSPRING)
        count = np.clip(effort * _GENERATION_SECONDS * size**2 / trial_seconds, 4 + 2 * size, ceiling)
        self.offspring = int(max(min(count, evaluator.budget.remaining / _TRIALS_PER_DESCENT), 2))
        if is_cheap and size > _LONG_VALLEY_SIZE:
            # A call costs as much as 50 trials here, so descents are short and the elites continue theirs.
            self.elites = self.offspring // 14
            self.schedule = Schedule(
                8 + 2 * size, 4 + size // 3, 3 + size // 4, survivors=max(2, self.elites)
            )
        else:
            self.elites, survivors = 0, max(2, self.offspring // 24)
            self.schedule = Schedule(30 + 2 * size, 4 + size // 4, 3 + size // 6, survivors)
        further = max(size // 2, size - _LONG_VALLEY_SIZE) if is_cheap and size > 2 and effort >= 1 else 0
        self.agreement, self.populations = (
            min(2 + further, _MAX_AGREEMENT),
            max(2, round(effort * (4 + size))),
        )
        self.patience = round(effort * (size - 1) / _VARIABLES_PER_STALL)
        self.trials = int(effort * (4 + 4 * size if is_cheap else _MAX_SECONDS) / trial_seconds)


def _offspring(rng: np.random.Generator, parents: Floats, fresh: Floats) -> Floats:
    """Make one new start for each `fresh` random point, from parents that are listed best first."""
    (count, size), columns = fresh.shape, np.arange(fresh.shape[1])
    first, second, third = (
        parents[np.asarray(len(parents) * rng.random(count) ** power, dtype=int)] for power in (2, 1, 1)
    )
    # Most local minima differ from a better one in a few variables, which are often those of adjacent parts.
    few = rng.random((count, size)).argsort(axis=1) < rng.integers(1, 4, (count, 1))
    start, length = rng.integers(0, size, (count, 1)), rng.integers(1, max(3, size // 2) + 1, (count, 1))
    run = (columns >= start) & (columns < start + length)
    source = columns + rng.choice([-2, -1, 1, 2], (count, 1)) * (
        (columns >= start) == (rng.random((count, 1)) < 0.5)
    )
    crossed = rng.random((count, size)) < 0.9
    operators = [
        np.where(few, fresh, first),  # Redraw a few variables.
        np.where(run, fresh, first),  # Redraw a run of adjacent variables.
        np.where(run, second, first),  # Two-point crossover.
        np.where(run, 0.0, np.where(few, fresh, third)),  # Remove a run of parts.
        # Differential evolution.
        np.where(crossed, first + rng.uniform(0.4, 1, (count, 1)) * (second - third), first),
        # Slide the variables on one side of a cut along by a place or two.
        np.where((source >= 0) & (source < size), np.take_along_axis(first, source % size, axis=1), fresh),
        first + 0.15 * rng.standard_normal((count, size)),  # Gaussian mutation.
        fresh,
    ]
    return np.clip(np.array(operators)[np.arange(count) % len(operators), np.arange(count)], 0, 1)


class MemeticSearch:
    """`seeds` join the first population. `stop_when_met` applies only to a study without objectives."""

    def __init__(
        self,
        evaluator: Evaluator,
        scalarisation: Scalarisation,
        seeds: Floats,
        effort: float,
        backoff: float,
        stop_when_met: bool,
    ) -> None:
        problem, space = evaluator.problem, evaluator.space
        self.evaluator, self.seeds, self.backoff = evaluator, seeds, backoff
        self.effort, self._stops_when_met = (
            _Effort(evaluator, effort),
            stop_when_met and not problem.objectives,
        )
        sample = np.vstack(
            [seeds, space.sample(evaluator.rng, min(self.effort.offspring, 4 + 2 * space.size))]
        )
        goals = evaluator.solve(separate_parts(problem, sample)).goals
        self.merit = merit_for(problem, scalarisation, goals, derivatives=bool(space.smooth.any()))
        self._breeder = synthesis_for(type(problem.family.device)).mutation_operator(
            problem.family, problem.goals
        )
        self._last_trial, self._generations_met = evaluator.log.trials + self.effort.trials, 0
        self._polished: list[tuple[Rank, Floats]] = []  # The rank that each polish reached, and its start.

    def run(self) -> StopReason:
        effort, ends = self.effort, list[Rank]()
        while True:
            ends.append(self._evolve(len(ends)))
            best = min(ends)
            if self._is_met():
                return met_reason(best.excess)
            agreeing, is_feasible = sum(self._agree(best, end) for end in ends), best.violation == 0
            # Fewer populations will do if all agree. That is not so for a device with mutations of its own,
            # whose best designs are narrow and easily missed by all.
            is_unanimous = (
                is_feasible and not self._breeder and agreeing == len(ends) >= max(4, effort.agreement - 2)
            )
            # Giving up on a limit takes more evidence than settling on an objective.
            is_agreed = is_unanimous or agreeing >= effort.agreement + (0 if is_feasible else 1)
            if is_agreed or len(ends) >= effort.populations * (1 if is_feasible else 2) or self._is_spent():
                return agreement_reason(is_agreed, agreeing, len(ends))

    def _agree(self, best: Rank, other: Rank) -> bool:
        if best.violation > 0 or other.violation > 0:
            return math.isclose(best.violation, other.violation, rel_tol=10 * _SAME_VALUE)
        tolerance = _SAME_VALUE * min(abs(best.objective), 0.02 * self.merit.scale) + 1e-9 * self.merit.scale
        return abs(other.objective - best.objective) <= tolerance

    def _is_spent(self) -> bool:
        return self.evaluator.log.trials >= self._last_trial and math.isinf(self.evaluator.budget.remaining)

    def _best_polished(self) -> Rank:
        return min(rank for rank, _ in self._polished)

    def _is_met(self) -> bool:
        """Whether the limits are met with enough margin, or a further generation has tried to widen it."""
        if not self._stops_when_met or (best := self._best_polished()).violation > 0:
            return False
        return best.excess <= -ENOUGH_MARGIN or self._generations_met > 1

    def _descend(self, starts: Floats, elites: int = 0) -> tuple[Floats, Floats]:
        """Return the minima and their merits. If all variables are choices, the starts are only solved."""
        if self.merit.derivatives:
            return descend_merit(self.evaluator, starts, self.merit, self.effort.schedule, exempt=elites)
        starts = self.evaluator.space.snap(starts[elites:])
        return starts, self.evaluator.solve(starts, self.merit).feedback[:, 0]

    def _random_starts(self, population: int) -> Floats:
        """If the device has starts of its own, every other population takes those."""
        space, rng, count = self.evaluator.space, self.evaluator.rng, self.effort.offspring
        if self._breeder and population % 2 == 0:
            return self._breeder(rng, self.seeds[:0], count)
        distribution = _DISTRIBUTIONS[
            (population // 2 if self._breeder else population) % len(_DISTRIBUTIONS)
        ]
        uniform = space.sample(rng, count)
        return np.where(space.smooth, distribution.transform(rng, uniform), uniform)

    def _select(self, cube: Floats, value: Floats) -> tuple[Floats, Floats]:
        """The best points that differ both in place and in merit. Equal merits mean equivalent designs."""
        count = max(4, min(self.effort.offspring // 6, 40))
        order = np.argsort(value, kind="stable")[: 6 * count]
        cube, value = cube[order], value[order]
        with np.errstate(invalid="ignore"):
            same = np.abs(value[:, None] - value) <= np.where(value > 0, 2 * _SAME_VALUE, -1e-6) * value
        same |= np.abs(cube[:, None] - cube).max(axis=2) < 2 * DISTINCT
        keep = np.flatnonzero(~np.tril(same, -1).any(axis=1))[:count]
        return cube[keep], value[keep]

    def _evolve(self, population: int) -> Rank:
        """Run the population with this number to its end, and return the best rank that it reached."""
        rng, seeds = self.evaluator.rng, self.seeds[:0] if population else self.seeds
        cube, value = self._select(*self._descend(np.vstack([seeds, self._random_starts(population)])))
        # Descents cannot change a choice, so a study with choices gets more generations.
        stalled, patience = 0, self.effort.patience + (0 if self.evaluator.space.smooth.all() else 3)
        while True:
            if self._stops_when_met:
                self._finish(cube[:1], value[0])
                if self._best_polished().violation == 0:
                    self._generations_met += 1
            if self._is_met():
                return self._best_polished()
            if stalled >= patience or self._is_spent():
                return self._finish(cube, value[0])
            before, elites = value[0], cube[: self.effort.elites]
            offspring = _offspring(rng, cube, self._random_starts(population))
            if self._breeder:
                mutated = self._breeder(rng, cube, int(_DEVICE_SHARE * len(offspring)))
                offspring[: len(mutated)] = mutated
            minima, merits = self._descend(np.vstack([elites, offspring]), len(elites))
            cube, value = self._select(np.vstack([cube, minima]), np.concatenate([value, merits]))
            stalled = 0 if value[0] < before - _SAME_VALUE * min(abs(before), 0.02) - 1e-9 else stalled + 1

    def _finish(self, cube: Floats, best_merit: float) -> Rank:
        """Polish the leading minima on the exact goals and on their steps, and return the best rank."""
        problem, space = self.evaluator.problem, self.evaluator.space
        is_trivial = problem.cost() < _TRIVIAL_SECONDS
        # Without limits and worst cases, the merit function orders the minima exactly.
        is_exact = not problem.limits and not any(goal.is_worst_case for goal in problem.objectives)
        count = 4 if is_trivial and not is_exact else 1
        if not (space.stepped and np.isfinite(best_merit)):
            ranks = [self._polish(start) for start in cube[:count]]
            return self._adjust_counts(cube[ranks.index(min(ranks))], min(ranks))
        is_fine = space.levels[space.stepped].min() >= _FINE_LEVELS
        ranks = [self._polish(start, polish_on_steps) for start in cube[:count]] if is_fine else []
        if not is_fine or (is_trivial and problem.objectives):
            seeds, width = (cube[:8], 32) if is_trivial else (cube[:2], 4)
            cube = round_by_beam_search(self.evaluator, seeds, self.merit, width)
            ranks += [
                self._polish(start, same_within=1e-12) for start in cube[: 1 if is_exact else 4 * count]
            ]
        return min(ranks)

    def _adjust_counts(self, cube: Floats, rank: Rank) -> Rank:
        """Step each whole number, such as a filter's order, down and up while a polish finds a gain."""
        space = self.evaluator.space
        counts = [column for column, each in enumerate(space.variables) if each.is_integer and each.step]
        for column, direction in itertools.product(counts, (-1, 1)):
            move = direction * space.cube_step(column) * np.eye(space.size)[column]
            while 0 < (cube + move)[column] < 1 and (found := self._polish(cube + move)) < rank:
                cube, rank = cube + move, found
        return rank

    def _polish(
        self, start: Floats, method: Callable[..., tuple[Floats, Rank]] = polish, same_within: float = 1e-3
    ) -> Rank:
        """Return the rank after a polish, or the earlier rank if a start this close was polished before."""
        for rank, earlier in self._polished:
            if np.abs(earlier - start).max() < same_within:
                return rank
        _, rank = method(self.evaluator, start, self.merit.scalarisation, self.backoff)
        self._polished.append((rank, start))
        return rank
