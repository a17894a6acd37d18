"""Complex data sampled in frequency, such as a measured reflection."""

from typing import Annotated, Self

import numpy as np
from annotated_types import Ge, MinLen
from numpy.typing import ArrayLike
from pydantic import model_validator

from .errors import DeviceError, FrequencyError
from .spec import Complexes, Floats, Number, Spec, Unit

# Files round their frequencies, so a band may pass the ends of the data by this fraction.
_ROUNDING = 1e-9


class Table(Spec):
    """Samples at rising frequencies: linear in real and imaginary parts between them, undefined beyond."""

    frequency: Annotated[tuple[Annotated[float, Unit("Hz"), Ge(0)], ...], MinLen(1)]
    real: tuple[Number, ...]
    imag: tuple[Number, ...]

    @classmethod
    def of(cls, frequency: ArrayLike, values: ArrayLike) -> Self:
        """From frequencies in Hz and complex values, such as a Network's `f` and `s[:, 0, 0]`."""
        samples = np.asarray(values, dtype=complex).ravel()
        points = tuple(np.asarray(frequency, dtype=float).tolist())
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
                f"{frequency.min() / 1e9:.6g} to {frequency.max() / 1e9:.6g} GHz reaches outside the data, "
                f"which cover {low / 1e9:.6g} to {high / 1e9:.6g} GHz; keep within them or measure wider"
            )

    def __call__(self, frequency: Floats) -> Complexes:
        points = np.array(self.frequency)
        return np.interp(frequency, points, self.real) + 1j * np.interp(frequency, points, self.imag)
