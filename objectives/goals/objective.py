"""`minimize` and `maximize`: goals whose weighted sum a search lowers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ...forward.core.device import Device
from ...forward.core.spec import Floats
from ..errors import StudyError, as_word
from ..parsing.expressions import read_constant
from ..parsing.scope import Scope
from . import adaptive
from .goal import Curves, Finding, Goal, GoalSpec, Term
from .measures import TINY
from .probe import Probe
from .reductions import REDUCTIONS, reduced


@dataclass(frozen=True, kw_only=True)
class Minimize(GoalSpec):
    """An objective. `reduce` is "mean", "rms", "max" or "min"."""

    reduce: str = "mean"
    weight: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Maximize(GoalSpec):
    """An objective that counts negative. `reduce="min"` raises the worst case."""

    reduce: str = "mean"
    weight: float = 1.0


class ObjectiveTerm(Term):
    goal: "Objective"

    @cached_property
    def shares(self) -> Floats:
        """∂value/∂(each sample's value)."""
        if self.goal.reduce == "mean":
            return np.broadcast_to(self.weights, self.values.shape)
        if self.goal.reduce == "rms":
            return self.weights * self.values / (self.value[:, None] + TINY)
        chosen = self.values.argmax(axis=1) if self.goal.reduce == "max" else self.values.argmin(axis=1)
        return (np.arange(self.values.shape[1]) == chosen[:, None]).astype(float)

    @cached_property
    def gradient(self) -> Floats:
        return (self.value_jacobian @ self.shares[..., None])[..., 0]


@dataclass(frozen=True)
class Objective(Goal):
    reduce: str = "mean"
    weight: float = 1.0

    kind = "minimize"
    keys = {"reduce": REDUCTIONS, "weight": "Quantity"}
    term = ObjectiveTerm
    sign: ClassVar[float] = 1.0

    @property
    def factor(self) -> float:
        """What multiplies its value in the sum."""
        return self.sign * self.weight

    @property
    def is_worst_case(self) -> bool:
        return self.extremes() == (self.sign,)

    def configured(self, raw: Mapping[str, Any], device: Device, scopes: Sequence[Scope]) -> Self:
        weight = read_constant(raw.get("weight", 1), "", (*self.where, "weight"), scopes[0]).constant
        if weight < 0:
            raise StudyError(
                "the weight is negative; swap minimize and maximize instead", (*self.where, "weight")
            )
        reduce = as_word(raw.get("reduce", "mean"), (*self.where, "reduce"), REDUCTIONS)
        return replace(self, weight=weight, reduce=reduce)

    def label(self) -> str:
        return f"{self.kind} {self.quantity()}"

    def quantity(self) -> str:
        return f"{self.reduce} {self.reading.text}" if self.reading.over == "frequency" else self.reading.text

    def extremes(self) -> tuple[int, ...]:
        return {"max": (1,), "min": (-1,)}.get(self.reduce, ())

    def list_reductions(self) -> tuple[str, ...]:
        return (self.reduce,)

    def value(self, values: Floats, weights: Floats) -> Floats:
        return reduced(values, weights, self.reduce)

    def _over_band(self, probe: Probe, curves: Curves, edges: Floats, searched: Floats) -> Finding:
        if self.extremes():
            return super()._over_band(probe, curves, edges, searched)
        power = 1 if self.reduce == "mean" else 2
        refinement = probe.refinement(self.reading, self.dimension, power)
        mean, settled = adaptive.band_mean(
            lambda f: curves(f)[:, 0] ** power, adaptive.subdivided(edges, 2), refinement
        )
        return Finding(np.array([mean ** (1 / power)]), settled=settled)


class MaximizedObjective(Objective):
    kind, sign = "maximize", -1.0
