"""The verdict on one design: a fresh solve at full accuracy, on grids refined until the goals settle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..forward.batch import Batch, Response
from ..forward.device import Device
from ..forward.errors import DeviceError, SolverError
from ..forward.spec import Array, Floats
from ..forward.tables import Table
from . import adaptive, matching
from .evaluation import TOO_CLOSE, UNRELIABLE
from .frequencies import Span
from .goals import Goal
from .measures import FORMS, Reading, observe, real_values
from .problem import Problem
from .sampling import collapsed, window_of
from .terms import ROUNDING, excess, margin_aim, reduced, worst_case
from .units import PURE, dimension_of, format_quantity


@dataclass(frozen=True)
class GoalResult:
    """A goal's verified value in SI; a limit's is its worst case, found at `frequency` in `state`.

    `margin` is a limit's distance from being broken, negative if it is. `shift` is the move of the
    reference plane, away from port 1, that a `free_plane` match chose. `value` is None if there is none.
    """

    name: str
    value: float | None
    met: bool
    margin: float | None = None
    frequency: float | None = None
    state: str | None = None
    shift: float | None = None


@dataclass
class Verdict:
    """`violation` ranks designs as in an Evaluation. `critical` holds where each worst case peaks."""

    goals: list[GoalResult] = field(default_factory=list)
    objective: float = 0.0
    violation: float = -1.0
    error_estimate: float = 0.0
    converged: bool = True
    warnings: list[str] = field(default_factory=list)
    critical: dict[tuple[int, str], Floats] = field(default_factory=dict)

    @property
    def met(self) -> bool:
        return self.violation <= 0 and all(goal.met for goal in self.goals)

    @property
    def rank(self) -> tuple[bool, float, float, float]:
        return (
            not self.met,
            max(self.violation, 0),
            np.nan_to_num(self.objective, nan=math.inf),
            self.violation,
        )

    def warn(self, *warnings: str) -> None:
        self.warnings += [warning for warning in dict.fromkeys(warnings) if warning not in self.warnings]

    def absorb(self, device: Device, response: Response) -> None:
        """Take in a solve's warnings and its error estimate."""
        self.warn(*response.warnings)
        estimate = np.nan_to_num(response.error_estimate, nan=1.0, posinf=1.0)
        self.error_estimate = max(self.error_estimate, float(estimate))
        self.converged &= bool(estimate <= device.required_accuracy())


class _Sampler:
    """One state's device, solved at most once at each frequency."""

    def __init__(self, device: Device, readings: Sequence[Reading], verdict: Verdict) -> None:
        self.device, self.verdict = device, verdict
        self.readings = [reading for reading in readings if reading.over == "frequency"]
        self.frequency = np.empty(0)
        self.values: dict[str, Array] = {}
        self.unreliable = np.empty(0, dtype=bool)

    def solve(
        self, readings: Sequence[Reading], frequency: Floats, window: tuple[float, float] | None
    ) -> Response:
        response = observe(Batch(self.device), readings, frequency, window, "verify").row(0)
        self.verdict.absorb(self.device, response)
        return response

    def raw(self, reading: Reading, frequency: Floats) -> Array:
        """The solver's values as (frequencies, entries)."""
        new = np.setdiff1d(frequency, self.frequency)
        if len(new):
            response = self.solve(self.readings, new, None)
            flags = np.zeros(len(new), dtype=bool) if response.unreliable is None else response.unreliable
            order = np.argsort(np.concatenate([self.frequency, new]))
            self.frequency = np.concatenate([self.frequency, new])[order]
            self.unreliable = np.concatenate([self.unreliable, flags])[order]
            for key in {r.key for r in self.readings}:
                fresh = response.values[key]
                self.values[key] = np.concatenate([self.values.get(key, fresh[:0]), fresh])[order]
        return reading.pick(self.values[reading.key][np.searchsorted(self.frequency, frequency)][None])[0]

    def is_reliable(self, span: Span) -> bool:
        low, high = span.ends
        asked = (
            (self.frequency >= low) & (self.frequency <= high)
            if span.is_band
            else np.isin(self.frequency, span.points)
        )
        return not self.unreliable[asked].any()


