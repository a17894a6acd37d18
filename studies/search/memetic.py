"""Global search for differentiable problems: a population of local minima, bred and descended in batches."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ...forward.spec import Floats
from .descent import Pace, cleared, descend
from .leaders import DISTINCT
from .ledger import Ledger
from .merit import Focus, merit_for
from .polish import BACKOFF, polish
from .rounding import round_to_steps, stepped_columns

Standing = tuple[float, float, float]

# A spec of limits alone is done once its margin is this share of the margin aimed for.
_ENOUGH_MARGIN = -0.2
_SAME = 1e-3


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


@dataclass(frozen=True)
class Plan:
    """Effort, sized from the problem's estimated cost and never from a clock, so that runs repeat."""

    brood: int
    pace: Pace
    veterans: int
    patience: int
    agreement: int
    populations: int
    trials: int

    @classmethod
    def sized(cls, ledger: Ledger, effort: float) -> "Plan":
        size = ledger.space.size
        per_trial = 3 * ledger.problem.cost() + 2e-7 * size**2
        is_cheap = per_trial < 1e-3
        brood = np.clip(effort * 0.02 * size**2 / (10 * per_trial), 4 + 2 * size, min(48 * size, 480))
        brood = max(min(brood, ledger.remaining / 25), 2)
        pace = Pace(30 + 2 * size, 4 + size // 4, 3 + size // 6, int(max(2, brood // 24)))
        patience = round(effort * (size - 1) / 3.5)
        veterans = 0
        if is_cheap and size > 5:
            # The deepest minima end long valleys. A call costs as much as 50 trials here, so rather
            # than descend those alone, the best parents go on descending beside each new brood.
            pace = Pace(8 + 2 * size, 4 + size // 3, 3 + size // 4, int(max(2, brood // 14)))
            veterans = int(brood // 14)
        agreement = 2 + (min(max(size // 2, size - 5), 6) if is_cheap and size > 2 and effort >= 1 else 0)
        seconds = effort * (4 + 4 * size if is_cheap else 100)
        return cls(
            int(brood),
            pace,
            veterans,
            patience,
            agreement,
            max(2, round(effort * (4 + size))),
            int(seconds / per_trial),
        )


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
    source = columns + rng.choice([-2, -1, 1, 2], (count, 1)) * (
        (columns >= start) == (rng.random((count, 1)) < 0.5)
    )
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
        self, ledger: Ledger, focus: Focus, seeds: Floats, effort: float = 1.0, backoff: float = BACKOFF
    ) -> None:
        self.ledger, self.focus, self.seeds, self.backoff = ledger, focus, seeds, backoff
        self.plan = Plan.sized(ledger, effort)
        problem, space = ledger.problem, ledger.space
        sample = np.vstack([seeds, space.sample(ledger.rng, min(self.plan.brood, 4 + 2 * space.size))])
        self.merit = merit_for(
            problem, focus, ledger.solve(cleared(problem, sample)).goals, bool(space.smooth.any())
        )
        self._last_trial = ledger.trials + self.plan.trials
        self._polished: list[tuple[Floats, Standing]] = []
        self._stops_when_met = False
        self._rounds_since_met = 0

    def run(self, stop_when_met: bool = True) -> str:
        """Search, and return why the search ended."""
        self._stops_when_met = stop_when_met and not self.ledger.problem.has_objective()
        endings: list[Standing] = []
        while True:
            spread = _SPREADS[len(endings) % len(_SPREADS)]
            endings.append(self._population(self.seeds if not endings else self.seeds[:0], spread))
            if self._is_met():
                return (
                    "every limit is met with margin"
                    if min(endings)[2] <= _ENOUGH_MARGIN
                    else "every limit is met"
                )
            best = min(endings)
            agreeing = sum(self._agree(best, ending) for ending in endings)
            # To give up on a limit takes more evidence than to settle on an objective.
            is_unanimous = agreeing == len(endings) >= max(4, self.plan.agreement - 2) and best[0] == 0
            if is_unanimous or agreeing >= self.plan.agreement + (best[0] > 0):
                return f"{agreeing} independent searches ended on the same best value"
            if len(endings) >= self.plan.populations * (2 if best[0] > 0 else 1) or self._is_spent():
                return (
                    f"the usual effort was spent, and {agreeing} of "
                    f"{len(endings)} independent searches reached the best value"
                )

    def _agree(self, best: Standing, other: Standing) -> bool:
        if best[0] > 0 or other[0] > 0:
            return math.isclose(best[0], other[0], rel_tol=10 * _SAME)
        return (
            abs(other[1] - best[1])
            <= _SAME * min(abs(best[1]), 0.02 * self.merit.scale) + 1e-9 * self.merit.scale
        )

    def _is_spent(self) -> bool:
        return self.ledger.trials >= self._last_trial and not math.isfinite(self.ledger.remaining)

    def _is_met(self) -> bool:
        best = min((standing for _, standing in self._polished), default=(1.0, 0.0, 0.0))
        return (
            self._stops_when_met
            and best[0] == 0
            and (best[2] <= _ENOUGH_MARGIN or self._rounds_since_met > 1)
        )

    def _descend(self, starts: Floats, veterans: Floats | None = None) -> tuple[Floats, Floats]:
        if self.merit.derivatives:
            joined = starts if veterans is None else np.vstack([veterans, starts])
            return descend(self.ledger, joined, self.merit, self.plan.pace, exempt=len(joined) - len(starts))
        starts = self.ledger.space.snapped(starts)
        return starts, self.ledger.solve(starts, self.merit).digest[:, 0]

    def _fresh(self, spread: Spread) -> Floats:
        space, rng = self.ledger.space, self.ledger.rng
        uniform = space.sample(rng, self.plan.brood)
        return np.where(space.smooth, spread.applied(rng, uniform), uniform)

    def _survivors(self, cube: Floats, value: Floats) -> tuple[Floats, Floats]:
        return _fittest(cube, value, max(4, min(self.plan.brood // 6, 40)))

    def _population(self, seeds: Floats, spread: Spread) -> Standing:
        ledger, plan, space = self.ledger, self.plan, self.ledger.space
        cube, value = self._survivors(*self._descend(np.vstack([seeds, self._fresh(spread)])))
        stalled, patience = 0, plan.patience + (0 if space.smooth.all() else 3)
        while True:
            if self._stops_when_met:
                self._finish(cube[:1], value[:1])
                self._rounds_since_met += any(standing[0] == 0 for _, standing in self._polished)
            if stalled >= patience or self._is_met() or self._is_spent():
                break
            before = value[0]
            young, merits = self._descend(
                _offspring(ledger.rng, cube, self._fresh(spread)), cube[: plan.veterans]
            )
            cube, value = self._survivors(np.vstack([cube, young]), np.concatenate([value, merits]))
            stalled = 0 if value[0] < before - _SAME * min(abs(before), 0.02) - 1e-9 else stalled + 1
        if self._is_met():
            return min(standing for _, standing in self._polished)
        return self._finish(cube, value)

    def _finish(self, cube: Floats, value: Floats) -> Standing:
        """Polish the leading minima on the true goals, and on their steps; the best standing among them."""
        problem = self.ledger.problem
        is_cheap = problem.cost() < 3e-4
        is_exact = not any(goal.is_worst_case for goal in problem.goals)
        count = 1 if is_exact or not is_cheap else 4
        if stepped_columns(problem.space) and np.isfinite(value[0]):
            cube = round_to_steps(
                self.ledger, cube[: 8 if is_cheap else 2], self.merit, 32 if is_cheap else 4
            )
            return min(self._polish(start, reach=1e-12) for start in cube[: 1 if is_exact else 4 * count])
        standings = [self._polish(start, reach=1e-3) for start in cube[:count]]
        return self._recount(cube[standings.index(min(standings))], min(standings))

    def _recount(self, cube: Floats, standing: Standing) -> Standing:
        """Step each count, such as a filter's order, while that helps. Only a polish can tell if a
        limit then holds.
        """
        space = self.ledger.space
        counts = [
            column for column, variable in enumerate(space.variables) if variable.whole and variable.step
        ]
        for column, direction in itertools.product(counts, (-1, 1)):
            while 0 < cube[column] + direction * space.cube_step(column) < 1:
                moved = cube + direction * space.cube_step(column) * np.eye(space.size)[column]
                if not (found := self._polish(moved, reach=1e-3)) < standing:
                    break
                cube, standing = moved, found
        return standing

    def _polish(self, start: Floats, reach: float) -> Standing:
        for earlier, standing in self._polished:
            if np.abs(earlier - start).max() < reach:
                return standing
        self._polished.append((start, polish(self.ledger, start, self.focus, self.backoff)[1]))
        return self._polished[-1][1]
