"""One goal's samples for a batch of designs, and what a search derives from them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..forward.spec import Array, Floats
from .goals import Goal
from .measures import FORMS, TINY, Form

# A limit is met with margin once it holds by this fraction of its size.
MARGIN = 0.05
# A value that equals its limit, but for rounding, meets it.
ROUNDING = 1e-12


def modulus_slopes(samples: Array, slopes: Array) -> Floats:
    """∂|z| from z (designs, samples) and ∂z (designs, variables, samples)."""
    return (slopes * (samples.conj() / (np.abs(samples) + TINY))[:, None]).real


def reduced(values: Floats, weights: Floats, reduce: str) -> Floats:
    if reduce in ("max", "min"):
        return values.max(axis=-1) if reduce == "max" else values.min(axis=-1)
    return values @ weights if reduce == "mean" else np.sqrt(values**2 @ weights)


def worst_case(goal: Goal, values: Floats) -> Floats:
    """The sample that comes nearest to breaking a limit, or breaks it most."""
    highest, lowest = values.max(axis=-1), values.min(axis=-1)
    return np.where(goal.upper - highest <= lowest - goal.lower, highest, lowest)


def limit_scale(goal: Goal) -> float:
    return max(abs(end) for end in (goal.lower, goal.upper) if math.isfinite(end)) or 1.0


def margin_aim(goal: Goal) -> float:
    """The depth of `excess` at which a limit is met with margin: for `equals`, its centre."""
    return min(MARGIN, (goal.upper - goal.lower) / 2 / limit_scale(goal))


def excess(goal: Goal, values: Floats) -> tuple[Floats, Floats]:
    """How far samples break a limit, as a fraction of it, and the derivative of that by the value.

    A two-sided limit gives two entries per sample. A match is measured as atanh |S11| = ½ ln VSWR and
    a loss by its square root: both grow steadily where |S11| would flatten out at 1.
    """
    reading, scale = goal.reading, limit_scale(goal)
    if math.isfinite(goal.lower) and math.isfinite(goal.upper):
        ones = np.ones_like(values) / scale
        both = np.concatenate([values - goal.upper, goal.lower - values], axis=-1) / scale
        return both, np.concatenate([ones, -ones], axis=-1)
    limit, sign = (goal.upper, 1.0) if math.isfinite(goal.upper) else (goal.lower, -1.0)
    form = FORMS.get(reading.form)
    bound = form.inverse(limit) if form and abs(limit) < 3000 else 0.0
    if form and 0 < bound < 0.999:
        caps_magnitude = form.rising == (sign > 0)
        is_reflection = reading.source[1] == reading.source[2]
        magnitude = form.inverse(values) if caps_magnitude == is_reflection else values
        if caps_magnitude and is_reflection:
            squeezed, size = np.minimum(magnitude, 1.0) * (1 - 1e-9), math.atanh(bound * (1 - 1e-9))
            with np.errstate(divide="ignore"):
                slope = 1 / (size * (1 - squeezed**2) * np.maximum(np.abs(form.slope(magnitude)), TINY))
            return np.arctanh(squeezed) / size - 1, sign * slope
        if not caps_magnitude and not is_reflection:
            ratio = np.maximum(np.log(magnitude + TINY) / math.log(bound), -0.005)
            root = np.sqrt(ratio + 0.01)
            slope = 1 / (root * math.log(bound) * (magnitude + TINY) * (form.slope(magnitude) + TINY))
            return 2 * (root - math.sqrt(1.01)), slope
    return sign * (values - limit) / scale, np.full_like(values, sign / scale)


@dataclass
class Term:
    """`samples` (designs, samples) and their `slopes` (designs, variables, samples), over all states.

    With a `form`, the measure is that function of the samples' modulus; otherwise it is the samples.
    """

    goal: Goal
    samples: Array
    slopes: Array | None
    weights: Floats
    form: Form | None

    @classmethod
    def blank(cls, goal: Goal, weights: Floats, form: Form | None, count: int, size: int | None) -> "Term":
        """NaN for `count` designs, with room for slopes by `size` variables unless that is None."""
        kind = complex if form and goal.compare != "magnitude" else float
        slopes = None if size is None else np.broadcast_to(kind(0), (count, size, len(weights)))
        return cls(goal, np.full((count, len(weights)), np.nan, dtype=kind), slopes, weights, form)

    def fill(self, rows: Array, start: int, samples: Array, slopes: Array | None) -> None:
        if samples.shape == self.samples.shape:
            self.samples, self.slopes = samples, slopes
            return
        columns = slice(start, start + samples.shape[1])
        self.samples[rows, columns] = samples
        if self.slopes is not None:
            self.slopes = self.slopes if self.slopes.flags.writeable else self.slopes.copy()
            self.slopes[rows, :, columns] = slopes

    @cached_property
    def modulus(self) -> Floats:
        return np.abs(self.samples)

    @cached_property
    def values(self) -> Floats:
        return self.form.of(self.modulus) if self.form else self.samples

    @cached_property
    def value_slopes(self) -> Floats:
        assert self.slopes is not None
        if self.form is None:
            return self.slopes
        return modulus_slopes(self.samples, self.slopes) * self.form.slope(self.modulus)[:, None]

    @cached_property
    def value(self) -> Floats:
        """The goal's value on the search's grid."""
        if self.goal.is_limit:
            return worst_case(self.goal, self.values)
        return reduced(self.values, self.weights, self.goal.reduce)

    @cached_property
    def shares(self) -> Floats:
        """∂value/∂(each sample's value), for an objective."""
        if self.goal.reduce == "mean":
            return np.broadcast_to(self.weights, self.values.shape)
        if self.goal.reduce == "rms":
            return self.weights * self.values / (self.value[:, None] + TINY)
        chosen = self.values.argmax(axis=1) if self.goal.reduce == "max" else self.values.argmin(axis=1)
        return (np.arange(self.values.shape[1]) == chosen[:, None]).astype(float)

    @cached_property
    def gradient(self) -> Floats:
        return (self.value_slopes @ self.shares[..., None])[..., 0]

    @cached_property
    def _excess(self) -> tuple[Floats, Floats]:
        return excess(self.goal, self.values)

    @property
    def excess(self) -> Floats:
        return self._excess[0]

    @cached_property
    def excess_slopes(self) -> Floats:
        sides = self.excess.shape[1] // self.values.shape[1]
        return np.tile(self.value_slopes, sides) * self._excess[1][:, None]
