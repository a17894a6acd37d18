"""Complex data sampled in frequency, such as a measured reflection."""

from typing import Annotated, Self

import numpy as np
from annotated_types import Ge, MinLen
from numpy.typing import ArrayLike
from pydantic import model_validator

from .errors import DeviceError, FrequencyError
from .spec import Array, Complexes, Floats, Number, Spec, Unit, real_array

# Files round their frequencies, often to nine digits, so a band may pass the data's ends by this fraction.
_ROUNDING = 1e-8


class Table(Spec):
    """Samples at rising frequencies: linear in real and imaginary parts between them, undefined beyond."""

    frequency: Annotated[tuple[Annotated[float, Unit("Hz"), Ge(0)], ...], MinLen(1)]
    real: tuple[Number, ...]
    imag: tuple[Number, ...]

    @classmethod
    def of(cls, frequency: ArrayLike, values: ArrayLike) -> Self:
        """From frequencies in Hz and complex values, such as a Network's `f` and `s[:, 0, 0]`."""
        samples = np.asarray(values, dtype=complex).ravel()
        points = tuple(real_array(frequency, "frequency").tolist())
        return cls(frequency=points, real=tuple(samples.real.tolist()), imag=tuple(samples.imag.tolist()))

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not len(self.frequency) == len(self.real) == len(self.imag):
            raise DeviceError("frequency, real and imag differ in length; give one of each per sample")
        if np.any(np.diff(self.frequency) <= 0):
            raise DeviceError("the frequencies must rise; sort them and remove repeats", "frequency")
        return self

    @property
    def span(self) -> tuple[float, float]:
        return self.frequency[0], self.frequency[-1]

    def knots(self) -> Floats:
        return np.array(self.frequency)

    def check_covers(self, frequency: Floats) -> None:
        low, high = self.span
        if frequency.min() < low * (1 - _ROUNDING) or frequency.max() > high * (1 + _ROUNDING):
            raise FrequencyError(
                f"{frequency.min() / 1e9:.10g} to {frequency.max() / 1e9:.10g} GHz reaches outside the data, "
                f"which cover {low / 1e9:.10g} to {high / 1e9:.10g} GHz; keep within them or measure wider"
            )

    def __call__(self, frequency: Floats) -> Complexes:
        points = np.array(self.frequency)
        return np.interp(frequency, points, self.real) + 1j * np.interp(frequency, points, self.imag)

    def tabulated(self) -> list[tuple[str, "Table"]]:
        return [("", self)]

    def curved(self, sideways: bool = False) -> "Table":
        """The same samples, joined by curves. Where the two readings differ, the samples are too few.

        The curves tell the size of a line's error better than its direction. `sideways` tries another.
        """
        kind = _SidewaysTable if sideways else _CurvedTable
        return kind.model_construct(frequency=self.frequency, real=self.real, imag=self.imag)

    def doubt(self, frequency: Floats) -> Floats:
        """About how far the straight line between two samples is from the truth; 0 at the samples."""
        return np.abs(self.curved()(frequency) - self(frequency))


class _CurvedTable(Table):
    def __call__(self, frequency: Floats) -> Complexes:
        return curve_through(self.knots(), np.array(self.real) + 1j * np.array(self.imag), frequency)


class _SidewaysTable(_CurvedTable):
    def __call__(self, frequency: Floats) -> Complexes:
        line = Table.__call__(self, frequency)
        return line + 1j * (super().__call__(frequency) - line)


def curve_through(knots: Floats, values: Array, frequency: Floats) -> Array:
    """Between two samples, the parabola through them and the neighbour that bends it most.

    A delay turns a wave steadily, so complex samples are also tried in a frame that turns with them,
    and the frame in which they lie straighter is kept.
    """
    if len(knots) < 2:
        return np.full(np.shape(frequency), values[0])
    at = np.clip(frequency, knots[0], knots[-1])
    left = np.clip(np.searchsorted(knots, at, side="right") - 1, 0, len(knots) - 2)
    start, step = knots[left], knots[left + 1] - knots[left]
    share = (at - start) / step

    def parabola(turn: Array) -> tuple[Array, Floats]:
        def sample(index: Array) -> tuple[Floats, Array]:
            place = (knots[index] - start) / step
            return place, values[index] * np.exp(-1j * turn * place)

        first, rise = values[left], sample(left + 1)[1] - values[left]
        bend = np.zeros(np.shape(at), dtype=complex)
        for index in (left - 1, left + 2):
            place, value = sample(np.clip(index, 0, len(knots) - 1))
            # At an end of the data the neighbour is one of the two, and bends nothing.
            found = (value - first - rise * place) / np.where(
                place * (place - 1), place * (place - 1), np.inf
            )
            bend = np.where(np.abs(found) > np.abs(bend), found, bend)
        return (first + share * (rise + bend * (share - 1))) * np.exp(1j * turn * share), np.abs(bend)

    plain, plain_bend = parabola(np.zeros(np.shape(at)))
    if not np.iscomplexobj(values):
        return plain.real
    turned, turned_bend = parabola(np.angle(values[left + 1] * values[left].conj()))
    return np.where(turned_bend <= plain_bend, turned, plain)