@dataclass
class _Finding:
    """One goal in one state: `values` from which its value follows, each at a frequency or at NaN."""

    values: Floats
    frequency: Floats
    reliable: bool = True
    settled: bool = True
    shift: float | None = None
    critical: Floats | None = None


class _Inspector:
    """Examines one goal in one state."""

    def __init__(self, goal: Goal, state: str, sampler: _Sampler) -> None:
        self.goal, self.state, self.sampler, self.device = goal, state, sampler, sampler.device
        self.shift: float | None = None
        self._targets: dict[float, Array] = {}

    def measure(self, raw: Array, target: Array | None = None) -> Floats:
        """The goal's samples as (frequencies, series)."""
        if target is not None:
            if raw.shape != target.shape:
                return np.full((len(raw), 1), np.nan)
            distances = np.abs(matching.difference(self.goal, raw, target))
            return reduced(distances, np.full(raw.shape[1], 1 / raw.shape[1]), self.goal.reduce)[:, None]
        return collapsed(self.goal, real_values(self.goal.reading, raw)[None], None)[0][0]

    def target(self, frequency: Floats) -> Array:
        new = np.setdiff1d(frequency, list(self._targets))
        if len(new):
            self._targets.update(
                zip(new.tolist(), matching.target_values(self.goal, self.state, new)[0], strict=True)
            )
        return np.array([self._targets[f] for f in frequency.tolist()])

    def curve(self, frequency: Floats) -> Floats:
        raw = self.sampler.raw(self.goal.reading, frequency)
        if self.shift is not None:
            raw = (
                raw
                * np.exp(-1j * self.shift * matching.phase_per_metre(self.goal, self.device, frequency))[
                    :, None
                ]
            )
        return self.measure(raw, self.target(frequency) if self.goal.targets else None)

    def without_frequency(self, point: Floats, searched: Floats) -> _Finding:
        """A black box gets the search's frequencies all the same, since it may reduce over them itself."""
        goal, reading = self.goal, self.goal.reading
        if goal.parameters:
            return _Finding(np.array([float(goal.parameters[self.state](point))]), np.array([np.nan]))
        response = self.sampler.solve(
            [reading], searched if self.device.external else np.empty(0), window_of(goal, self.state)
        )
        raw, target = reading.pick(response.values[reading.key][None])[0], None
        if goal.targets:
            target, keys = matching.target_values(goal, self.state, np.empty(0))
            if keys is not None and reading.paired_by:
                raw = raw[:, matching.paired_entries(response.values[reading.paired_by][None], keys)[0]]
        values = self.measure(raw, target).ravel()
        return _Finding(values, values * np.nan)

    def choose_shift(self, frequency: Floats, weights: Floats) -> None:
        if self.goal.compare == "free_plane":
            own, target = self.sampler.raw(self.goal.reading, frequency).T, self.target(frequency)[:, 0]
            rate = matching.phase_per_metre(self.goal, self.device, frequency)
            self.shift = float(
                matching.best_shift(own, target, rate, weights / weights.sum(), self.goal.reduce)[0]
            )

    def at_points(self, span: Span) -> _Finding:
        frequency = np.array(span.points)
        self.choose_shift(frequency, np.ones(len(frequency)))
        values = self.curve(frequency)
        return _Finding(values.ravel(), np.repeat(frequency, values.shape[1]), self.sampler.is_reliable(span))

    def over_band(self, span: Span, searched: Floats) -> _Finding:
        goal, effort, edges = self.goal, self.effort(), self.edges(span)
        grid = adaptive.subdivided(edges, 4)
        if goal.compare == "free_plane":
            dense = adaptive.subdivided(edges, 16)
            self.choose_shift(dense, np.convolve(np.diff(dense), [0.5, 0.5]))
        if not np.isfinite(self.curve(grid)).all():
            return _Finding(np.array([np.nan]), np.array([np.nan]))
        if not goal.is_limit and goal.reduce in ("mean", "rms"):
            power = 1 if goal.reduce == "mean" else 2
            mean, settled = adaptive.band_mean(
                lambda f: self.curve(f)[:, 0] ** power, edges, self.effort(power)
            )
            finding = _Finding(np.array([mean ** (1 / power)]), np.array([np.nan]), settled=settled)
        else:
            if goal.reading.form in FORMS:
                grid = adaptive.resolve_phase(lambda f: self.sampler.raw(goal.reading, f)[:, 0], grid, effort)
            # The search's own points are judged too, unless they would only crowd one that is there.
            nearest = grid[np.clip(np.searchsorted(grid, searched - 1e-9 * span.ends[1]), 0, len(grid) - 1)]
            grid = np.union1d(grid, searched[np.abs(nearest - searched) > 1e-9 * span.ends[1]])
            ends = (
                {1: goal.upper, -1: goal.lower} if goal.is_limit else {1 if goal.reduce == "max" else -1: 0.0}
            )
            peaks = {sign: self.peak(sign, grid, effort) for sign, end in ends.items() if math.isfinite(end)}
            finding = _Finding(
                np.array([sign * peak.value for sign, peak in peaks.items()]),
                np.array([peak.frequency for peak in peaks.values()]),
                settled=all(peak.settled for peak in peaks.values()),
                critical=np.concatenate([peak.others[:40] for peak in peaks.values()]),
            )
        finding.reliable = self.sampler.is_reliable(span)
        return finding

    def peak(self, sign: int, grid: Floats, effort: adaptive.Effort) -> adaptive.Peak:
        return adaptive.band_peak(lambda frequency: (sign * self.curve(frequency)).max(axis=1), grid, effort)

    def effort(self, power: int = 1) -> adaptive.Effort:
        is_bounded = self.goal.dimension in (PURE, dimension_of("dB")) and not self.device.external
        relative = 1e-5 if self.device.external else 1e-6 if self.goal.reading.form == "delay" else 1e-7

        def tolerance(size: float) -> float:
            # No grid can settle below the solver's own error.
            value, error = size ** (1 / power), min(self.sampler.verdict.error_estimate, 1e-3)
            allowed = relative * value + 0.1 * (error + 1e-14) * (max(value, 1.0) if is_bounded else value)
            return (value + allowed) ** power - size

        points = int(np.clip(5 / self.device.cost(1000, "verify") * 1000, 2000, 200_000))
        return adaptive.Effort(tolerance, 5 if self.device.external else 30, points)

    def edges(self, span: Span) -> Floats:
        """Panels that resolve the expected ripples, and end wherever tabulated data has a corner."""
        low, high = span.ends
        models = [self.device, *([self.goal.targets[self.state]] if self.goal.targets else [])]
        ripples = max(model.ripples(low, high) for model in models if isinstance(model, Device))
        is_slow = self.device.cost(256, "verify") > 0.3 and not self.device.external
        panels = min((8 if is_slow else 64) + 4 * ripples, 2**14)
        edges = adaptive.subdivided(np.array([low, high]), 2 ** math.ceil(math.log2(panels)))
        # A black box learns its own frequencies from its first solve.
        self.sampler.raw(self.goal.reading, adaptive.subdivided(edges, 4))
        knots = np.concatenate([m.frequency if isinstance(m, Table) else m.knots() for m in models])
        return np.union1d(edges, knots[(knots > low) & (knots < high)])


