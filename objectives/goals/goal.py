"""What every kind of goal supplies: its keys and label, its samples for a search, and its verdict."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ...forward.core.batch import Response, Solution
from ...forward.core.device import Device
from ...forward.core.spec import Array, Floats
from ...forward.core.tables import Table
from ..errors import Where
from ..parsing.documents import Value, value_document
from ..parsing.expressions import Expression
from ..parsing.frequencies import Span, Window
from ..parsing.scope import Scope
from ..parsing.units import Dimension
from . import adaptive, adaptive_sweep
from .measures import FORMS, Form, Reading, Samples, presentable, real_samples, real_values
from .probe import Checks, Probe
from .reductions import collapsed, modulus_jacobian

# Added to a violation, so that designs rank: limit missed, model unreliable, too close, overlapping.
UNRELIABLE, TOO_CLOSE, UNSOLVABLE = 1e3, 1e4, 1e5

# Of a worst case's peaks, how many a search is told of.
_MOST_CRITICAL = 40

# A goal's samples at any frequencies, as (frequencies, series).
Curves = Callable[[Floats], Floats]


@dataclass(frozen=True)
class GoalSpec:
    """A goal as Python callers write it. Give a continuous `band`, or single frequencies `at`, in Hz."""

    measure: str
    _: KW_ONLY
    band: tuple[Value, Value] | None = None
    at: Sequence[Value] | None = None
    states: Sequence[str] | None = None
    name: str | None = None

    def document(self) -> dict[str, Any]:
        units = {"band": "Hz", "at": "Hz", "weight": ""}
        given = {key: value for key, value in vars(self).items() if key != "measure" and value is not None}
        written = {key: value_document(value, units.get(key, "SI")) for key, value in given.items()}
        return {type(self).__name__.lower(): self.measure, **written}


@dataclass(frozen=True)
class GoalResult:
    """A goal's verified value in SI; a limit's is its worst case, found at `frequency` in `state`.

    `margin` is a limit's distance from being broken, negative if it is. `shift` is the move of the
    reference plane, away from port 1, that a `free_plane` match chose. `value` is None if there is none.
    `error_estimate` is that of the value, in its own unit; None where the solver gives none.
    """

    name: str
    value: float | None
    met: bool
    margin: float | None = None
    frequency: float | None = None
    state: str | None = None
    shift: float | None = None
    error_estimate: float | None = None


@dataclass(frozen=True)
class GoalGrid:
    """Where a search samples one goal in one state. `columns` index the state's frequencies."""

    frequency: Floats
    weights: Floats
    columns: Array
    target: Array | None = None
    target_keys: Array | None = None


@dataclass
class Finding:
    """One goal verified in one state: the `values` that decide it, each at a frequency or at NaN.

    `critical` holds where its worst cases peak, and `edges` the panels on which the response is resolved.
    """

    values: Floats
    frequency: Floats = field(default_factory=lambda: np.array([np.nan]))
    settled: bool = True
    critical: Floats | None = None
    edges: Floats | None = None
    errors: Floats | None = None
    reliable: bool = True
    has_loss: bool = True
    shift: float | None = None


