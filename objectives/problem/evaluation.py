"""The objective, the constraints and their derivatives that `Problem.evaluate` returns for a batch."""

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
    """The goals of a batch of points, on the search's fixed frequency grid.

    Every array has one row for each point, and the goals of a point that was not solved are NaN. `gradient`,
    `jacobian` and `constraint_jacobian` have the design variables, in SI units, along their last axis.

    terms: each goal's samples.
    gaps: the violations of the geometric constraints, as (points, constraints).
    gap_jacobian: their derivatives, as (points, variables, constraints); None without derivatives.
    solved: flags the points that were solved.
    unreliable: flags the points at which the model does not hold at some frequency.
    failures: the reason for each failed solve, by row.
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
        """Each goal's value, as (points, goals). The value of a limit is its worst case."""
        values = np.full((len(self.solved), len(self.terms)), np.nan)
        for column, term in enumerate(self.terms):
            values[:, column] = term.value
        values[~self.solved] = np.nan
        return values

    @cached_property
    def objective(self) -> Floats:
        """The weighted sum of the objectives, which is to be minimised."""
        factors = np.array(
            [term.goal.factor if isinstance(term, ObjectiveTerm) else 0.0 for term in self.terms]
        )
        return np.where(self.solved, self.goal_values @ factors, np.nan)

    @cached_property
    def constraints(self) -> Floats:
        """The relative violation of every limit at every sample, then of the geometric constraints.

        A constraint holds where its entry is at most 0.
        """
        return np.hstack([*(term.excess for term in self.limits), self.gaps])

    @cached_property
    def violation(self) -> Floats:
        """One number for each point that ranks it by its constraints; lower is better.

        For a feasible point it runs from 0, on a limit, to −1, where every limit has its full margin. For an
        infeasible point it is the worst violation, plus an offset if the model does not hold or the geometry
        is invalid. For a failed solve it is infinite.
        """
        worst = np.full(len(self.solved), -np.inf)
        margin = np.full(len(self.solved), -1.0)
        for term in self.limits:
            highest = term.excess.max(axis=1) - ROUNDING
            worst, margin = np.maximum(worst, highest), np.maximum(margin, highest / term.goal.target_margin)
        violation = np.where(worst > 0, np.minimum(worst, UNRELIABLE), margin)
        violation = np.where(self.unreliable, UNRELIABLE + np.maximum(violation, 0), violation)
        worst_gap = self.gaps.max(axis=1, initial=-1.0)
        violation = np.where(worst_gap > 0, TOO_CLOSE + worst_gap, violation)
        violation = np.where(self.solved, violation, UNSOLVABLE + np.maximum(worst_gap, 0))
        violation[list(self.failures)] = np.inf
        return violation

    @property
    def feasible(self) -> Array:
        return self.violation <= 0

    @property
    def residuals(self) -> Array:
        """The objectives' samples: complex S for an S parameter, and design minus target for a match."""
        return np.hstack([self.gaps[:, :0], *(term.samples for term in self.objectives)])

    @property
    def jacobian(self) -> Array:
        """The derivatives of `residuals`, as (points, samples, variables)."""
        return self._join_jacobians(term.jacobian for term in self.objectives)

    @property
    def gradient(self) -> Floats:
        """The derivatives of `objective`, as (points, variables)."""
        return sum(
            (t.goal.factor * t.gradient for t in self.objectives), self._join_jacobians([]).sum(axis=1)
        )

    @property
    def constraint_jacobian(self) -> Floats:
        """The derivatives of `constraints`, as (points, constraints, variables)."""
        return self._join_jacobians(
            itertools.chain((term.excess_jacobian for term in self.limits), [self.gap_jacobian])
        )

    def _join_jacobians(self, jacobian: Iterable[Array | None]) -> Array:
        """Concatenate Jacobians (points, variables, samples), and move the variables to the last axis."""
        if self.gap_jacobian is None:
            raise ValueError("this evaluation has no derivatives; pass derivatives=True to evaluate")
        parts = [part for part in jacobian if part is not None]
        return np.concatenate([self.gap_jacobian[..., :0], *parts], axis=2).swapaxes(1, 2)
