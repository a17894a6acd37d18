"""Solves one design at full accuracy for a verification, and records how accurate those solves were.

A verification refines its frequency grid many times, for several goals. `VerificationSolver` keeps the
results, so that each frequency is solved only once. It also gives the error estimates and the tolerances for
the refinement.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...forward.core.batch import Batch, Response
from ...forward.core.device import Device
from ...forward.core.spec import Array, Floats
from ...forward.core.tables import Table
from ...forward.network.ports import port_count, s_name, s_parameters
from ..parsing.frequencies import FrequencySet, Window
from ..parsing.units import PURE, Dimension, dimension_of
from ..solver_traits import traits_of
from . import adaptive_sweep
from .measure_errors import measure_error
from .measures import FORMS, GoalMeasure, MagnitudeForm
from .solve_measures import DELAY_ERROR, first_step, solve_measures

# A solve that misses its accuracy is still trusted if its error estimate is within this factor of the
# accuracy and below this size, since such an error changes no engineering figure.
_NEAR_MISS_FACTOR, _NEGLIGIBLE_ERROR = 10.0, 1e-4
# Above this VSWR, which is near a total reflection, even rounding error is magnified beyond any tolerance.
_STEEP_VSWR = 1e3
# A lossless model conserves power to this accuracy, even where its S parameters are far less accurate.
_POWER_BALANCE = 1e-6
# The noise in S that a phase or a difference need not be refined below: rounding error, or the last digit of
# a file that the user's solver writes.
_ROUNDING_NOISE, _FILE_NOISE = 1e-13, 1e-7
# Three standard deviations of a curve's noise are this multiple of the upper quartile of its roughness.
_NOISE_PER_ROUGHNESS = 6
# Without a band, a delay's noise is measured at these offsets, in steps of its finite difference.
_NOISE_PROBE = 0.7 * np.arange(-8, 9)


@dataclass
class AccuracyChecks:
    """The accuracy and the warnings of all solves of one design.

    error_estimate: the largest of the solver's error estimates.
    converged: whether every solve reached the device's accuracy, and every value settled.
    is_trusted: like `converged`, but a solve may miss its accuracy by a negligible amount.
    """

    error_estimate: float = 0.0
    converged: bool = True
    is_trusted: bool = True
    warnings: list[str] = field(default_factory=list)

    def warn(self, *warnings: str) -> None:
        self.warnings += [warning for warning in dict.fromkeys(warnings) if warning not in self.warnings]

    def mark_unconverged(self, warning: str) -> None:
        self.converged = self.is_trusted = False
        self.warn(warning)

    def record_solve(self, device: Device, response: Response) -> None:
        """Take in the error estimate and the warnings of one solve."""
        self.warn(*response.warnings)
        estimate = float(np.nan_to_num(response.error_estimate, nan=1.0, posinf=1.0))
        accuracy = device.required_accuracy()
        self.error_estimate = max(self.error_estimate, estimate)
        self.converged &= estimate <= accuracy
        self.is_trusted &= estimate <= max(accuracy, min(_NEAR_MISS_FACTOR * accuracy, _NEGLIGIBLE_ERROR))


class VerificationSolver:
    """Solves one state's device on demand, at most once at each frequency.

    measures: the measures that are solved at every frequency: the goals' own, and `s_parameter_measures`.
    frequency: the frequencies solved so far, ascending.
    values, unreliable: the results at those frequencies, and flags where the model does not hold.
    """

    def __init__(
        self, state: str, device: Device, measures: Sequence[GoalMeasure], checks: AccuracyChecks
    ) -> None:
        self.state, self.device, self.checks, self.traits = state, device, checks, traits_of(device)
        self.measures = [measure.curve for measure in measures if measure.over == "frequency"]
        self.measures += s_parameter_measures(device) if self.measures else []
        self.frequency, self.unreliable = np.empty(0), np.empty(0, dtype=bool)
        self.values: dict[str, Array] = {}
        # The operands of arithmetic that do not depend on frequency.
        self._constants: dict[str, Array] = {}
        # The noise in seconds of each delay that is a finite difference of a black box's output.
        self._delay_noise: dict[str, float] = {}

    def solve(self, measures: Sequence[GoalMeasure], frequency: Floats, window: Window = None) -> Response:
        """Solve without storing the result, and record the solve's accuracy."""
        response = solve_measures(Batch(self.device), measures, frequency, window, "verify").row(0)
        self.checks.record_solve(self.device, response)
        return response

    def _solved_rows(self, frequency: Floats) -> Array:
        """Solve any new frequencies, and return the index of each frequency in the stored arrays."""
        new = np.setdiff1d(frequency, self.frequency)
        if len(new):
            response = self.solve(self.measures, new)
            flags = np.zeros(len(new), dtype=bool) if response.unreliable is None else response.unreliable
            order = np.argsort(np.concatenate([self.frequency, new]))
            self.frequency = np.concatenate([self.frequency, new])[order]
            self.unreliable = np.concatenate([self.unreliable, flags])[order]
            read = [each for m in self.measures for each in (m, *m.inputs) if each.key in response.values]
            self._constants = {m.key: response.values[m.key] for m in read if m.over != "frequency"}
            keys = {*s_parameters_in(response.values, new.shape), *(m.key for m in read)}
            keys |= {key for key in response.values if key.endswith(DELAY_ERROR)}
            for key in self.values or keys - self._constants.keys():
                fresh = response.values.get(key, new * np.nan)
                self.values[key] = np.concatenate([self.values.get(key, fresh[:0]), fresh])[order]
        return np.searchsorted(self.frequency, frequency)

    def raw(self, measure: GoalMeasure, frequency: Floats) -> Array:
        """Return the solver's output for a measure, as (frequencies, entries)."""
        rows = self._solved_rows(frequency)
        return measure.pick(self.values[measure.key][rows][None])[0]

    def interpolant(self, measure: GoalMeasure, edges: Floats) -> Callable[[Floats], Array]:
        """Return a cheap substitute for `raw` within the panels between `edges`.

        It evaluates the panels' polynomials if the measure is an S parameter of a built-in solver and is
        resolved on all of them. Otherwise it solves, as `raw` does.
        """
        waves, unreliable, floor = self.waves(nodes := adaptive_sweep.panel_nodes(edges[:-1], edges[1:]))
        is_wave = measure.form in FORMS and measure.source in waves and not self.traits.is_opaque
        if is_wave and not unreliable.any() and adaptive_sweep.pieces_needed(waves, nodes, floor).max() == 1:
            return lambda f: adaptive_sweep.interpolate(edges, waves[measure.source], f)[:, None]
        return partial(self.raw, measure)

    def waves(self, frequency: Floats) -> tuple[dict[str, Array], Array, float]:
        """Return the complex S parameters that were solved, the `unreliable` flags, and the noise floor."""
        rows = self._solved_rows(frequency)
        waves = {
            name: wave[rows] for name, wave in s_parameters_in(self.values, self.frequency.shape).items()
        }
        return (
            waves,
            self.unreliable[rows],
            adaptive_sweep.noise_floor(self.checks.error_estimate, self.traits),
        )

    def error(self, measure: GoalMeasure, frequency: Floats, s_error: float | None = None) -> Floats:
        """Estimate the error of a measure at each frequency, in the measure's own unit.

        `s_error` stands in for the solver's error estimate.
        """
        rows = self._solved_rows(frequency)
        values = {key: array[rows] for key, array in self.values.items()} | self._constants
        for key in self._noisy_delays(measure):
            if key not in self._delay_noise:
                centre = np.ravel(frequency)[:1]
                probe = centre + _NOISE_PROBE * first_step(centre, self.measures, is_opaque=True)
                self._delay_noise[key] = _noise_in(
                    self.solve(self.measures, np.unique(abs(probe))).values[key]
                )
            values[key + DELAY_ERROR] = values[key + DELAY_ERROR] + self._delay_noise[key]
        error = self.checks.error_estimate if s_error is None else s_error
        return np.fmax.reduce(measure_error(measure, values, error), axis=1)

    def _noisy_delays(self, measure: GoalMeasure) -> list[str]:
        """The keys of the measure's delays that are finite differences of a black box's output."""
        if not (self.traits.is_opaque and measure.has_delay) or len(self.device.knots()):
            return []
        return [each.key for each in measure.inputs if each.key + DELAY_ERROR in self.values]

    def has_loss(self, span: FrequencySet) -> bool:
        """Whether Σ|Sn1|² differs from 1 by more than the solver's error, anywhere in the span.

        Loss is assumed if the solver does not return the S parameters that this test needs.
        """
        inside = self.frequency[(self.frequency >= span.ends[0]) & (self.frequency <= span.ends[1])]
        waves = self.waves(inside)[0]
        ports = max(port_count(waves), 2 if self.traits.is_opaque else 1)
        column = [s_name(port, 1) for port in range(1, ports + 1)]
        if not waves.keys() >= set(column):
            return True
        missing = 1 - sum(np.abs(waves[name]) ** 2 for name in column)
        return bool(np.abs(missing).max() > 4 * min(self.checks.error_estimate, _POWER_BALANCE) + 1e-11)

    def is_reliable(self, span: FrequencySet) -> bool:
        """Whether the model holds at every frequency of the span that has been solved."""
        flagged, (low, high) = self.frequency[self.unreliable], span.ends
        return not np.any(
            (flagged >= low) & (flagged <= high) if span.is_band else np.isin(flagged, span.points)
        )

    def initial_panels(
        self, measure: GoalMeasure, span: FrequencySet, others: Sequence[Device | Table]
    ) -> Floats:
        """Return the edges of the panels with which the adaptive sweep of a band starts.

        There are enough panels for the ripples that the device and the match targets in `others` can have.
        Every sample of tabulated data is an edge too, because the response has a corner there.
        """
        (low, high), models = span.ends, [self.device, *others]
        ripples = max(model.ripples(low, high) for model in models if isinstance(model, Device))
        is_expensive = self.device.cost(256, "verify") > 0.3 and not self.traits.is_opaque
        panels = min((4 if is_expensive else 32) + 2 * ripples, 2**13)
        edges = adaptive_sweep.subdivide(np.array([low, high]), 2 ** math.ceil(math.log2(panels)))
        # Solve before asking for the knots, because a black box knows its own frequencies only after a solve.
        rows = self._solved_rows(adaptive_sweep.subdivide(edges, adaptive_sweep.PANEL_INTERVALS))
        self._delay_noise |= {key: _noise_in(self.values[key][rows]) for key in self._noisy_delays(measure)}
        knots = np.concatenate([model.knots() for model in models])
        return np.union1d(edges, knots[(knots > low) & (knots < high)])

    def refinement(
        self, measure: GoalMeasure, dimension: Dimension | None, power: int = 1
    ) -> adaptive_sweep.Refinement:
        """Return the stopping rule for refining a measure, raised to `power` (2 for an RMS value)."""
        is_bounded = dimension in (PURE, dimension_of("dB")) and not self.traits.is_opaque
        relative = max(self.traits.settling_tolerance, 1e-6 if measure.has_delay else 0)
        noise = 0.0
        if measure.form in ("phase", "arithmetic") or (measure.has_delay and self.traits.is_opaque):
            # Their size is no guide to their noise: a divider's balance, for one, may be 0 throughout.
            s_error = _FILE_NOISE if self.traits.is_opaque else _ROUNDING_NOISE
            s_error += 0.1 * min(self.checks.error_estimate, 1e-3)
            noise = float(np.median(np.nan_to_num(self.error(measure, self.frequency, s_error))))
        form = FORMS.get(measure.form) if port_count(self.values) > 2 else None

        def tolerance(size: float) -> float:
            # The tolerance includes the solver's own error, since no grid can do better than that.
            value, error = size ** (1 / power), min(self.checks.error_estimate, 1e-3)
            allowed = relative * value + 0.1 * (error + 1e-14) * (max(value, 1.0) if is_bounded else value)
            if measure.form == "vswr" and value > _STEEP_VSWR:
                allowed += (error + 1e-14) * value**2
            if form and _is_cancelled(form, value):
                allowed += value + adaptive_sweep.CANCELLATION_NOISE
            return (value + allowed + noise) ** power - size

        # Allow as many points as can be solved in about five seconds.
        points = int(np.clip(5 / self.device.cost(1000, "verify") * 1000, 2000, 200_000))
        return adaptive_sweep.Refinement(
            tolerance, self.traits.max_refinements, points, self.traits.is_opaque
        )


