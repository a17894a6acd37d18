"""The goal `match`: an objective that is the distance between a response and a target.

The target is another device or tabulated data. The two are compared as complex values, as magnitudes, or as
complex values after the best shift of the reference plane (`free_plane`).
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self, get_args

import numpy as np

from ...forward.core.arguments import DataFile
from ...forward.core.batch import Batch, Response, Solution
from ...forward.core.device import Device
from ...forward.core.errors import DeviceError, SolverError
from ...forward.core.spec import Array, Floats, Number
from ...forward.core.tables import Table
from ..errors import StudyError, Where, as_keyword, as_mapping, checks_keywords, errors_at, split_path
from ..parsing.expressions import wrap_angle
from ..parsing.frequencies import FrequencySet
from ..parsing.scope import Scope
from ..parsing.template import build, leaves, read_device, read_fixed
from .adaptive_sweep import subdivide
from .goal import GoalGrid, GoalSpec, ToSamples
from .measures import (
    FORMS,
    TINY,
    GoalMeasure,
    MagnitudeForm,
    Samples,
    read_measure,
    real_samples,
    real_values,
)
from .objective import Objective
from .plane_shift import best_shift
from .reductions import Reduction
from .solve_measures import solve_measures
from .verification_solver import VerificationSolver

Comparison = Literal["complex", "magnitude", "free_plane"]
COMPARISONS = get_args(Comparison)


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Match(GoalSpec):
    """An objective: the distance between a measure of the device and the same measure of a target.

    measure: the measure to compare, such as "s11". A `Table` can stand only for an S parameter or a measure
        that follows from its magnitude.
    band: the two ends of a continuous band, in Hz or as text such as "14 GHz".
    at: single frequencies, in Hz or as text, or a LinearSweep, instead of a band.
    states: the names of the states in which the objective applies. The default is all of them.
    name: the goal's name in results. The default is "match" followed by the measure.
    to: the target, which is a device with fixed values, a `Table` of complex data or a `DataFile`.
    compare: "complex", "magnitude", or "free_plane", which is complex after the best shift of the reference
        plane. The default is "complex" for an S parameter. Other measures allow only "magnitude".
    reduce: how the distances at all frequencies and states become one: "mean", "rms", "max" or "min". "rms"
        gives a least-squares fit.
    weight: the factor, 0 or more, on the distance in the sum of all objectives. The distance is in the
        measure's SI unit, or in dB for a measure in dB.
    """

    to: Device | Table | DataFile
    compare: Comparison | None = None
    reduce: Reduction = "mean"
    weight: Number | str = 1.0

    def document(self) -> dict[str, Any]:
        document = super().document()
        if not isinstance(self.to, Device | Table):
            return document
        return document | {"to": {"device" if isinstance(self.to, Device) else "table": document["to"]}}


@dataclass(frozen=True)
class MatchObjective(Objective):
    """A `match` that is bound to a device family. `targets` holds the target in each state.

    Its samples are the residuals, the design's values minus the target's. Their moduli are the distances.
    """

    compare: str = ""
    targets: dict[str, Device | Table] = field(default_factory=dict)

    kind = "match"
    keys = {"to": "Target", "compare": COMPARISONS, **Objective.keys}

    def read_own_keys(self, raw: Mapping[str, Any], device: Device, scopes: Sequence[Scope]) -> Self:
        goal, measure = super().read_own_keys(raw, device, scopes), self.measure
        where, place = (*self.where, "to"), (*self.where, "compare")
        to = as_mapping(raw.get("to") or {}, where, ("device", "touchstone", "csv", "table"))
        if len(to) != 1 or not to.keys() <= {"device", "table"} or measure.form == "parameter":
            raise StudyError(
                "name one target for a measure: to: {device: ...} or to: {touchstone: FILE}", where
            )
        is_wave = measure.form == "magnitude"
        compare = as_keyword(raw.get("compare", "complex" if is_wave else "magnitude"), place, COMPARISONS)
        if compare != "magnitude" and not is_wave:
            raise StudyError(f"{measure.text} has no phase; remove compare, or match s11", place)
        if compare == "free_plane" and device.port_wavenumber(np.empty(0)) is None:
            raise StudyError(f"a {device.kind} has no line to shift along; use complex", place)
        if "table" in to and (measure.over != "frequency" or measure.form not in FORMS):
            remedy = (
                f"match an S parameter such as {measure.inputs[0].source if measure.needs_phase else 's21'}"
            )
            raise StudyError(f"a file gives no {measure.text}; {remedy}, or use a device", where)
        targets = {scope.state: _read_target(to, where, scope, measure) for scope in scopes}
        return replace(goal, compare=compare, targets=targets)

    def label(self) -> str:
        return f"match {self.measure.text}"

    quantity = label

    def remove_artefacts(self, value: float, error: float) -> float:
        return value

    def models(self, state: str) -> list[Device | Table]:
        return [self.targets[state]]

    def sample_form(self) -> tuple[MagnitudeForm | None, type]:
        return FORMS["magnitude"], float if self.compare == "magnitude" else complex

    def _target(self, state: str, frequency: Floats) -> tuple[Array, Array | None]:
        """Return the target's output as (frequencies or 1, entries), and the keys that pair list entries."""
        target, measure = self.targets[state], self.measure
        if isinstance(target, Table):
            return target(frequency)[:, None], None
        points, original_order = np.unique(frequency, return_inverse=True)
        response = solve_measures(Batch(target), [measure], points, self.window(state), "verify").row(0)
        for warning in target.convergence_warnings(response):
            raise SolverError(f"for the target, {warning}; loosen its accuracy")
        values = measure.pick(response.values[measure.key][None])[0]
        if np.isnan(values).any():
            raise SolverError(f"the target has no {measure.text} there; widen the band")
        keys = response.values[measure.paired_by] if measure.paired_by and measure.is_list else None
        return values[original_order] if measure.over == "frequency" else values, keys

    def target_curve(self, state: str, frequency: Floats) -> Floats:
        span = self.spans[state]
        assert span is not None
        inside, values = (frequency >= span.ends[0]) & (frequency <= span.ends[1]), frequency * np.nan
        # The target may have no value between the goal's own frequencies. The plot then omits it.
        with suppress(SolverError, DeviceError):
            if inside.any():
                values[inside] = real_values(self.measure, self._target(state, frequency[inside])[0])[:, 0]
        return values

    def grid(self, state: str, frequency: Floats, weights: Floats, columns: Array) -> GoalGrid:
        try:
            return GoalGrid(frequency, weights, columns, *self._target(state, frequency))
        except SolverError as error:
            raise StudyError(str(error), (*self.where, "to")) from None

    def sample_weights(self, grid: GoalGrid) -> Floats:
        assert grid.target is not None
        return np.repeat(grid.weights, grid.target.shape[1]) / grid.target.shape[1]

    def _difference(self, own: Array, target: Array) -> Array:
        """Subtract the target from the design's output. The result is real if magnitudes are compared."""
        if self.compare == "magnitude":
            difference = real_values(self.measure, own) - real_values(self.measure, target)
            return difference if self.measure.centre is None else wrap_angle(difference)
        return own - target

    def _phase_per_metre(self, device: Device, frequency: Floats) -> Floats:
        """Return the phase lag in rad/m of moving the device away from port 1: β, or 2β in reflection."""
        wavenumber = device.port_wavenumber(frequency)
        assert wavenumber is not None
        return wavenumber * (2 if self.measure.is_reflection else 1)

    def samples(self, grid: GoalGrid, picked: Samples, solution: Solution, device: Device) -> Samples:
        (values, jacobian), target = picked, grid.target
        assert target is not None
        if grid.target_keys is not None and self.measure.paired_by:
            entries = _paired_entries(solution.values[self.measure.paired_by], grid.target_keys)[:, None]
            values = np.take_along_axis(values, entries, axis=2)
            jacobian = None if jacobian is None else np.take_along_axis(jacobian, entries[..., None], axis=2)
        if values.shape[2] != target.shape[1]:
            unequal = np.full((len(values), *target.shape), np.nan)
            return unequal, None if jacobian is None else unequal[..., None] * np.ones(jacobian.shape[-1])
        if self.compare == "magnitude":
            return self._difference(values, target), real_samples(self.measure, values, jacobian)[1]
        if self.compare == "complex":
            return values - target, jacobian

        rate = self._phase_per_metre(device, grid.frequency)
        shift = best_shift(values[..., 0], target[:, 0], rate, grid.weights, self.reduce)
        rotation = np.exp(-1j * shift[:, None] * rate)[..., None]
        residual = values * rotation - target
        if jacobian is None:
            return residual, None
        jacobian = jacobian * rotation[..., None]
        if self.reduce in ("mean", "rms"):
            # The best shift changes with the design, so project out of the Jacobian the part that a change of
            # shift would cancel (variable projection).
            by_shift = (-1j * rate[:, None] * values * rotation)[..., None]
            weights = grid.weights[:, None] / (np.abs(residual) + 1e-12 if self.reduce == "mean" else 1.0)
            weighted = weights[..., None] * by_shift.conj()
            projection = (weighted * jacobian).real.sum(axis=1) / (
                (weighted * by_shift).real.sum(axis=1) + TINY
            )
            jacobian = jacobian - by_shift * projection[:, None]
        return residual, jacobian

    def _distances(self, raw: Array, target: Array) -> Floats:
        """Return the distance at each frequency, reduced over a list's entries, as (frequencies, 1)."""
        if raw.shape != target.shape:
            return np.full((len(raw), 1), np.nan)
        weights = np.full(raw.shape[1], 1 / raw.shape[1])
        return self.value(np.abs(self._difference(raw, target)), weights)[:, None]

    def _values_without_frequency(self, state: str, response: Response) -> Floats:
        measure, (target, keys) = self.measure, self._target(state, np.empty(0))
        raw = measure.pick(response.values[measure.key][None])[0]
        if keys is not None and measure.paired_by:
            raw = raw[:, _paired_entries(response.values[measure.paired_by][None], keys)[0]]
        return self._distances(raw, target)

    def _sample_converter(
        self, solver: VerificationSolver, span: FrequencySet, edges: Floats | None
    ) -> tuple[ToSamples, float | None]:
        target_cache: dict[float, Array] = {}
        shift = None

        def target(frequency: Floats) -> Array:
            if len(new := np.setdiff1d(frequency, list(target_cache))):
                target_cache.update(zip(new.tolist(), self._target(solver.state, new)[0], strict=True))
            return np.array([target_cache[f] for f in frequency.tolist()])

        def to_samples(frequency: Floats, raw: Array) -> Floats:
            if shift is not None:
                raw = raw * np.exp(-1j * shift * self._phase_per_metre(solver.device, frequency))[:, None]
            return self._distances(raw, target(frequency))

        if self.compare == "free_plane":
            dense = np.array(span.points) if edges is None else subdivide(edges, 16)
            weights = np.ones(len(dense)) if edges is None else np.convolve(np.diff(dense), [0.5, 0.5])
            own, rate = solver.raw(self.measure, dense).T, self._phase_per_metre(solver.device, dense)
            shift = float(best_shift(own, target(dense)[:, 0], rate, weights / weights.sum(), self.reduce)[0])
        return to_samples, shift


def _paired_entries(own_keys: Array, target_keys: Array) -> Array:
    """For each design, return the indices of the entries whose keys are nearest to the target's keys."""
    if own_keys.shape[1] == 0:
        return np.zeros((len(own_keys), len(target_keys)), dtype=int)
    return np.nan_to_num(np.abs(own_keys[:, :, None] - target_keys), nan=np.inf).argmin(axis=1)


def _read_target(to: Mapping[str, Any], where: Where, scope: Scope, measure: GoalMeasure) -> Device | Table:
    if "table" in to:
        return read_fixed(Table, to["table"], (*where, "table"))
    where = (*where, "device")
    tree = read_device(to["device"], where, scope, fixed=True)
    if path := next((path for path, _ in leaves(tree)), None):
        raise StudyError("a target cannot vary; give it fixed values", (*where, *split_path(path)))
    target: Device = build(tree, np.empty(0))
    with errors_at(where):
        target.check_geometry()
    for each in measure.inputs:
        if read_measure(each.text, target, each.over == "frequency", where).source != each.source:
            raise StudyError(
                f"{each.text} means another thing for this target; give it the same ports", where
            )
    return target
