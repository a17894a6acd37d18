"""The limit `ripple`: the most that a measure may vary over the goal's frequencies, peak to peak.

Each state has a ripple of its own, and the worst counts. A phase is unwrapped along frequency first.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...forward.core.batch import Solution
from ...forward.core.device import Device
from ...forward.core.spec import Array, Floats
from ..errors import StudyError
from ..parsing.expressions import wrap_angle
from ..parsing.frequencies import FrequencySet
from ..parsing.scope import Scope
from .goal import GoalGrid, StateResult, ToSamples
from .limit import Limit, LimitTerm
from .measures import GoalMeasure, Samples
from .verification_solver import VerificationSolver


def unwrapped(measure: GoalMeasure, frequency: Floats, values: Array) -> Array:
    """Remove a phase's jumps of whole turns, along the last axis. Any other measure stays as it is."""
    if measure.centre is None:
        return values
    order = np.argsort(frequency)
    return np.unwrap(values[..., order])[..., np.argsort(order)]


class RippleTerm(LimitTerm):
    """The samples are the measure's, which are smooth in the design variables.

    A sample's value is its distance from the farthest sample of its state, so the largest value is the
    ripple. Every peak and every trough is then a constraint of its own, as an equal-ripple design needs.
    """

    @cached_property
    def _farthest(self) -> Array:
        """For each sample, the index of the sample of its state that differs most from it."""
        indices = []
        for start, block in zip(
            (0, *self.state_starts), np.hsplit(self.samples, self.state_starts), strict=True
        ):
            is_high = 2 * block > block.max(axis=1, keepdims=True) + block.min(axis=1, keepdims=True)
            indices.append(
                start + np.where(is_high, block.argmin(axis=1)[:, None], block.argmax(axis=1)[:, None])
            )
        return np.hstack(indices)

    @cached_property
    def _differences(self) -> Floats:
        return self.samples - np.take_along_axis(self.samples, self._farthest, axis=1)

    @cached_property
    def values(self) -> Floats:
        return np.abs(self._differences)

    @cached_property
    def value_jacobian(self) -> Floats:
        assert self.jacobian is not None
        of_farthest = np.take_along_axis(self.jacobian, self._farthest[:, None], axis=2)
        return (self.jacobian - of_farthest) * np.sign(self._differences)[:, None]


@dataclass(frozen=True)
class RippleLimit(Limit):
    """The constraint max − min ≤ upper. Its measure has the form "ripple", so nothing takes it for a mask."""

    term = RippleTerm

    def read_own_keys(self, raw: Mapping[str, Any], device: Device, scopes: Sequence[Scope]) -> Self:
        place, curve = (*self.where, "ripple"), self.measure
        if others := [key for key in self.keys if key in raw and key != "ripple"]:
            raise StudyError(
                f"a goal has one value, so write one goal for ripple and one for {others[0]}", place
            )
        if curve.over != "frequency":
            remedy = "add band: [f1, f2]" if curve.form == "plain" and curve.unit == "SI" else "use at_most"
            raise StudyError(f"{curve.text} is no curve over frequency, so it has no ripple; {remedy}", place)
        if any(span and span.ends[0] == span.ends[1] for span in self.spans.values()):
            raise StudyError("nothing varies at one frequency; give band: [f1, f2]", place)
        values, dimension = self._read_values(raw, scopes)
        if values["ripple"] <= 0:
            raise StudyError("the limit leaves no room; make ripple positive", place)
        measure = replace(
            curve, text=f"ripple of {curve.text}", source="", form="ripple", is_share=False, operands=(curve,)
        )
        return replace(self, measure=measure, upper=values["ripple"], dimension=dimension)

    def quantity(self) -> str:
        return self.measure.text

    def extreme_signs(self) -> tuple[int, ...]:
        return 1, -1

    def samples(self, grid: GoalGrid, picked: Samples, solution: Solution, device: Device) -> Samples:
        """Return the measure less its mean. A model of the response then need not follow the level."""
        values, jacobian = super().samples(grid, picked, solution, device)
        values = unwrapped(self.measure, grid.frequency, values.swapaxes(1, 2)).swapaxes(1, 2)
        if jacobian is not None:
            jacobian = jacobian - jacobian.mean(axis=(1, 2), keepdims=True)
        return values - values.mean(axis=(1, 2), keepdims=True), jacobian

    def verify_state(
        self, solver: VerificationSolver, point: Floats, grid: GoalGrid, searched: Floats
    ) -> StateResult:
        found = Limit.verify_state(replace(self, measure=self.measure.curve), solver, point, grid, searched)
        if found.errors is None or not np.isfinite(found.values).all():
            return StateResult(np.array([np.nan]))
        ends = np.array([found.values.argmax(), found.values.argmin()])
        return replace(
            found,
            values=np.ptp(found.values, keepdims=True),
            frequency=found.frequency[ends[:1]],
            errors=found.errors[ends].sum(keepdims=True),
        )

    def _sample_converter(
        self, solver: VerificationSolver, span: FrequencySet, edges: Floats | None
    ) -> tuple[ToSamples, float | None]:
        if self.measure.centre is None:
            return super()._sample_converter(solver, span, edges)

        def to_samples(frequency: Floats, raw: Array) -> Floats:
            # The phase is followed through every frequency solved so far, on which resonances are resolved.
            path, (low, high) = np.unique(span.points), span.ends
            if span.is_band:
                path = solver.frequency[(solver.frequency >= low) & (solver.frequency <= high)]
            followed = np.interp(frequency, path, np.unwrap(solver.raw(self.measure, path)[:, 0]))[:, None]
            return followed + wrap_angle(raw - followed)

        return to_samples, None