@dataclass(frozen=True)
class Goal(ABC):
    """`spans` and `parameters` are keyed by the states in which the goal holds."""

    name: str
    where: Where
    reading: Reading
    dimension: Dimension | None
    spans: dict[str, Span | None]
    parameters: dict[str, Expression]

    kind: ClassVar[str]
    # Its own keys in a study file: the words that each takes, or the name of its form in the schema.
    keys: ClassVar[dict[str, str | tuple[str, ...]]]
    term: ClassVar[type["Term"]]
    is_limit: ClassVar[bool] = False

    @abstractmethod
    def configured(self, raw: Mapping[str, Any], device: Device, scopes: Sequence[Scope]) -> Self:
        """The goal with its own keys read."""

    @abstractmethod
    def label(self) -> str:
        """Its name, unless the study gives one."""

    @abstractmethod
    def quantity(self) -> str:
        """What its value is, in words."""

    @abstractmethod
    def extremes(self) -> tuple[int, ...]:
        """1 if the highest sample decides its value, −1 if the lowest does; empty for an average."""

    @abstractmethod
    def list_reductions(self) -> tuple[str, ...]:
        """How the entries of a list become a fixed number of samples."""

    @abstractmethod
    def value(self, values: Floats, weights: Floats) -> Floats:
        """Its value, from samples along the last axis."""

    def sample_form(self) -> tuple[Form | None, type]:
        """The function of a sample's modulus that is the measure, if any, and the samples' type."""
        form = FORMS.get(self.reading.form)
        return form, complex if form else float

    def judged(
        self, result: GoalResult, checks: Checks, findings: Sequence[Finding]
    ) -> tuple[GoalResult, float]:
        """The result with its verdict, and its violation."""
        return result, -1.0

    def presentable(self, value: float, error: float) -> float:
        return float(presentable(self.reading, np.array(value), error))

    def warnings(self) -> list[str]:
        """What is doubtful about the goal as written."""
        return []

    def models(self, state: str) -> list[Device | Table]:
        """What the device is compared with."""
        return []

    def sides(self) -> dict[str, float]:
        """The `lower` and `upper` lines to draw on a plot of its measure."""
        return {}

    def target_curve(self, state: str, frequency: Floats) -> Floats | None:
        """A curve to draw on a plot of its measure."""
        return None

    def has_band(self) -> bool:
        return any(span and span.is_band for span in self.spans.values())

    def window(self, state: str) -> Window:
        span = self.spans[state]
        return span.ends if span and self.reading.over == "band" else None

    def grid(self, state: str, frequency: Floats, weights: Floats, columns: Array) -> GoalGrid:
        return GoalGrid(frequency, weights, columns)

    def sample_weights(self, grid: GoalGrid) -> Floats:
        return np.repeat(grid.weights, len(self.list_reductions()))

    def samples(self, grid: GoalGrid, picked: Samples, solution: Solution, device: Device) -> Samples:
        """What a search sees, from the solver's (designs, frequencies, entries). A wave stays complex."""
        return picked if self.reading.form in FORMS else self._collapsed(*real_samples(self.reading, *picked))

    def _collapsed(self, values: Array, jacobian: Array | None) -> Samples:
        return (
            collapsed(self.list_reductions(), values, jacobian)
            if self.reading.is_list
            else (values, jacobian)
        )

    def find(self, probe: Probe, point: Floats, grid: GoalGrid, searched: Floats) -> Finding:
        """Verify the goal in the probe's state. `searched` holds all of that state's frequencies."""
        span = self.spans[probe.state]
        if self.parameters:
            return Finding(np.array([float(self.parameters[probe.state](point))]))
        if span is None or self.reading.over != "frequency":
            # A black box gets the search's frequencies all the same, since it may reduce over them itself.
            frequency = searched if probe.traits.is_opaque else np.empty(0)
            response = probe.solve([self.reading], frequency, self.window(probe.state))
            values = self._spot_values(probe.state, response).ravel()
            return Finding(values, values * np.nan, errors=response.error_estimate * np.abs(values))
        edges = probe.panels(self.reading, span, self.models(probe.state)) if span.is_band else None
        curves, shift = self._curves(probe, span, edges)
        if edges is None:
            values = curves(points := np.array(span.points))
            finding = Finding(values.ravel(), np.repeat(points, len(values.T)))
        elif np.isfinite(curves(adaptive.subdivided(edges, adaptive_sweep.STEPS))).all():
            refinement = probe.refinement(self.reading, self.dimension)
            edges, is_resolved = adaptive_sweep.resolved_edges(probe.waves, edges, refinement)
            finding = self._over_band(probe, curves, edges, grid.frequency)
            finding.settled, finding.edges = finding.settled and is_resolved, edges
        else:
            return Finding(np.array([np.nan]))
        if np.isfinite(finding.frequency).all():
            finding.errors = probe.error(self.reading, finding.frequency)
        elif edges is not None:
            finding.errors = np.array([np.trapezoid(probe.error(self.reading, edges), edges) / np.ptp(edges)])
        return replace(finding, reliable=probe.is_reliable(span), shift=shift, has_loss=probe.has_loss(span))

    def _series(self, raw: Array) -> Floats:
        return self._collapsed(real_values(self.reading, raw)[None], None)[0][0]

    def _spot_values(self, state: str, response: Response) -> Floats:
        return self._series(self.reading.pick(response.values[self.reading.key][None])[0])

    def _curves(self, probe: Probe, span: Span, edges: Floats | None) -> tuple[Curves, float | None]:
        """Its samples as a function of frequency, and the shift of the reference plane that they assume."""
        return lambda frequency: self._series(probe.raw(self.reading, frequency)), None

    def _over_band(self, probe: Probe, curves: Curves, edges: Floats, searched: Floats) -> Finding:
        """The extremes over a band, on whose panels the response is resolved."""
        grid = adaptive.subdivided(edges, adaptive_sweep.STEPS)
        refinement = probe.refinement(self.reading, self.dimension)
        # The search's own points are judged too, unless they would only crowd one that is there.
        nearest = grid[np.clip(np.searchsorted(grid, searched - 1e-9 * edges[-1]), 0, len(grid) - 1)]
        grid = np.union1d(grid, searched[np.abs(nearest - searched) > 1e-9 * edges[-1]])

        def peak(sign: int) -> adaptive.Peak:
            with probe.interpolating(self.reading, edges):
                found = adaptive.band_peak(lambda f: (sign * curves(f)).max(axis=1), grid, refinement)
            # Wherever the peaks were sought, their heights are the solver's own.
            places = np.append(found.frequency, found.others[:_MOST_CRITICAL])
            heights = (sign * curves(places)).max(axis=1)
            return replace(found, value=float(heights.max()), frequency=float(places[heights.argmax()]))

        peaks = [peak(sign) for sign in self.extremes()]
        return Finding(
            np.array([peak.value for peak in peaks]) * self.extremes(),
            np.array([peak.frequency for peak in peaks]),
            all(peak.settled for peak in peaks),
            np.concatenate([peak.others[:_MOST_CRITICAL] for peak in peaks]),
        )


