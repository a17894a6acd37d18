"""`Goal`, the base class of objectives and limits, and the records that go with it.

A goal is evaluated in two ways. For a search, `samples` takes its values for a whole batch on a fixed
frequency grid, and a `Term` collects them. For a verification, `verify_state` refines the grid for one design
until the value settles, and `judge` gives the verdict. `GoalSpec` is a goal as a Python caller writes it, and
`GoalResult` is what the caller gets back.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self, get_type_hints

import numpy as np

from ...forward.core.batch import Response, Solution
from ...forward.core.device import Device
from ...forward.core.spec import Array, Floats
from ...forward.core.tables import Table
from ..errors import Where
from ..parsing.documents import Frequencies, FrequencyValue, typed_document
from ..parsing.expressions import Expression
from ..parsing.frequencies import FrequencySet, Window
from ..parsing.scope import Scope
from ..parsing.units import Dimension
from .adaptive_sweep import PANEL_INTERVALS, refine_panels, subdivide
from .band_statistics import band_peaks, wrap_frequencies
from .measure_errors import measure_error
from .measures import FORMS, GoalMeasure, MagnitudeForm, Samples, real_samples, real_values, remove_artefacts
from .reductions import modulus_jacobian, reduce_entries
from .verification_solver import AccuracyChecks, VerificationSolver

# Offsets that are added to a design's violation, so that infeasible designs rank in this order: a limit is
# missed, the model does not hold, a clearance is too small, parts overlap.
UNRELIABLE, TOO_CLOSE, UNSOLVABLE = 1e3, 1e4, 1e5

# How many of a worst case's highest peaks are passed back to the search, to be added to its grid.
_MAX_CRITICAL_FREQUENCIES = 40

# Converts frequencies and the solver's output there to a goal's real samples, as (frequencies, reductions).
ToSamples = Callable[[Floats, Array], Floats]


@dataclass(frozen=True)
class GoalSpec:
    """The arguments that all goals share in Python. Each subclass documents them for its users."""

    measure: str
    _: KW_ONLY
    band: Sequence[FrequencyValue] | np.ndarray | None = None
    at: Frequencies | None = None
    states: Sequence[str] | None = None
    name: str | None = None

    def document(self) -> dict[str, Any]:
        """Return the goal as a study file holds it."""
        hints = get_type_hints(type(self), include_extras=True)
        given = {key: value for key, value in vars(self).items() if key != "measure" and value is not None}
        written = {key: typed_document(value, hints[key]) for key, value in given.items()}
        return {type(self).__name__.lower(): self.measure, **written}


@dataclass(frozen=True)
class GoalText:
    """A goal's result as text for people, in the study's units. What does not apply is empty."""

    name: str = ""
    """The goal's name, with its limit in the study's units."""
    label: str = ""
    """The goal in words, as in the report."""
    band: str = ""
    """Its frequencies."""
    value: str = ""
    """Its value, or "none", "infinite" or a bound if no number can be given."""
    margin: str = ""
    """A limit's margin."""
    where: str = ""
    """The frequency, state and temperature of its worst case, and any shift of the reference plane."""
    verdict: str = ""
    """Either "met" or "NOT MET". It is empty for an objective that has a value."""


@dataclass(frozen=True)
class GoalResult:
    """The verified result of one goal.

    Values are in the measure's SI unit, or in dB for a measure in dB. A phase is in radians.
    """

    name: str
    """The goal's name."""
    value: float | None
    """An objective's value before weighting, or a limit's worst case, in SI units, dB or radians.

    For a `ripple` it is the variation, peak to peak. It is None if the design has no such value, as when a
    resonance is missing.
    """
    met: bool
    """Whether a limit holds, or an objective has a value. It is False where the model does not hold."""
    margin: float | None = None
    """How far a limit's worst case lies inside it, in the unit of `value`. It is None for an objective."""
    frequency: float | None = None
    """Where the worst case lies, in Hz. For a `ripple` it is where the measure is highest.

    It is None for a mean or a measure without frequency.
    """
    state: str | None = None
    """The state in which the worst case lies, if the study has states."""
    shift: float | None = None
    """For a match with `compare="free_plane"`, the best shift of the plane away from port 1, in metres."""
    error_estimate: float | None = None
    """The estimated error of `value`, in the same unit. It is None if the solver gives none."""
    temperature: float | None = None
    """The temperature at which the worst case lies, in kelvin, if the study has a `temperature`."""
    shown: GoalText = field(default=GoalText(), repr=False, compare=False)
    """In a result or an assessment, all this as text with units."""