def verify(problem: Problem, point: Floats, devices: dict[str, Device] | None = None) -> Verdict:
    """Judge the design at `point`, whose `devices` may be given. Raises SolverError if it cannot be
    solved.
    """
    verdict = Verdict()
    devices = devices or problem.family.devices(point)
    if not problem.family.geometry(point[None])[1][0]:
        raise SolverError("parts of the design overlap, or a dimension is outside its valid range")
    findings: list[dict[str, _Finding]] = [{} for _ in problem.goals]
    for plan in problem.plans:
        device = devices[plan.name]
        sampler = _Sampler(device, [site.goal.reading for site in plan.sites.values()], verdict)
        try:
            verdict.warn(*(device.check_frequencies(plan.frequency) if len(plan.frequency) else []))
            for index, site in plan.sites.items():
                inspector, span = _Inspector(site.goal, plan.name, sampler), site.goal.spans[plan.name]
                with np.errstate(all="ignore"):
                    if span is None or site.goal.reading.over != "frequency":
                        finding = inspector.without_frequency(point, plan.frequency)
                    else:
                        finding = (
                            inspector.over_band(span, site.frequency)
                            if span.is_band
                            else inspector.at_points(span)
                        )
                finding.shift = inspector.shift
                findings[index][plan.name] = finding
                if finding.critical is not None:
                    verdict.critical[index, plan.name] = finding.critical
        except DeviceError as error:
            raise SolverError(str(error)) from None

    refusal = next(filter(None, (device.no_verdict() for device in devices.values())), None)
    if refusal and problem.goals:
        verdict.warn(refusal)
    for goal, by_state in zip(problem.goals, findings, strict=True):
        verdict.goals.append(_goal_result(goal, by_state, verdict, is_judged=refusal is None))
    crowding = float(problem.family.geometry(point[None])[0].max(initial=-1.0))
    if crowding > 0:
        verdict.violation = TOO_CLOSE + crowding
        verdict.warn("the design breaks a clearance")
    return verdict


