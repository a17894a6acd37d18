"""`require`: a limit that must hold at every frequency named."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...forward.core.device import Device
from ...forward.core.spec import Floats
from ..errors import StudyError
from ..parsing.documents import Value
from ..parsing.expressions import Expression, fitted, read_constant
from ..parsing.scope import Scope
from ..parsing.units import dimension_of, format_quantity
from .goal import UNRELIABLE, Finding, Goal, GoalResult, GoalSpec, Term
from .measures import FORMS, TINY
from .probe import Checks

# A limit is met with margin once it holds by this fraction of its size.
MARGIN = 0.05
# A value that equals its limit, but for rounding, meets it.
ROUNDING = 1e-12
# A design on its limit is always within some error of it; this share of the limit is worth a warning.
_NOTABLE_ERROR = 1e-3


@dataclass(frozen=True, kw_only=True)
class Require(GoalSpec):
    """A limit that must hold at every frequency named."""

    at_most: Value | None = None
    at_least: Value | None = None
    equals: Value | None = None
    within: Value | None = None


class LimitTerm(Term):
    goal: "Limit"

    @cached_property
    def _excess(self) -> tuple[Floats, Floats]:
        return self.goal.excess(self.values)

    @property
    def excess(self) -> Floats:
        return self._excess[0]

    @cached_property
    def excess_jacobian(self) -> Floats:
        return self.chained(self._excess[1])

    def chained(self, by_value: Floats) -> Floats:
        """Slopes by the variables, from those by each sample's value; a two-sided limit has two of those."""
        return np.tile(self.value_jacobian, by_value.shape[1] // self.values.shape[1]) * by_value[:, None]


@dataclass(frozen=True)
class Limit(Goal):
    lower: float = -math.inf
    upper: float = math.inf

    kind, is_limit = "require", True
    keys = dict.fromkeys(("at_most", "at_least", "equals", "within"), "Quantity")
    term = LimitTerm

    @property
    def scale(self) -> float:
        return max(map(abs, self.sides().values())) or 1.0

    @property
    def margin_aim(self) -> float:
        """The depth of `excess` at which it is met with margin: for `equals`, its centre."""
        return min(MARGIN, (self.upper - self.lower) / 2 / self.scale)

    def sides(self) -> dict[str, float]:
        return {
            side: end for side, end in (("lower", self.lower), ("upper", self.upper)) if math.isfinite(end)
        }

    def configured(self, raw: Mapping[str, Any], device: Device, scopes: Sequence[Scope]) -> Self:
        values: dict[str, float] = {}
        dimension = self.dimension
        for key in (key for key in ("at_least", "at_most", "equals", "within") if key in raw):
            place = (*self.where, key)
            found = {read_constant(raw[key], "SI", place, scope) for scope in scopes}
            if len(found) > 1:
                raise StudyError("the limit differs between states; write one goal for each state", place)
            expression = found.pop()
            if key == "within" and str(raw[key]).strip().endswith("%") and "equals" in values:
                if dimension == dimension_of(""):
                    raise StudyError("a percentage of a pure number is ambiguous; give a plain number", place)
                expression = Expression(dimension, expression.constant * abs(values["equals"]))
            try:
                values[key] = fitted(expression, dimension, raw[key]).constant
            except StudyError as error:
                in_db = expression.dimension == dimension_of("dB") and self.reading.form == "magnitude"
                hint = f", or require {self.reading.source}_db" if in_db else ""
                raise StudyError(error.message + hint, place) from None
            dimension = expression.dimension if dimension is None and expression.constant else dimension
        if not values or (set(values) & {"equals", "within"} and set(values) != {"equals", "within"}):
            raise StudyError(
                "give at_most, at_least or both; or else equals together with within", self.where
            )
        if "equals" in values:
            lower, upper = values["equals"] - values["within"], values["equals"] + values["within"]
        else:
            lower, upper = values.get("at_least", -math.inf), values.get("at_most", math.inf)
        if lower >= upper:
            remedy = "make within positive" if "equals" in values else "put at_least below at_most"
            raise StudyError(f"the limits leave no room; {remedy}", self.where)
        return replace(self, lower=lower, upper=upper, dimension=dimension)

    def label(self) -> str:
        ends = {side: format_quantity(end, self.dimension, 9) for side, end in self.sides().items()}
        if len(ends) == 2:
            return f"{self.reading.text} from {ends['lower']} to {ends['upper']}"
        return f"{self.reading.text} {'at least' if 'lower' in ends else 'at most'} {''.join(ends.values())}"

    def quantity(self) -> str:
        return f"worst {self.reading.text}" if self.reading.over == "frequency" else self.reading.text

    def extremes(self) -> tuple[int, ...]:
        return tuple(sign for side, sign in (("upper", 1), ("lower", -1)) if side in self.sides())

    def list_reductions(self) -> tuple[str, ...]:
        return ("max", "min") if self.reading.is_list else ("max",)

    def value(self, values: Floats, weights: Floats) -> Floats:
        """The sample that comes nearest to breaking the limit, or breaks it most."""
        highest, lowest = values.max(axis=-1), values.min(axis=-1)
        return np.where(self.upper - highest <= lowest - self.lower, highest, lowest)

    def excess(self, values: Floats) -> tuple[Floats, Floats]:
        """How far samples break a limit, as a fraction of it, and the derivative of that by the value.

        A two-sided limit gives two entries per sample. A match is measured as atanh |S11| = ½ ln VSWR and
        a loss by its square root: both grow steadily where |S11| would flatten out at 1.
        """
        reading, scale = self.reading, self.scale
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            ones = np.ones_like(values) / scale
            both = np.concatenate([values - self.upper, self.lower - values], axis=-1) / scale
            return both, np.concatenate([ones, -ones], axis=-1)
        limit, sign = (self.upper, 1.0) if math.isfinite(self.upper) else (self.lower, -1.0)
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

    @property
    def caps_wave(self) -> bool:
        """Whether it is |S| ≤ some bound, in whatever form."""
        form = FORMS.get(self.reading.form)
        return (
            form is not None
            and self.extremes() == ((1,) if form.rising else (-1,))
            and 0 < self.wave_bound < 1
        )

    @property
    def wave_bound(self) -> float:
        """The |S| at a one-sided limit."""
        with np.errstate(all="ignore"):
            return float(FORMS[self.reading.form].inverse(np.float64(next(iter(self.sides().values())))))

    def normalised_violation(self, values: Floats) -> tuple[Floats, Floats]:
        """As `excess`, but on one scale for all limits: 0 on the limit, and −1 where it cannot be better.

        Bounds on waves are compared by ratio, so that equal strains are equal margins in dB.
        """
        excess, slope = self.excess(values)
        if len(self.sides()) == 2:
            factor = 2 * self.scale / (self.upper - self.lower)
            return excess * factor, slope * factor
        if not self.caps_wave:
            return excess, slope
        form = FORMS[self.reading.form]
        magnitude, bound = form.inverse(values), self.wave_bound
        # Beyond the limit, a scale on which a poor design still shows the way: nepers, or ½ ln VSWR.
        if self.reading.source[1] == self.reading.source[2]:
            factor, squeezed = (1 - bound**2) / bound, np.minimum(magnitude, 1 - 1e-9)
            beyond, rate = factor * (np.arctanh(squeezed) - math.atanh(bound)), factor / (1 - squeezed**2)
        else:
            beyond, rate = np.log(magnitude / bound + TINY), 1 / (magnitude + TINY)
        normalised_violation = np.where(magnitude > bound, beyond, magnitude / bound - 1)
        return normalised_violation, np.where(magnitude > bound, rate, 1 / bound) / (
            form.slope(magnitude) + TINY
        )

    def warnings(self) -> list[str]:
        (least, most), sides = self.reading.passive_range, self.sides()
        cannot_meet = self.lower >= most or self.upper <= least
        if not cannot_meet and (self.lower > least or self.upper < most):
            return []
        remedy = "check its value and unit"
        if self.reading.unit == "dB" and len(sides) == 1 and (end := next(iter(sides.values()))):
            sense = "positive" if least == 0 else "negative"
            remedy = (
                f"{self.reading.text} is {sense}, so did you mean {format_quantity(-end, self.dimension, 9)}?"
            )
        elif self.reading.form == "magnitude" and min(sides.values()) < 0:
            remedy = f"for a limit in dB, require {self.reading.source}_db"
        fault = "only an ideal part, if any, can meet" if cannot_meet else "no passive part can break"
        return [f"{self.name}: {fault} this limit; {remedy}"]

    def _limits_loss(self) -> bool:
        """Whether it asks that power gets through the part, which any loss would work against."""
        form, source = FORMS.get(self.reading.form), self.reading.source
        if form is None:
            return source == "transmittance" and self.lower > 0
        return source[1] != source[2] and 0 < form.inverse(self.lower if form.rising else self.upper) < 1

    def judged(
        self, result: GoalResult, checks: Checks, findings: Sequence[Finding]
    ) -> tuple[GoalResult, float]:
        assert result.value is not None
        margin = min(self.upper - result.value, result.value - self.lower)
        broken = float(self.excess(np.array([result.value]))[0].max()) - ROUNDING
        is_settled = all(finding.settled for finding in findings)
        doubt = 0.0 if checks.sound else 10 * checks.error_estimate + (0 if is_settled else 0.01)
        shown, error = format_quantity(margin, self.dimension, 3), result.error_estimate or 0.0
        if -doubt < broken <= 0:
            checks.warn(f"{self.name}: a margin of {shown} is too thin to trust from an unconverged solve")
        elif abs(margin) < error and error > _NOTABLE_ERROR * self.scale:
            estimate = format_quantity(error, self.dimension, 2)
            checks.warn(f"{self.name}: its margin of {shown} is within its error estimate of {estimate}")
        if self._limits_loss() and not any(finding.has_loss for finding in findings):
            checks.warn(
                f"{self.name}: this model has no loss, so the value is mismatch alone and a real part will "
                "lose more; give the materials' losses, such as tan_delta or conductivity"
            )
        elif self.reading.is_share and result.value == 0 and self.upper < 1:
            checks.warn(f"{self.name}: this model has no such loss; give tan_delta or conductivity")
        violation = min(broken, UNRELIABLE) if broken > 0 else broken / self.margin_aim
        return replace(result, met=result.met and broken <= -doubt, margin=margin), violation


def worst_normalised_violation(goals: Sequence[Goal], values: Sequence[float | None]) -> float:
    """That of the limit with the least margin, from each goal's value."""
    pairs = zip(goals, np.array(values, dtype=float)[:, None], strict=True)
    with np.errstate(all="ignore"):
        strains = [
            goal.normalised_violation(value)[0].max() for goal, value in pairs if isinstance(goal, Limit)
        ]
    return float(np.nan_to_num(np.max([-1.0, *strains]), nan=math.inf))