def _noise_in(curve: Floats) -> float:
    """The peak noise in a curve's values at evenly spaced frequencies."""
    panels = np.lib.stride_tricks.sliding_window_view(curve, adaptive_sweep.PANEL_INTERVALS + 1)
    return _NOISE_PER_ROUGHNESS * float(np.quantile(adaptive_sweep.roughness(panels), 0.75))


def _is_cancelled(form: MagnitudeForm, size: float) -> bool:
    """Whether a measure of this size, whatever its sign, is only the rounding error of an isolated port."""
    at_noise = abs(form.of(adaptive_sweep.CANCELLATION_NOISE))
    return bool(size > at_noise if form.unit == "dB" else size < at_noise)


def s_parameter_measures(device: Device) -> list[GoalMeasure]:
    """Return the S parameters that reveal the device's resonances: S11 and S21, or all if it has more ports.

    A black box is not asked for them. They are used if it returns them anyway.
    """
    offered = s_parameters(() if traits_of(device).is_opaque else device.measures())
    if port_count(offered) <= 2:
        offered = s_parameters(offered.keys() & adaptive_sweep.SWEPT_S_PARAMETERS)
    return [GoalMeasure(name, name, "magnitude", "", "frequency") for name in offered]


def s_parameters_in(values: Mapping[str, Array], shape: tuple[int, ...]) -> dict[str, Array]:
    """Return the S parameters that `values` holds as complex arrays of the given shape."""
    found = {name: values[name] for name in s_parameters(values)}
    return {name: wave for name, wave in found.items() if np.iscomplexobj(wave) and wave.shape == shape}
