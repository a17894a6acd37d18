"""Reads and checks bands and lists of frequencies, and builds the grid on which a search samples a band."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...forward.core.device import Device
from ...forward.core.errors import DeviceError
from ...forward.core.spec import Floats
from ...forward.core.tables import Table
from ..errors import StudyError, Where, as_list, as_mapping, short_repr
from .expressions import Names, read_constant, read_count
from .units import FREQUENCY, Dimension

MAX_POINTS = 100_001
SWEEP_KEYS = ("start", "stop", "points")

# The frequency range in Hz within which the solver looks for a band measure, such as a resonance.
Window = tuple[float, float] | None


@dataclass(frozen=True)
class FrequencySet:
    """Frequencies in Hz: a continuous band between two `points` if `is_band`, and otherwise single points.

    `dimension` carries the unit in which they are shown.
    """

    points: tuple[float, ...]
    is_band: bool = False
    dimension: Dimension | None = FREQUENCY

    @property
    def ends(self) -> tuple[float, float]:
        return min(self.points), max(self.points)


def _frequency(raw: Any, where: Where, names: Names | None) -> float:
    value = read_constant(raw, "Hz", where, names).constant
    if value < 0:
        raise StudyError(f"{short_repr(raw)} is negative; give a frequency of 0 or more", where)
    return value


def read_band(raw: Any, where: Where, names: Names | None) -> FrequencySet:
    if not isinstance(raw, list | tuple) or len(raw) != 2:
        raise StudyError(f"found {short_repr(raw)}; give two frequencies, such as [8.2 GHz, 12.4 GHz]", where)
    low, high = (_frequency(end, (*where, index), names) for index, end in enumerate(raw))
    if low >= high:
        remedy = "swap its ends" if low > high else "use `at` for a single frequency"
        raise StudyError(f"the band must rise, but runs from {raw[0]} to {raw[1]}; {remedy}", where)
    return FrequencySet((low, high), is_band=True)


def read_points(raw: Any, where: Where, names: Names | None) -> FrequencySet:
    """Read a single frequency, a list of frequencies, or a linear sweep {start, stop, points}."""
    if not isinstance(raw, Mapping):
        listed = as_list(raw if isinstance(raw, list | tuple) else [raw], where, MAX_POINTS)
        if not listed:
            raise StudyError("the list is empty; give at least one frequency", where)
        return FrequencySet(
            tuple(_frequency(item, (*where, index), names) for index, item in enumerate(listed))
        )
    as_mapping(raw, where, SWEEP_KEYS)
    for key in SWEEP_KEYS:
        if key not in raw:
            raise StudyError(f"{key} is missing; give start, stop and points", where)
    start, stop = (_frequency(raw[key], (*where, key), names) for key in ("start", "stop"))
    if start > stop:
        raise StudyError(f"start ({raw['start']}) is above stop ({raw['stop']}); swap them", where)
    count = read_count(raw["points"], (*where, "points"), 1 if start == stop else 2, MAX_POINTS)
    return FrequencySet(tuple(np.linspace(start, stop, count).tolist()))


def check_span(
    models: Sequence[Device | Table], span: FrequencySet, where: Where, prefix: str = ""
) -> list[str]:
    """Return the warnings of the first model that covers the span's frequencies.

    If none does, this raises a StudyError with the first model's reason after `prefix`.
    """
    errors = []
    for model in models:
        try:
            if isinstance(model, Device):
                return model.check_frequencies(np.array(span.points))
            model.check_covers(np.array(span.points))
            return []
        except DeviceError as error:
            errors.append(error)
    raise StudyError(f"{prefix}{errors[0]}", where)


def band_grid(low: float, high: float, intervals: int) -> tuple[Floats, Floats]:
    """Return the nodes and weights of Clenshaw–Curtis quadrature over a band. The weights sum to 1.

    The nodes include both ends and crowd towards them, as a filter's ripples do, so one grid serves for both
    the mean and the worst case. The weights are the inverse FFT of the Chebyshev polynomials' means.
    """
    nodes = (low + high) / 2 - (high - low) / 2 * np.cos(np.pi * np.arange(intervals + 1) / intervals)
    nodes[[0, -1]] = low, high
    degree = np.arange(intervals + 1.0)
    moments = np.zeros(intervals + 1)
    moments[::2] = 1 / (1 - degree[::2] ** 2)
    weights = np.fft.irfft(moments, 2 * intervals)[: intervals + 1]
    weights[1:-1] *= 2
    return nodes, weights