@dataclass
class Term:
    """A goal's `samples` (designs, samples) and their `jacobian` (designs, variables, samples), in all states.

    With a `form`, the measure is that function of the samples' modulus; otherwise it is the samples.
    """

    goal: Goal
    samples: Array
    jacobian: Array | None
    weights: Floats
    form: Form | None

    @classmethod
    def blank(cls, goal: Goal, weights: Floats, count: int, size: int | None) -> Self:
        """NaN for `count` designs, with room for slopes by `size` variables unless that is None."""
        form, kind = goal.sample_form()
        jacobian = None if size is None else np.broadcast_to(kind(0), (count, size, len(weights)))
        return cls(goal, np.full((count, len(weights)), np.nan, dtype=kind), jacobian, weights, form)

    def fill(self, rows: Array, start: int, samples: Array, jacobian: Array | None) -> None:
        if samples.shape == self.samples.shape:
            self.samples, self.jacobian = samples, jacobian
            return
        columns = slice(start, start + samples.shape[1])
        self.samples[rows, columns] = samples
        if self.jacobian is not None:
            self.jacobian = self.jacobian if self.jacobian.flags.writeable else self.jacobian.copy()
            self.jacobian[rows, :, columns] = jacobian

    @cached_property
    def modulus(self) -> Floats:
        return np.abs(self.samples)

    @cached_property
    def values(self) -> Floats:
        return self.form.of(self.modulus) if self.form else self.samples

    @cached_property
    def value_jacobian(self) -> Floats:
        assert self.jacobian is not None
        if self.form is None:
            return self.jacobian
        return modulus_jacobian(self.samples, self.jacobian) * self.form.slope(self.modulus)[:, None]

    @cached_property
    def value(self) -> Floats:
        return self.goal.value(self.values, self.weights)
