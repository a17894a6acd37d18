"""Solves one design at full accuracy, wherever a verdict asks, and notes how far to trust the answers."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...forward.core.batch import Batch, Response
from ...forward.core.device import Device
from ...forward.core.spec import Array, Floats
from ...forward.core.tables import Table
from ..parsing.frequencies import Span, Window
from ..parsing.units import PURE, Dimension, dimension_of
from ..solver_traits import traits_of
from . import adaptive, adaptive_sweep
from .measures import FORMS, Reading
from .observation import DELAY_ERROR, observe

# An estimate up to this many times the accuracy asked for, and this small, changes no engineering figure.
_NEAR_MISS, _NEGLIGIBLE = 10.0, 1e-4
# Near a total reflection, the VSWR magnifies even rounding beyond any tolerance.
_STEEP_VSWR = 1e3
# A lossless model conserves power this well, even where its S is far rougher.
_POWER_BALANCE = 1e-6


@dataclass
class Checks:
    """What a design's solves said of themselves. They are `sound` if they converged, or very nearly."""

    error_estimate: float = 0.0
    converged: bool = True
    sound: bool = True
    warnings: list[str] = field(default_factory=list)

    def warn(self, *warnings: str) -> None:
        self.warnings += [warning for warning in dict.fromkeys(warnings) if warning not in self.warnings]

    def distrust(self, warning: str) -> None:
        self.converged = self.sound = False
        self.warn(warning)

    def absorb(self, device: Device, response: Response) -> None:
        self.warn(*response.warnings)
        estimate = float(np.nan_to_num(response.error_estimate, nan=1.0, posinf=1.0))
        accuracy = device.required_accuracy()
        self.error_estimate = max(self.error_estimate, estimate)
        self.converged &= estimate <= accuracy
        self.sound &= estimate <= max(accuracy, min(_NEAR_MISS * accuracy, _NEGLIGIBLE))


