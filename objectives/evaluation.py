"""What a Problem returns for a batch of points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..forward.spec import Array, Floats
from .goals import Goal
from .terms import ROUNDING, Term, margin_aim

# Added to a violation, so that designs rank: limit missed, model unreliable, too close, overlapping.
UNRELIABLE, TOO_CLOSE, UNSOLVABLE = 1e3, 1e4, 1e5


@dataclass
class Evaluation:
    """One row per point. Rows that were not solved hold NaN; `failures` gives the solver's reasons.

    `objective` is the weighted sum to minimise, and `constraints` hold where they are at most 0.
    Derivatives are by the variables in SI, along the last axis.
    """

    goals: tuple[Goal, ...]
    terms: list[Term]
    gaps: Floats
    gap_slopes: Floats | None
    solved: Array
    unreliable: Array
    failures: dict[int, str]

    @cached_property
    def goal_values(self) -> Floats:
        """Each goal's value; a limit's is its worst case."""
        values = np.full((len(self.solved), len(self.goals)), np.nan)
        for column, term in enumerate(self.terms):
            values[:, column] = term.value
        values[~self.solved] = np.nan
        return values

    @cached_property
    def objective(self) -> Floats:
        factors = np.array([goal.factor for goal in self.goals])
        return np.where(self.solved, self.goal_values @ factors, np.nan)

    @cached_property
    def constraints(self) -> Floats:
        """Every sample of every limit, then the geometric limits, each as a fraction of its size."""
        return np.hstack([*(term.excess for term in self.terms if term.goal.is_limit), self.gaps])

    @cached_property
    def violation(self) -> Floats:
        """Above 0: how badly the limits are broken (infinite for a failure). Else −1 to 0: the margin."""
        worst = np.full(len(self.solved), -np.inf)
        margin = np.full(len(self.solved), -1.0)
        for term in self.terms:
            if term.goal.is_limit:
                highest = term.excess.max(axis=1) - ROUNDING
                worst = np.maximum(worst, highest)
                margin = np.maximum(margin, highest / margin_aim(term.goal))
        violation = np.where(worst > 0, np.minimum(worst, UNRELIABLE), margin)
        violation = np.where(self.unreliable, UNRELIABLE + np.maximum(violation, 0), violation)
        crowding = self.gaps.max(axis=1, initial=-1.0)
        violation = np.where(crowding > 0, TOO_CLOSE + crowding, violation)
        violation = np.where(self.solved, violation, UNSOLVABLE + np.maximum(crowding, 0))
        violation[list(self.failures)] = np.inf
        return violation

    @property
    def feasible(self) -> Array:
        return self.violation <= 0

    @property
    def residuals(self) -> Array:
        """The objectives' samples: complex S for a magnitude, own less target for a match."""
        return np.hstack([self.gaps[:, :0], *(t.samples for t in self.terms if not t.goal.is_limit)])

    @property
    def jacobian(self) -> Array:
        return self._joined([t.slopes for t in self._differentiated() if not t.goal.is_limit])

    @property
    def gradient(self) -> Floats:
        terms = [term for term in self._differentiated() if not term.goal.is_limit]
        return sum((term.goal.factor * term.gradient for term in terms), self._joined([]).sum(axis=1))

    @property
    def constraint_jacobian(self) -> Floats:
        limits = [term.excess_slopes for term in self._differentiated() if term.goal.is_limit]
        return self._joined([*limits, self.gap_slopes])

    def _differentiated(self) -> list[Term]:
        if self.gap_slopes is None:
            raise ValueError("this evaluation has no derivatives; pass derivatives=True to evaluate")
        return self.terms

    def _joined(self, slopes: list[Array | None]) -> Array:
        assert self.gap_slopes is not None
        parts = [part for part in slopes if part is not None]
        return np.concatenate([self.gap_slopes[..., :0], *parts], axis=2).swapaxes(1, 2)
