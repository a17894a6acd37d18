"""Complex data tabulated against frequency, such as a measured reflection, and their interpolation.

Solvers interpolate linearly. The difference from a parabolic interpolation estimates the error of that.
"""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from annotated_types import Ge, MinLen
from numpy.typing import ArrayLike
from pydantic import model_validator

from .arguments import Accepts
from .errors import DeviceError, FrequencyError
from .spec import Array, Complexes, Floats, Number, Spec, Unit, real_array

# Files round their frequencies, often to nine digits, so a band may pass the data's ends by this fraction.
_ROUNDING = 1e-8

_Numbers = Sequence[float] | Floats


class Table(Spec):
    """Complex samples at rising frequencies in Hz.

    Calling a table interpolates its real and imaginary parts linearly. The data do not hold outside their
    `span`; `check_covers` refuses such frequencies.
    """

    frequency: Annotated[Accepts[tuple[Annotated[float, Unit("Hz"), Ge(0)], ...], _Numbers], MinLen(1)]
    real: Accepts[tuple[Number, ...], _Numbers]
    imag: Accepts[tuple[Number, ...], _Numbers]

    @classmethod
    def of(cls, frequency: ArrayLike, values: ArrayLike) -> Self:
        """Build a table from frequencies in Hz and complex values, such as a Network's f and s[:, 0, 0]."""
        samples = np.asarray(values, dtype=complex).ravel()
        points = tuple(real_array(frequency, "frequency").tolist())
        return cls(frequency=points, real=tuple(samples.real.tolist()), imag=tuple(samples.imag.tolist()))

    @model_validator(mode="after")
    def _check_samples(self) -> Self:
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
        """Raise FrequencyError if a frequency lies outside the data."""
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
        """A table of the same samples that interpolates by parabolas.

        Where a result differs between the two tables, the samples are too far apart. The parabolas estimate
        the size of the linear interpolation's error better than its phase, so `sideways` gives a second case,
        with the correction turned by 90° in the complex plane.
        """
        kind = _SidewaysTable if sideways else _CurvedTable
        return kind.model_construct(frequency=self.frequency, real=self.real, imag=self.imag)

    def doubt(self, frequency: Floats) -> Floats:
        """The estimated absolute error of linear interpolation at each frequency; 0 at the samples."""
        return np.abs(self.curved()(frequency) - self(frequency))


class _CurvedTable(Table):
    def __call__(self, frequency: Floats) -> Complexes:
        return interpolate_parabolic(self.knots(), np.array(self.real) + 1j * np.array(self.imag), frequency)


class _SidewaysTable(_CurvedTable):
    def __call__(self, frequency: Floats) -> Complexes:
        line = Table.__call__(self, frequency)
        return line + 1j * (super().__call__(frequency) - line)


def interpolate_parabolic(knots: Floats, values: Array, frequency: Floats) -> Array:
    """Interpolate samples by parabolas, in order to estimate the error of linear interpolation.

    In each interval, the parabola passes through both ends and through one neighbouring sample. Of the two
    neighbours, the one that gives the greater curvature is used.

    A delay rotates complex samples steadily, which looks like curvature. So the fit is repeated with the
    interval's own phase rotation removed, and the fit with the smaller curvature is kept.
    """
    if len(knots) < 2:
        return np.full(np.shape(frequency), values[0])
    at = np.clip(frequency, knots[0], knots[-1])
    left = np.clip(np.searchsorted(knots, at, side="right") - 1, 0, len(knots) - 2)
    start, step = knots[left], knots[left + 1] - knots[left]
    fraction = (at - start) / step

    def parabola(rotation: Array) -> tuple[Array, Floats]:
        """The interpolated values and |curvature|, with `rotation` radians per interval removed."""

        def sample(index: Array) -> tuple[Floats, Array]:
            position = (knots[index] - start) / step
            return position, values[index] * np.exp(-1j * rotation * position)

        first, rise = values[left], sample(left + 1)[1] - values[left]
        curvature = np.zeros(np.shape(at), dtype=complex)
        for index in (left - 1, left + 2):
            position, value = sample(np.clip(index, 0, len(knots) - 1))
            # At an end of the data, the clipped index is an end of the interval itself. Dividing by infinity
            # then gives no curvature.
            candidate = (value - first - rise * position) / np.where(
                position * (position - 1), position * (position - 1), np.inf
            )
            curvature = np.where(np.abs(candidate) > np.abs(curvature), candidate, curvature)
        return (first + fraction * (rise + curvature * (fraction - 1))) * np.exp(
            1j * rotation * fraction
        ), np.abs(curvature)

    plain, plain_curvature = parabola(np.zeros(np.shape(at)))
    if not np.iscomplexobj(values):
        return plain.real
    rotated, rotated_curvature = parabola(np.angle(values[left + 1] * values[left].conj()))
    return np.where(rotated_curvature <= plain_curvature, rotated, plain)
