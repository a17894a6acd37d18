"""The goals `minimize` and `maximize`. A search minimises the weighted sum of all objectives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ...forward.core.device import Device
from ...forward.core.spec import Floats, Number
from ..errors import StudyError, as_keyword, checks_keywords
from ..parsing.expressions import read_constant
from ..parsing.scope import Scope
from .adaptive_sweep import subdivide
from .band_statistics import band_mean
from .goal import Goal, GoalSpec, StateResult, Term, ToSamples
from .measures import TINY
from .reductions import REDUCTIONS, Reduction
from .verification_solver import VerificationSolver


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Minimize(GoalSpec):
    """An objective to make as small as possible.

    measure: a measure of the device such as "s11", arithmetic on measures such as "abs(s21_db - s31_db)", a
        design variable's name, or a field's path.
    band: the two ends of a continuous band, in Hz or as text such as "14 GHz".
    at: single frequencies, in Hz or as text, or a LinearSweep, instead of a band.
    states: the names of the states in which the objective applies. The default is all of them.
    name: the goal's name in results. The default describes the objective.
    reduce: how the values at all frequencies and states become one: "mean", "rms", "max" or "min". Use "max"
        to lower the worst case.
    weight: the factor, 0 or more, on the value in the sum of all objectives. The value is in the measure's SI
        unit, or in dB for a measure in dB.
    """

    reduce: Reduction = "mean"
    weight: Number | str = 1.0


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Maximize(GoalSpec):
    """An objective to make as large as possible. It enters the sum of all objectives with a minus sign.

    measure: a measure of the device such as "s21", arithmetic on measures such as "s31_db - s41_db", a
        design variable's name, or a field's path.
    band: the two ends of a continuous band, in Hz or as text such as "14 GHz".
    at: single frequencies, in Hz or as text, or a LinearSweep, instead of a band.
    states: the names of the states in which the objective applies. The default is all of them.
    name: the goal's name in results. The default describes the objective.
    reduce: how the values at all frequencies and states become one: "mean", "rms", "max" or "min". Use "min"
        to raise the worst case.
    weight: the factor, 0 or more, on the value in the sum of all objectives. The value is in the measure's SI
        unit, or in dB for a measure in dB.
    """

    reduce: Reduction = "mean"
    weight: Number | str = 1.0


class ObjectiveTerm(Term):
    """An objective's samples for a batch, with the gradient of its value."""

    goal: "Objective"

    @cached_property
    def sample_derivatives(self) -> Floats:
        """The derivative of the objective's value by each sample's value, as (designs, samples)."""
        if self.goal.reduce == "mean":
            return np.broadcast_to(self.weights, self.values.shape)
        if self.goal.reduce == "rms":
            return self.weights * self.values / (self.value[:, None] + TINY)
        chosen = self.values.argmax(axis=1) if self.goal.reduce == "max" else self.values.argmin(axis=1)
        return (np.arange(self.values.shape[1]) == chosen[:, None]).astype(float)

    @cached_property
    def gradient(self) -> Floats:
        return (self.value_jacobian @ self.sample_derivatives[..., None])[..., 0]


@dataclass(frozen=True)
class Objective(Goal):
    """A measure to minimise, reduced to one value over the goal's frequencies and states."""

    reduce: str = "mean"
    weight: float = 1.0

    kind = "minimize"
    keys = {"reduce": REDUCTIONS, "weight": "Quantity"}
    term = ObjectiveTerm
    sign: ClassVar[float] = 1.0

    @property
    def factor(self) -> float:
        """The signed weight of this objective in the sum that is minimised."""
        return self.sign * self.weight

    @property
    def is_worst_case(self) -> bool:
        """Whether this is a minimax objective: it minimises a maximum, or maximises a minimum."""
        return self.extreme_signs() == (self.sign,)

    def read_own_keys(self, raw: Mapping[str, Any], device: Device, scopes: Sequence[Scope]) -> Self:
        place = (*self.where, "weight")
        weight, *others = {read_constant(raw.get("weight", 1), "", place, scope).constant for scope in scopes}
        if others:
            raise StudyError("the weight differs between states; write one goal for each state", place)
        if weight < 0:
            raise StudyError("the weight is negative; swap minimize and maximize instead", place)
        reduce = as_keyword(raw.get("reduce", "mean"), (*self.where, "reduce"), REDUCTIONS)
        return replace(self, weight=weight, reduce=reduce)

    def label(self) -> str:
        return f"{self.kind} {self.quantity()}"

    def quantity(self) -> str:
        return f"{self.reduce} {self.measure.text}" if self.measure.over == "frequency" else self.measure.text

    def extreme_signs(self) -> tuple[int, ...]:
        return {"max": (1,), "min": (-1,)}.get(self.reduce, ())

    def list_reductions(self) -> tuple[str, ...]:
        return (self.reduce,)

    def value(self, values: Floats, weights: Floats) -> Floats:
        if self.extreme_signs():
            return values.max(axis=-1) if self.reduce == "max" else values.min(axis=-1)
        return values @ weights if self.reduce == "mean" else np.sqrt(values**2 @ weights)

    def _verify_band(
        self, solver: VerificationSolver, to_samples: ToSamples, edges: Floats, searched: Floats
    ) -> StateResult:
        if self.extreme_signs():
            return super()._verify_band(solver, to_samples, edges, searched)
        power = 1 if self.reduce == "mean" else 2
        refinement = solver.refinement(self.measure, self.dimension, power)
        mean, settled = band_mean(
            lambda f: to_samples(f, solver.raw(self.measure, f))[:, 0] ** power,
            subdivide(edges, 2),
            refinement,
        )
        return StateResult(np.array([mean ** (1 / power)]), settled=settled)


class MaximizedObjective(Objective):
    kind, sign = "maximize", -1.0
