"""What a Problem returns for a batch of points."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...forward.core.spec import Array, Floats
from ..goals.goal import TOO_CLOSE, UNRELIABLE, UNSOLVABLE, Term
from ..goals.limit import ROUNDING, LimitTerm
from ..goals.objective import ObjectiveTerm


@dataclass
class Evaluation:
    """One row per point. Rows that were not solved hold NaN; `failures` gives the solver's reasons.

    `objective` is the weighted sum to minimise, and `constraints` hold where they are at most 0.
    Derivatives are by the variables in SI, along the last axis.
    """

    terms: list[Term]
    gaps: Floats
    gap_jacobian: Floats | None
    solved: Array
    unreliable: Array
    failures: dict[int, str]

    @cached_property
    def objectives(self) -> list[ObjectiveTerm]:
        return [term for term in self.terms if isinstance(term, ObjectiveTerm)]

    @cached_property
    def limits(self) -> list[LimitTerm]:
        return [term for term in self.terms if isinstance(term, LimitTerm)]

    @cached_property
    def goal_values(self) -> Floats:
        """Each goal's value; a limit's is its worst case."""
        values = np.full((len(self.solved), len(self.terms)), np.nan)
        for column, term in enumerate(self.terms):
            values[:, column] = term.value
        values[~self.solved] = np.nan
        return values

    @cached_property
    def objective(self) -> Floats:
        factors = np.array(
            [term.goal.factor if isinstance(term, ObjectiveTerm) else 0.0 for term in self.terms]
        )
        return np.where(self.solved, self.goal_values @ factors, np.nan)

    @cached_property
    def constraints(self) -> Floats:
        """Every sample of every limit, then the geometric limits, each as a fraction of its size."""
        return np.hstack([*(term.excess for term in self.limits), self.gaps])

    @cached_property
    def violation(self) -> Floats:
        """Above 0: how badly the limits are broken (infinite for a failure). Else −1 to 0: the margin."""
        worst = np.full(len(self.solved), -np.inf)
        margin = np.full(len(self.solved), -1.0)
        for term in self.limits:
            highest = term.excess.max(axis=1) - ROUNDING
            worst, margin = np.maximum(worst, highest), np.maximum(margin, highest / term.goal.margin_aim)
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
        return np.hstack([self.gaps[:, :0], *(term.samples for term in self.objectives)])

    @property
    def jacobian(self) -> Array:
        return self._joined(term.jacobian for term in self.objectives)

    @property
    def gradient(self) -> Floats:
        return sum((t.goal.factor * t.gradient for t in self.objectives), self._joined([]).sum(axis=1))

    @property
    def constraint_jacobian(self) -> Floats:
        return self._joined(
            itertools.chain((term.excess_jacobian for term in self.limits), [self.gap_jacobian])
        )

    def _joined(self, jacobian: Iterable[Array | None]) -> Array:
        if self.gap_jacobian is None:
            raise ValueError("this evaluation has no derivatives; pass derivatives=True to evaluate")
        parts = [part for part in jacobian if part is not None]
        return np.concatenate([self.gap_jacobian[..., :0], *parts], axis=2).swapaxes(1, 2)