@dataclass(frozen=True)
class GoalGrid:
    """The frequencies at which a search samples one goal in one state.

    weights: the quadrature weights for the mean over those frequencies.
    columns: their indices among all frequencies at which the state is solved.
    target: for a match, the target's values there, as (frequencies or 1, entries).
    target_keys: for a match of a list, the values by which its entries are paired with the design's.
    """

    frequency: Floats
    weights: Floats
    columns: Array
    target: Array | None = None
    target_keys: Array | None = None


@dataclass
class StateResult:
    """The result of verifying one goal in one state.

    values, errors: the samples that decide the goal, and their error estimates.
    frequency: the frequency of each sample; NaN for a mean or a measure without frequency.
    settled: whether the values stopped changing as the grid was refined.
    critical: the frequencies of the highest peaks of a worst case.
    edges: the edges of the panels on which the adaptive sweep resolved the response.
    reliable: whether the model holds at the goal's frequencies.
    has_loss: False if the model is known to be lossless there.
    shift: the shift of the reference plane that a match chose, in metres.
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
    """An objective or a limit, bound to a device family.

    where: the goal's place in the study.
    measure, dimension: the measure and its physical dimension.
    spans: the goal's frequencies in each state in which it applies; None for a measure without frequency.
    parameters: if the goal names a design variable or a field instead of a measure, its expression in each
        state. Otherwise it is empty.
    electrical_sizes: with a `temperature`, the device's electrical size in each state, relative to 20 °C.
    """

    name: str
    where: Where
    measure: GoalMeasure
    dimension: Dimension | None
    spans: dict[str, FrequencySet | None]
    parameters: dict[str, Expression]
    electrical_sizes: Mapping[str, float] = field(default_factory=dict, kw_only=True)

    kind: ClassVar[str]
    # The subclass's own keys in a study file. Each maps to its keywords, or to the name of its schema type.
    keys: ClassVar[dict[str, str | tuple[str, ...]]]
    term: ClassVar[type["Term"]]
    is_limit: ClassVar[bool] = False

    @abstractmethod
    def read_own_keys(self, raw: Mapping[str, Any], device: Device, scopes: Sequence[Scope]) -> Self:
        """Return the goal with the subclass's own keys read from `raw`."""

    @abstractmethod
    def label(self) -> str:
        """Return the goal's default name."""

    @abstractmethod
    def quantity(self) -> str:
        """Describe the goal's value for a reader, such as "worst return_loss"."""

    @abstractmethod
    def extreme_signs(self) -> tuple[int, ...]:
        """Return which extremes decide the value: 1 for the maximum and −1 for the minimum; () for a mean."""

    @abstractmethod
    def list_reductions(self) -> tuple[str, ...]:
        """Return the reductions that turn a list-valued measure into a fixed number of samples."""

    @abstractmethod
    def value(self, values: Floats, weights: Floats) -> Floats:
        """Reduce samples along the last axis to the goal's value."""

    def sample_form(self) -> tuple[MagnitudeForm | None, type]:
        """Return the form that gives the measure from a sample's modulus, or None, and the samples' type."""
        form = FORMS.get(self.measure.form)
        return form, complex if form else float

    def judge(
        self, result: GoalResult, checks: AccuracyChecks, state_results: Sequence[StateResult]
    ) -> tuple[GoalResult, float]:
        """Return the result with its verdict, and its violation as `Evaluation.violation` defines that."""
        return result, -1.0

    def remove_artefacts(self, value: float, error: float) -> float:
        """Remove from a value the artefacts that the solver's `error` alone causes."""
        return float(remove_artefacts(self.measure, np.array(value), error))

    def warnings(self) -> list[str]:
        """Return warnings about the goal as it is written."""
        return []

    def models(self, state: str) -> list[Device | Table]:
        """Return the targets with which the device is compared in a state."""
        return []

    def bounds(self) -> dict[str, float]:
        """Return the goal's finite bounds, keyed by "lower" and "upper"."""
        return {}

    def target_curve(self, state: str, frequency: Floats) -> Floats | None:
        """Return the target's values for a plot of the measure, or None if the goal has no target."""
        return None

    def has_band(self) -> bool:
        return any(span and span.is_band for span in self.spans.values())

    def window(self, state: str) -> Window:
        """Return the frequency range in which to look for a band measure, or None for any other measure."""
        span = self.spans[state]
        return span.ends if span and self.measure.over == "band" else None

    def grid(self, state: str, frequency: Floats, weights: Floats, columns: Array) -> GoalGrid:
        return GoalGrid(frequency, weights, columns)

    def sample_weights(self, grid: GoalGrid) -> Floats:
        return np.repeat(grid.weights, len(self.list_reductions()))

    def samples(self, grid: GoalGrid, picked: Samples, solution: Solution, device: Device) -> Samples:
        """Return the samples that a search uses, from the solver's (designs, frequencies, entries).

        An S parameter stays complex, because it is smooth at a null where its magnitude is not.
        """
        return (
            picked if self.measure.form in FORMS else self._reduce_list(*real_samples(self.measure, *picked))
        )

    def _reduce_list(self, values: Array, jacobian: Array | None) -> Samples:
        if not self.measure.is_list:
            return values, jacobian
        return reduce_entries(self.list_reductions(), values, jacobian)

    def verify_state(
        self, solver: VerificationSolver, point: Floats, grid: GoalGrid, searched: Floats
    ) -> StateResult:
        """Verify the goal for the design at `point`, in the solver's state.

        `grid` is the goal's own search grid, and `searched` holds all of the search's frequencies in that
        state.
        """
        span = self.spans[solver.state]
        if self.parameters:
            return StateResult(np.array([float(self.parameters[solver.state](point))]))
        if span is None or self.measure.over != "frequency":
            # A black box still gets the search's frequencies, since it may reduce over them itself.
            frequency = searched if solver.traits.is_opaque else np.empty(0)
            response = solver.solve([self.measure], frequency, self.window(solver.state))
            values = self._values_without_frequency(solver.state, response).ravel()
            errors = response.error_estimate * np.abs(values)
            if self.measure.form == "arithmetic":
                largest = np.fmax.reduce(
                    measure_error(self.measure, response.values, response.error_estimate)[0]
                )
                errors = np.full(len(values), largest)
            return StateResult(values, values * np.nan, errors=errors)
        edges = solver.initial_panels(self.measure, span, self.models(solver.state)) if span.is_band else None
        to_samples, shift = self._sample_converter(solver, span, edges)
        if edges is None:
            points = np.array(span.points)
            values = to_samples(points, solver.raw(self.measure, points))
            state_result = StateResult(values.ravel(), np.repeat(points, len(values.T)))
        else:
            points = subdivide(edges, PANEL_INTERVALS)
            if not np.isfinite(to_samples(points, solver.raw(self.measure, points))).all():
                return StateResult(np.array([np.nan]))
            refinement = solver.refinement(self.measure, self.dimension)
            edges, is_resolved = refine_panels(solver.waves, edges, refinement)
            state_result = self._verify_band(solver, to_samples, edges, grid.frequency)
            state_result.settled, state_result.edges = state_result.settled and is_resolved, edges
        if np.isfinite(state_result.frequency).all():
            state_result.errors = solver.error(self.measure, state_result.frequency)
        elif edges is not None:
            state_result.errors = np.array(
                [np.trapezoid(solver.error(self.measure, edges), edges) / np.ptp(edges)]
            )
        return replace(
            state_result, reliable=solver.is_reliable(span), shift=shift, has_loss=solver.has_loss(span)
        )

    def _to_real_samples(self, raw: Array) -> Floats:
        """Convert one design's output, as (frequencies, entries), to real samples."""
        return self._reduce_list(real_values(self.measure, raw)[None], None)[0][0]

    def _values_without_frequency(self, state: str, response: Response) -> Floats:
        """Return the samples of a measure that is not a function of frequency."""
        return self._to_real_samples(self.measure.pick(response.values[self.measure.key][None])[0])

    def _sample_converter(
        self, solver: VerificationSolver, span: FrequencySet, edges: Floats | None
    ) -> tuple[ToSamples, float | None]:
        """Return the conversion from solver output to samples, and the plane shift that it applies."""
        return lambda _, raw: self._to_real_samples(raw), None

    def _verify_band(
        self, solver: VerificationSolver, to_samples: ToSamples, edges: Floats, searched: Floats
    ) -> StateResult:
        """Find the goal's extremes over a band. The response is resolved on the panels between `edges`."""
        grid = subdivide(edges, PANEL_INTERVALS)
        refinement = solver.refinement(self.measure, self.dimension)
        # Add the search's own frequencies, except those that nearly coincide with a point of the grid.
        nearest = grid[np.clip(np.searchsorted(grid, searched - 1e-9 * edges[-1]), 0, len(grid) - 1)]
        grid = np.union1d(grid, searched[np.abs(nearest - searched) > 1e-9 * edges[-1]])
        wraps = np.empty(0)
        if self.measure.centre is not None:
            # A phase that wraps takes both ends of its range there. No refinement would resolve that jump.
            wraps = wrap_frequencies(grid, to_samples(grid, solver.raw(self.measure, grid))[:, 0])

        def find_extreme(sign: int) -> tuple[float, float, bool, Floats]:
            if (centre := self.measure.centre) is not None and len(wraps):
                return centre + sign * np.pi, wraps[0], True, wraps[:_MAX_CRITICAL_FREQUENCIES]
            interpolant = solver.interpolant(self.measure, edges)
            highest, peaks, settled = band_peaks(
                lambda f: (sign * to_samples(f, interpolant(f))).max(axis=1), grid, refinement
            )
            # The peaks may have been located on the interpolant, but their heights come from the solver.
            places = np.append(highest, peaks[:_MAX_CRITICAL_FREQUENCIES])
            heights = (sign * to_samples(places, solver.raw(self.measure, places))).max(axis=1)
            return sign * heights.max(), places[heights.argmax()], settled, places[1:]

        values, frequency, settled, critical = zip(*map(find_extreme, self.extreme_signs()), strict=True)
        return StateResult(np.array(values), np.array(frequency), all(settled), np.concatenate(critical))