class Probe:
    """One state's device, solved at most once at each frequency."""

    def __init__(self, state: str, device: Device, readings: Sequence[Reading], checks: Checks) -> None:
        self.state, self.device, self.checks, self.traits = state, device, checks, traits_of(device)
        self.readings = [reading for reading in readings if reading.over == "frequency"]
        self.readings += wave_readings(device) if self.readings else []
        self.frequency, self.unreliable = np.empty(0), np.empty(0, dtype=bool)
        self.values: dict[str, Array] = {}
        self._stand_in: Callable[[Floats], Array] | None = None

    def solve(self, readings: Sequence[Reading], frequency: Floats, window: Window = None) -> Response:
        response = observe(Batch(self.device), readings, frequency, window, "verify").row(0)
        self.checks.absorb(self.device, response)
        return response

    def _rows(self, frequency: Floats) -> Array:
        """Where the frequencies are among those solved, after solving the new ones."""
        new = np.setdiff1d(frequency, self.frequency)
        if len(new):
            response = self.solve(self.readings, new)
            flags = np.zeros(len(new), dtype=bool) if response.unreliable is None else response.unreliable
            order = np.argsort(np.concatenate([self.frequency, new]))
            self.frequency = np.concatenate([self.frequency, new])[order]
            self.unreliable = np.concatenate([self.unreliable, flags])[order]
            extras = [*waves_in(response.values, new.shape), *response.values.keys() & {DELAY_ERROR}]
            for key in self.values or {*(reading.key for reading in self.readings), *extras}:
                fresh = response.values.get(key, new * np.nan)
                self.values[key] = np.concatenate([self.values.get(key, fresh[:0]), fresh])[order]
        return np.searchsorted(self.frequency, frequency)

    def raw(self, reading: Reading, frequency: Floats) -> Array:
        """The solver's values as (frequencies, entries)."""
        if self._stand_in:
            return self._stand_in(frequency)[:, None]
        rows = self._rows(frequency)
        return reading.pick(self.values[reading.key][rows][None])[0]

    @contextmanager
    def interpolating(self, reading: Reading, edges: Floats) -> Iterator[None]:
        """Let `raw` answer from the polynomials of a wave that is resolved on these panels."""
        waves, unreliable, floor = self.waves(nodes := adaptive_sweep.panel_nodes(edges[:-1], edges[1:]))
        is_wave = reading.form in FORMS and reading.source in waves and not self.traits.is_opaque
        if is_wave and not unreliable.any() and adaptive_sweep.pieces_needed(waves, nodes, floor).max() == 1:
            self._stand_in = partial(adaptive_sweep.interpolated, edges, waves[reading.source])
        try:
            yield
        finally:
            self._stand_in = None

    def waves(self, frequency: Floats) -> tuple[dict[str, Array], Array, float]:
        """Complex S11 and S21 where the device has them, which frequencies are unreliable, and the noise."""
        rows = self._rows(frequency)
        waves = {name: wave[rows] for name, wave in waves_in(self.values, self.frequency.shape).items()}
        return (
            waves,
            self.unreliable[rows],
            adaptive_sweep.noise_floor(self.checks.error_estimate, self.traits),
        )

    def error(self, reading: Reading, frequency: Floats) -> Floats:
        """The error of a measure at solved frequencies, in its own unit."""
        error, size = self.checks.error_estimate, np.abs(self.raw(reading, frequency)).max(axis=1)
        if reading.form == "delay":
            return self.values[DELAY_ERROR][self._rows(frequency)] + error * size
        if form := FORMS.get(reading.form):
            return np.abs(form.of(size + error) - form.of(np.maximum(size - error, size / 10))) / 2
        return error * (1 + 0 * size if reading.is_share else size)

    def has_loss(self, span: Span) -> bool:
        """Whether any power goes missing within the span, beyond the solver's error."""
        inside = self.frequency[(self.frequency >= span.ends[0]) & (self.frequency <= span.ends[1])]
        waves = self.waves(inside)[0]
        if "s11" not in waves or (self.traits.is_opaque and "s21" not in waves):
            return True
        missing = 1 - sum(np.abs(wave) ** 2 for wave in waves.values())
        return bool(np.abs(missing).max() > 4 * min(self.checks.error_estimate, _POWER_BALANCE) + 1e-11)

    def is_reliable(self, span: Span) -> bool:
        doubtful, (low, high) = self.frequency[self.unreliable], span.ends
        return not np.any(
            (doubtful >= low) & (doubtful <= high) if span.is_band else np.isin(doubtful, span.points)
        )

    def panels(self, reading: Reading, span: Span, others: Sequence[Device | Table]) -> Floats:
        """Edges of panels that resolve the expected ripples, and end wherever tabulated data has a corner."""
        (low, high), models = span.ends, [self.device, *others]
        ripples = max(model.ripples(low, high) for model in models if isinstance(model, Device))
        is_slow = self.device.cost(256, "verify") > 0.3 and not self.traits.is_opaque
        panels = min((4 if is_slow else 32) + 2 * ripples, 2**13)
        edges = adaptive.subdivided(np.array([low, high]), 2 ** math.ceil(math.log2(panels)))
        # A black box learns its own frequencies from its first solve.
        self.raw(reading, adaptive.subdivided(edges, adaptive_sweep.STEPS))
        knots = np.concatenate([model.knots() for model in models])
        return np.union1d(edges, knots[(knots > low) & (knots < high)])

    def refinement(
        self, reading: Reading, dimension: Dimension | None, power: int = 1
    ) -> adaptive.Refinement:
        """How far to refine a grid for the `power` of a measure."""
        is_bounded = dimension in (PURE, dimension_of("dB")) and not self.traits.is_opaque
        relative = max(self.traits.settling, 1e-6 if reading.form == "delay" else 0)

        def tolerance(size: float) -> float:
            # No grid can settle below the solver's own error.
            value, error = size ** (1 / power), min(self.checks.error_estimate, 1e-3)
            allowed = relative * value + 0.1 * (error + 1e-14) * (max(value, 1.0) if is_bounded else value)
            allowed += (error + 1e-14) * value**2 if reading.form == "vswr" and value > _STEEP_VSWR else 0
            return (value + allowed) ** power - size

        points = int(np.clip(5 / self.device.cost(1000, "verify") * 1000, 2000, 200_000))
        return adaptive.Refinement(tolerance, self.traits.refinements, points)


def wave_readings(device: Device) -> list[Reading]:
    """The waves that show a device's resonances. A black box gives what it gives."""
    offered = () if traits_of(device).is_opaque else device.measures()
    return [
        Reading(name, name, "magnitude", "", "frequency") for name in adaptive_sweep.WAVES if name in offered
    ]


def waves_in(values: Mapping[str, Array], shape: tuple[int, ...]) -> dict[str, Array]:
    found = {name: values[name] for name in adaptive_sweep.WAVES if name in values}
    return {name: wave for name, wave in found.items() if np.iscomplexobj(wave) and wave.shape == shape}
