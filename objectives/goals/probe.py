"""Solves one design at full accuracy, wherever a verdict asks, and notes how far to trust the answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...forward.batch import Batch, Response
from ...forward.device import Device
from ...forward.spec import Array, Floats
from ...forward.tables import Table
from ..language.frequencies import Span, Window
from ..language.units import PURE, Dimension, dimension_of
from ..needs import needs_of
from . import adaptive
from .measures import Reading, observe


@dataclass
class Checks:
    """What a design's solves said of themselves."""

    error_estimate: float = 0.0
    converged: bool = True
    warnings: list[str] = field(default_factory=list)

    def warn(self, *warnings: str) -> None:
        self.warnings += [warning for warning in dict.fromkeys(warnings) if warning not in self.warnings]

    def absorb(self, device: Device, response: Response) -> None:
        self.warn(*response.warnings)
        estimate = np.nan_to_num(response.error_estimate, nan=1.0, posinf=1.0)
        self.error_estimate = max(self.error_estimate, float(estimate))
        self.converged &= bool(estimate <= device.required_accuracy())


class Probe:
    """One state's device, solved at most once at each frequency."""

    def __init__(self, state: str, device: Device, readings: Sequence[Reading], checks: Checks) -> None:
        self.state, self.device, self.checks, self.needs = state, device, checks, needs_of(device)
        self.readings = [reading for reading in readings if reading.over == "frequency"]
        self.frequency, self.unreliable = np.empty(0), np.empty(0, dtype=bool)
        self.values: dict[str, Array] = {}

    def solve(self, readings: Sequence[Reading], frequency: Floats, window: Window = None) -> Response:
        response = observe(Batch(self.device), readings, frequency, window, "verify").row(0)
        self.checks.absorb(self.device, response)
        return response

    def raw(self, reading: Reading, frequency: Floats) -> Array:
        """The solver's values as (frequencies, entries)."""
        new = np.setdiff1d(frequency, self.frequency)
        if len(new):
            response = self.solve(self.readings, new)
            flags = np.zeros(len(new), dtype=bool) if response.unreliable is None else response.unreliable
            order = np.argsort(np.concatenate([self.frequency, new]))
            self.frequency = np.concatenate([self.frequency, new])[order]
            self.unreliable = np.concatenate([self.unreliable, flags])[order]
            for key in {r.key for r in self.readings}:
                fresh = response.values[key]
                self.values[key] = np.concatenate([self.values.get(key, fresh[:0]), fresh])[order]
        return reading.pick(self.values[reading.key][np.searchsorted(self.frequency, frequency)][None])[0]

    def is_reliable(self, span: Span) -> bool:
        doubtful, (low, high) = self.frequency[self.unreliable], span.ends
        return not np.any(
            (doubtful >= low) & (doubtful <= high) if span.is_band else np.isin(doubtful, span.points)
        )

    def panels(self, reading: Reading, span: Span, others: Sequence[Device | Table]) -> Floats:
        """Edges of panels that resolve the expected ripples, and end wherever tabulated data has a corner."""
        (low, high), models = span.ends, [self.device, *others]
        ripples = max(model.ripples(low, high) for model in models if isinstance(model, Device))
        is_slow = self.device.cost(256, "verify") > 0.3 and not self.needs.is_opaque
        panels = min((8 if is_slow else 64) + 4 * ripples, 2**14)
        edges = adaptive.subdivided(np.array([low, high]), 2 ** math.ceil(math.log2(panels)))
        # A black box learns its own frequencies from its first solve.
        self.raw(reading, adaptive.subdivided(edges, 4))
        knots = np.concatenate([model.knots() for model in models])
        return np.union1d(edges, knots[(knots > low) & (knots < high)])

    def refinement(
        self, reading: Reading, dimension: Dimension | None, power: int = 1
    ) -> adaptive.Refinement:
        """How far to refine a grid for the `power` of a measure."""
        is_bounded = dimension in (PURE, dimension_of("dB")) and not self.needs.is_opaque
        relative = max(self.needs.settling, 1e-6 if reading.form == "delay" else 0)

        def tolerance(size: float) -> float:
            # No grid can settle below the solver's own error.
            value, error = size ** (1 / power), min(self.checks.error_estimate, 1e-3)
            allowed = relative * value + 0.1 * (error + 1e-14) * (max(value, 1.0) if is_bounded else value)
            return (value + allowed) ** power - size

        points = int(np.clip(5 / self.device.cost(1000, "verify") * 1000, 2000, 200_000))
        return adaptive.Refinement(tolerance, self.needs.refinements, points)