@dataclass
class Term:
    """One goal's samples for a batch of designs, with all states side by side.

    samples: of shape (designs, samples).
    jacobian: of shape (designs, variables, samples), or None without derivatives.
    weights: each sample's weight in a mean.
    form: if given, the measure is this function of a sample's modulus. Otherwise it is the sample itself.
    state_starts: the index at which the samples of each state but the first begin.
    """

    goal: Goal
    samples: Array
    jacobian: Array | None
    weights: Floats
    form: MagnitudeForm | None
    state_starts: tuple[int, ...] = ()

    @classmethod
    def blank(cls, goal: Goal, by_state: Sequence[Floats], count: int, size: int | None) -> Self:
        """Make a term of NaN for `count` designs, with a Jacobian by `size` variables unless that is None.

        `by_state` holds the weights of each state's samples.
        """
        weights = np.concatenate(by_state) / len(by_state)
        starts = tuple(itertools.accumulate(map(len, by_state[:-1])))
        form, kind = goal.sample_form()
        # A broadcast array takes no memory. `fill` replaces it, or copies it before writing.
        jacobian = None if size is None else np.broadcast_to(kind(0), (count, size, len(weights)))
        return cls(goal, np.full((count, len(weights)), np.nan, dtype=kind), jacobian, weights, form, starts)

    def fill(self, rows: Array, start: int, samples: Array, jacobian: Array | None) -> None:
        """Store the samples of some designs in one state, beginning at column `start`."""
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
        """The measure at each sample."""
        return self.form.of(self.modulus) if self.form else self.samples

    @cached_property
    def value_jacobian(self) -> Floats:
        assert self.jacobian is not None
        if self.form is None:
            return self.jacobian
        return modulus_jacobian(self.samples, self.jacobian) * self.form.derivative(self.modulus)[:, None]

    @cached_property
    def value(self) -> Floats:
        """The goal's value for each design."""
        return self.goal.value(self.values, self.weights)
