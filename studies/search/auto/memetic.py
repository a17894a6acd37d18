"""Global search for differentiable problems: a population of local minima, bred and descended in batches."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ....forward.core.spec import Floats
from ....objectives.synthesis import synthesis_for
from ..evaluator import Evaluator
from ..local.descent import Pace, cleared, descend
from ..local.merit import Scalarisation, merit_for
from ..local.polish import BACKOFF, polish
from ..local.steps import polish_on_steps
from ..ranking import DISTINCT, Rank
from ..stopping import StopReason
from .rounding import round_to_steps
from .tuning import TUNING, met_reason


@dataclass(frozen=True)
class Spread:
    """Starts drawn as u^`skew`, each shrunk by a factor down to `shrink`, with up to `zeroed` of it at 0."""

    skew: float = 1.0
    shrink: float = 1.0
    zeroed: float = 0.0

    def applied(self, rng: np.random.Generator, uniform: Floats) -> Floats:
        # A few entries land on a bound, where optima often lie.
        starts, column = np.clip(1.06 * uniform**self.skew - 0.03, 0, 1), (len(uniform), 1)
        is_kept = rng.random(uniform.shape) >= rng.uniform(0, self.zeroed, column)
        return starts * is_kept * rng.uniform(self.shrink, 1, column)


# Populations take these in turn, since a basin that is tiny under one spread can be wide under another.
# More lean towards small sizes, which are the broadband ones, and towards leaving parts out.
_SPREADS = (
    Spread(),
    Spread(1.5, shrink=0.15),
    Spread(2.0, zeroed=0.6),
    Spread(0.7),
    Spread(shrink=0.3),
    Spread(1.5, zeroed=0.6),
)

# Of a brood, for the device's own moves where it has any. The rest keeps the population varied.
_GUIDED_SHARE = 0.5


@dataclass(frozen=True)
class Effort:
    """`patience` counts rounds without gain; `agreement`, populations that must end on the same value."""

    brood: int
    pace: Pace
    veterans: int
    patience: int
    agreement: int
    populations: int
    trials: int

    @classmethod
    def sized(cls, evaluator: Evaluator, effort: float) -> Self:
        size = evaluator.space.size
        per_trial = 3 * evaluator.problem.cost() + 2e-7 * size**2
        is_cheap = per_trial < TUNING.cheap_seconds
        most = min(TUNING.brood_per_variable * size, TUNING.largest_brood)
        brood = np.clip(effort * TUNING.brood_seconds * size**2 / per_trial, 4 + 2 * size, most)
        brood = max(min(brood, evaluator.budget.remaining / TUNING.trials_per_start), 2)
        pace, veterans = Pace(30 + 2 * size, 4 + size // 4, 3 + size // 6, int(max(2, brood // 24))), 0
        if is_cheap and size > TUNING.long_valleys_size:
            # A call costs as much as 50 trials here, so the best parents go on descending beside each brood.
            veterans = int(brood // 14)
            pace = Pace(8 + 2 * size, 4 + size // 3, 3 + size // 4, max(2, veterans))
        agreement = 2
        if is_cheap and size > 2 and effort >= 1:
            agreement = min(2 + max(size // 2, size - TUNING.long_valleys_size), TUNING.most_agreement)
        patience, populations = (
            round(effort * (size - 1) / TUNING.variables_per_stall),
            max(2, round(effort * (4 + size))),
        )
        seconds = effort * (4 + 4 * size if is_cheap else TUNING.slow_search_seconds)
        return cls(int(brood), pace, veterans, patience, agreement, populations, int(seconds / per_trial))


def _offspring(rng: np.random.Generator, parents: Floats, fresh: Floats) -> Floats:
    """As many new starts as `fresh` random ones, from parents listed best first, by several kinds of move."""
    count, size = fresh.shape
    first, second, third = (
        parents[np.asarray(len(parents) * rng.random(count) ** power, dtype=int)] for power in (2, 1, 1)
    )
    columns = np.arange(size)
    # Most local minima differ from a better one in a few variables, often neighbours in a chain of parts.
    few = rng.random((count, size)).argsort(axis=1) < rng.integers(1, 4, (count, 1))
    start, length = rng.integers(0, size, (count, 1)), rng.integers(1, max(3, size // 2) + 1, (count, 1))
    run = (columns >= start) & (columns < start + length)
    shift = rng.choice([-2, -1, 1, 2], (count, 1))
    source = columns + shift * ((columns >= start) == (rng.random((count, 1)) < 0.5))
    slid = np.where((source >= 0) & (source < size), np.take_along_axis(first, source % size, axis=1), fresh)
    moves = [
        np.where(few, fresh, first),
        np.where(run, fresh, first),
        np.where(run, second, first),
        np.where(run, 0.0, np.where(few, fresh, third)),
        np.where(
            rng.random((count, size)) < 0.9, first + rng.uniform(0.4, 1, (count, 1)) * (second - third), first
        ),
        slid,
        first + 0.15 * rng.standard_normal((count, size)),
        fresh,
    ]
    return np.clip(np.array(moves)[np.arange(count) % len(moves), np.arange(count)], 0, 1)


def _fittest(cube: Floats, value: Floats, count: int) -> tuple[Floats, Floats]:
    """The best points that are distinct in place and in merit; equal merits mean equivalent designs."""
    order = np.argsort(value, kind="stable")[: 6 * count]
    cube, value = cube[order], value[order]
    with np.errstate(invalid="ignore"):
        same = np.abs(value[:, None] - value) <= np.where(value > 0, 2e-3, -1e-6) * value
    same |= np.abs(cube[:, None] - cube).max(axis=2) < 2 * DISTINCT
    keep = np.flatnonzero(~np.tril(same, -1).any(axis=1))[:count]
    return cube[keep], value[keep]


class Memetic:
    """Runs independent populations until enough of them end on the same design."""

    def __init__(
        self,
        evaluator: Evaluator,
        scalarisation: Scalarisation,
        seeds: Floats,
        effort: float = 1.0,
        backoff: float = BACKOFF,
    ) -> None:
        self.evaluator, self.scalarisation, self.seeds, self.backoff = (
            evaluator,
            scalarisation,
            seeds,
            backoff,
        )
        self.effort = Effort.sized(evaluator, effort)
        problem, space = evaluator.problem, evaluator.space
        sample = np.vstack([seeds, space.sample(evaluator.rng, min(self.effort.brood, 4 + 2 * space.size))])
        self.merit = merit_for(
            problem, scalarisation, evaluator.solve(cleared(problem, sample)).goals, bool(space.smooth.any())
        )
        self._breeder = synthesis_for(type(problem.family.device)).breeder(problem.family, problem.goals)
        self._last_trial = evaluator.log.trials + self.effort.trials
        self._polished: list[tuple[Floats, Rank]] = []
        self._stops_when_met = False
        self._rounds_since_met = 0

    def run(self, stop_when_met: bool = True) -> StopReason:
        """Search, and return why the search ended."""
        self._stops_when_met = stop_when_met and not self.evaluator.problem.objectives
        endings: list[Rank] = []
        while True:
            turn, is_blind = divmod(len(endings), 2) if self._breeder else (len(endings), 1)
            spread = _SPREADS[turn % len(_SPREADS)] if is_blind else None
            endings.append(self._population(self.seeds if not endings else self.seeds[:0], spread))
            if self._is_met():
                return met_reason(min(endings))
            best = min(endings)
            agreeing = sum(self._agree(best, ending) for ending in endings)
            # To give up on a limit takes more evidence than to settle on an objective.
            is_unanimous = agreeing == len(endings) >= max(4, self.effort.agreement - 2) and best[0] == 0
            # A device has moves of its own where its best designs are narrow, and easily missed by all.
            if (is_unanimous and not self._breeder) or agreeing >= self.effort.agreement + (best[0] > 0):
                return StopReason(f"{agreeing} independent searches ended on the same best value")
            if len(endings) >= self.effort.populations * (2 if best[0] > 0 else 1) or self._is_spent():
                return StopReason(
                    f"the usual effort was spent, and {agreeing} of "
                    f"{len(endings)} independent searches reached the best value"
                )

    def _agree(self, best: Rank, other: Rank) -> bool:
        if best[0] > 0 or other[0] > 0:
            return math.isclose(best[0], other[0], rel_tol=10 * TUNING.same_value)
        scale = self.merit.scale
        return abs(other[1] - best[1]) <= TUNING.same_value * min(abs(best[1]), 0.02 * scale) + 1e-9 * scale

    def _is_spent(self) -> bool:
        return self.evaluator.log.trials >= self._last_trial and not math.isfinite(
            self.evaluator.budget.remaining
        )

    def _is_met(self) -> bool:
        best = min((rank for _, rank in self._polished), default=(1.0, 0.0, 0.0))
        is_enough = best[2] <= TUNING.enough_margin or self._rounds_since_met > 1
        return self._stops_when_met and best[0] == 0 and is_enough

    def _descend(self, starts: Floats, veterans: int = 0) -> tuple[Floats, Floats]:
        if self.merit.derivatives:
            return descend(self.evaluator, starts, self.merit, self.effort.pace, exempt=veterans)
        starts = self.evaluator.space.snapped(starts[veterans:])
        return starts, self.evaluator.solve(starts, self.merit).feedback[:, 0]

    def _fresh(self, spread: Spread | None) -> Floats:
        """Without a spread, the device's own starts. Every other population has those, if there are any."""
        space, rng = self.evaluator.space, self.evaluator.rng
        if spread is None:
            assert self._breeder is not None
            return self._breeder(rng, self.seeds[:0], self.effort.brood)
        uniform = space.sample(rng, self.effort.brood)
        return np.where(space.smooth, spread.applied(rng, uniform), uniform)

    def _survivors(self, cube: Floats, value: Floats) -> tuple[Floats, Floats]:
        return _fittest(cube, value, max(4, min(self.effort.brood // 6, 40)))

    def _population(self, seeds: Floats, spread: Spread | None) -> Rank:
        evaluator, effort, space = self.evaluator, self.effort, self.evaluator.space
        cube, value = self._survivors(*self._descend(np.vstack([seeds, self._fresh(spread)])))
        stalled, patience = 0, effort.patience + (0 if space.smooth.all() else 3)
        while True:
            if self._stops_when_met:
                self._finish(cube[:1], value[:1])
                self._rounds_since_met += any(rank[0] == 0 for _, rank in self._polished)
            if stalled >= patience or self._is_met() or self._is_spent():
                break
            before = value[0]
            veterans, offspring = (
                cube[: effort.veterans],
                _offspring(evaluator.rng, cube, self._fresh(spread)),
            )
            if self._breeder:
                guided = self._breeder(evaluator.rng, cube, int(_GUIDED_SHARE * len(offspring)))
                offspring[: len(guided)] = guided
            young, merits = self._descend(np.vstack([veterans, offspring]), len(veterans))
            cube, value = self._survivors(np.vstack([cube, young]), np.concatenate([value, merits]))
            stalled = (
                0 if value[0] < before - TUNING.same_value * min(abs(before), 0.02) - 1e-9 else stalled + 1
            )
        if self._is_met():
            return min(rank for _, rank in self._polished)
        return self._finish(cube, value)

    def _finish(self, cube: Floats, value: Floats) -> Rank:
        """Polish the leading minima on the true goals, and on their steps; the best rank among them."""
        problem = self.evaluator.problem
        is_cheap = problem.cost() < TUNING.trivial_seconds
        is_exact = not problem.limits and not any(goal.is_worst_case for goal in problem.objectives)
        count = 1 if is_exact or not is_cheap else 4
        space = problem.space
        if space.stepped and np.isfinite(value[0]):
            is_fine, ranks = space.levels[space.stepped].min() >= TUNING.fine_levels, []
            if is_fine:
                ranks = [self._polish(start, 1e-3, polish_on_steps) for start in cube[:count]]
            if not is_fine or (is_cheap and problem.objectives):
                cube = round_to_steps(
                    self.evaluator, cube[: 8 if is_cheap else 2], self.merit, 32 if is_cheap else 4
                )
                ranks += [self._polish(start, reach=1e-12) for start in cube[: 1 if is_exact else 4 * count]]
            return min(ranks)
        ranks = [self._polish(start, reach=1e-3) for start in cube[:count]]
        return self._recount(cube[ranks.index(min(ranks))], min(ranks))

    def _recount(self, cube: Floats, rank: Rank) -> Rank:
        """Step each count, such as a filter's order, while that helps. Only a polish tells if it does."""
        space = self.evaluator.space
        counts = [
            column for column, variable in enumerate(space.variables) if variable.whole and variable.step
        ]
        for column, direction in itertools.product(counts, (-1, 1)):
            while 0 < cube[column] + direction * space.cube_step(column) < 1:
                moved = cube + direction * space.cube_step(column) * np.eye(space.size)[column]
                if not (found := self._polish(moved, reach=1e-3)) < rank:
                    break
                cube, rank = moved, found
        return rank

    def _polish(self, start: Floats, reach: float, finish: Callable[..., Rank] = polish) -> Rank:
        for earlier, rank in self._polished:
            if np.abs(earlier - start).max() < reach:
                return rank
        self._polished.append((start, finish(self.evaluator, start, self.scalarisation, self.backoff)))
        return self._polished[-1][1]