def _goal_result(goal: Goal, by_state: dict[str, _Finding], verdict: Verdict, is_judged: bool) -> GoalResult:
    findings = list(by_state.values())
    values = np.concatenate([finding.values for finding in findings])
    if not np.isfinite(values).all():
        verdict.warn(f"{goal.name}: the design has no finite {goal.reading.text} there")
        verdict.violation, verdict.objective = (
            max(verdict.violation, UNRELIABLE),
            verdict.objective + (0 if goal.is_limit else math.nan),
        )
        return GoalResult(goal.name, None, False)
    weights = np.concatenate([np.full(len(f.values), 1 / len(f.values) / len(findings)) for f in findings])
    value = float(worst_case(goal, values) if goal.is_limit else reduced(values, weights, goal.reduce))
    verdict.objective += goal.factor * value
    met, margin, frequency, state = is_judged, None, None, None
    if goal.is_limit or goal.reduce in ("max", "min"):
        places = [(name, f) for name, finding in by_state.items() for f in finding.frequency.tolist()]
        state, frequency = places[int(np.abs(values - value).argmin())]
    settled = all(finding.settled for finding in findings)
    if not settled:
        verdict.converged = False
        verdict.warn(f"{goal.name}: the value did not settle as the frequency grid was refined")
    if not all(finding.reliable for finding in findings):
        met, verdict.violation = False, max(verdict.violation, UNRELIABLE)
        verdict.warn(f"{goal.name}: the model does not hold at some of its frequencies, so it is not met")
    if goal.is_limit:
        margin = min(goal.upper - value, value - goal.lower)
        broken = float(excess(goal, np.array([value]))[0].max()) - ROUNDING
        verdict.violation = max(
            verdict.violation, min(broken, UNRELIABLE) if broken > 0 else broken / margin_aim(goal)
        )
        doubt = 0.0 if verdict.converged else 10 * verdict.error_estimate + (0 if settled else 0.01)
        if -doubt < broken <= 0:
            shown = format_quantity(margin, goal.dimension, 3)
            verdict.warn(f"{goal.name}: a margin of {shown} is too thin to trust from an unconverged solve")
        met &= broken <= -doubt
    frequency = None if frequency is None or math.isnan(frequency) else frequency
    return GoalResult(goal.name, value, met, margin, frequency, state or None, findings[0].shift)
