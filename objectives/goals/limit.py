"""The goal `require`: a limit (constraint) that must hold at every frequency that the goal names.

A search sees a limit through one of two constraint functions, both 0 on the limit and positive where it is
broken. `excess` is the violation relative to the limit's size, and ranks the trials. `normalised_violation`
puts all limits on one scale, so that design centring can compare their margins.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...forward.core.device import Device
from ...forward.core.spec import Floats
from ..errors import StudyError, checks_keywords
from ..parsing.documents import Value
from ..parsing.expressions import Expression, read_constant, with_dimension, wrap_angle
from ..parsing.scope import Scope
from ..parsing.units import Dimension, as_written, dimension_of, format_quantity
from .goal import UNRELIABLE, Goal, GoalResult, GoalSpec, StateResult, Term
from .limit_units import check_limit_unit
from .measures import FORMS, TINY, wave_measure
from .verification_solver import AccuracyChecks

# A search aims to meet each limit by this fraction of the limit's size.
MARGIN = 0.05
# A value that misses its limit by only this fraction, which is rounding error, meets it.
ROUNDING = 1e-12
# A design on its limit is always within its error estimate of it, so warn only if that estimate exceeds this
# fraction of the limit.
_NOTABLE_ERROR = 1e-3


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Require(GoalSpec):
    """A limit on a measure, which must hold at every frequency named.

    Give `at_most`, `at_least` or both; or `equals` together with `within`; or `ripple`. Each is a number in
    the measure's SI unit (in dB for a measure in dB, and in radians for a phase), or text with a unit, such
    as "20 dB".

    measure: a measure of the device such as "return_loss", arithmetic on measures such as "s21_db - s31_db",
        a design variable's name, or a field's path.
    band: the two ends of a continuous band, in Hz or as text such as "14 GHz".
    at: single frequencies, in Hz or as text, or a LinearSweep, instead of a band.
    states: the names of the states in which the limit applies. The default is all of them.
    name: the goal's name in results. The default describes the limit.
    at_most, at_least: the upper and the lower limit.
    equals, within: a target value and the deviation allowed on either side. For a measure with a unit,
        `within` may be a percentage of `equals`, such as "1%".
    ripple: the most that the measure may vary over the frequencies, peak to peak, in any one state.
    """

    at_most: Value | None = None
    at_least: Value | None = None
    equals: Value | None = None
    within: Value | None = None
    ripple: Value | None = None


class LimitTerm(Term):
    """A limit's samples for a batch, with their `Limit.excess` and its Jacobian."""

    goal: "Limit"

    @cached_property
    def _excess(self) -> tuple[Floats, Floats]:
        return self.goal.excess(self.values)

    @property
    def excess(self) -> Floats:
        return self._excess[0]

    @cached_property
    def excess_jacobian(self) -> Floats:
        return self.chain_rule(self._excess[1])

    def chain_rule(self, by_value: Floats) -> Floats:
        """Apply the chain rule: turn derivatives by each sample's value into derivatives by the variables.

        `by_value` has two entries for each sample if the limit is two-sided.
        """
        return np.tile(self.value_jacobian, by_value.shape[1] // self.values.shape[1]) * by_value[:, None]


@dataclass(frozen=True)
class Limit(Goal):
    """The constraint lower ≤ measure ≤ upper, in SI units. A side without a limit is infinite."""

    lower: float = -math.inf
    upper: float = math.inf

    kind, is_limit = "require", True
    keys = dict.fromkeys(("at_most", "at_least", "equals", "within", "ripple"), "Quantity")
    term = LimitTerm

    @property
    def scale(self) -> float:
        """The size of the limit, by which violations are divided. It is 1 for a limit of 0."""
        return max(map(abs, self.bounds().values())) or 1.0

    @property
    def target_margin(self) -> float:
        """How far below 0 a search aims to bring `excess`: at most to the centre of a two-sided limit."""
        return min(MARGIN, (self.upper - self.lower) / 2 / self.scale)

    def bounds(self) -> dict[str, float]:
        return {
            side: end for side, end in (("lower", self.lower), ("upper", self.upper)) if math.isfinite(end)
        }

    def _read_values(
        self, raw: Mapping[str, Any], scopes: Sequence[Scope]
    ) -> tuple[dict[str, float], Dimension | None]:
        """Read the limit's keys in SI units. If the measure's dimension is unknown, their units give it."""
        values: dict[str, float] = {}
        dimension = self.dimension
        for key in (key for key in ("at_least", "at_most", "equals", "within", "ripple") if key in raw):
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
                check_limit_unit(self.measure.curve, expression, raw[key])
                values[key] = with_dimension(expression, dimension, raw[key]).constant
            except StudyError as error:
                wave = wave_measure(self.measure.curve.source) if self.measure.curve.unit != "dB" else None
                in_db = expression.dimension == dimension_of("dB") and not self.measure.needs_phase
                hint = f", or require {wave.source}_db" if wave and in_db else ""
                raise StudyError(error.message + hint, place) from None
            dimension = expression.dimension if dimension is None and expression.constant else dimension
        for key in reversed(values):
            dimension = as_written(dimension, raw[key])
        return values, dimension

    def read_own_keys(self, raw: Mapping[str, Any], device: Device, scopes: Sequence[Scope]) -> Self:
        values, dimension = self._read_values(raw, scopes)
        if not values or (set(values) & {"equals", "within"} and set(values) != {"equals", "within"}):
            raise StudyError(
                "give at_most, at_least or both; or else equals together with within, or ripple", self.where
            )
        if "equals" in values:
            lower, upper = values["equals"] - values["within"], values["equals"] + values["within"]
        else:
            lower, upper = values.get("at_least", -math.inf), values.get("at_most", math.inf)
        if lower >= upper:
            remedy = "make within positive" if "equals" in values else "put at_least below at_most"
            raise StudyError(f"the limits leave no room; {remedy}", self.where)
        measure = self.measure
        if measure.centre is not None:
            self._check_radians(raw, values)
        if measure.centre is not None and math.isfinite(upper - lower):
            # A phase is compared on the circle, so −179° lies within 5° of 180°.
            measure = replace(measure, centre=(lower + upper) / 2)
        return replace(self, lower=lower, upper=upper, dimension=dimension, measure=measure)

    def _check_radians(self, raw: Mapping[str, Any], values: Mapping[str, float]) -> None:
        """Refuse a script's number that is too large for a wrapped phase in radians, so must be degrees."""
        for key, value in values.items():
            largest = math.pi if key == "within" else 2 * math.pi
            if str(raw[key]).endswith(" SI") and abs(value) > largest:
                raise StudyError(
                    f"a number is in radians, so this is {math.degrees(value):.4g} deg; did you mean "
                    f"'{value:g} deg'?",
                    (*self.where, key),
                )

    def label(self) -> str:
        ends = {side: format_quantity(end, self.dimension, 9) for side, end in self.bounds().items()}
        if len(ends) == 2:
            return f"{self.measure.text} from {ends['lower']} to {ends['upper']}"
        return f"{self.measure.text} {'at least' if 'lower' in ends else 'at most'} {''.join(ends.values())}"

    def quantity(self) -> str:
        return f"worst {self.measure.text}" if self.measure.over == "frequency" else self.measure.text

    def extreme_signs(self) -> tuple[int, ...]:
        return tuple(sign for side, sign in (("upper", 1), ("lower", -1)) if side in self.bounds())

    def list_reductions(self) -> tuple[str, ...]:
        return ("max", "min") if self.measure.is_list else ("max",)

    def value(self, values: Floats, weights: Floats) -> Floats:
        """Return the worst sample: the one with the smallest margin, or the largest violation."""
        highest, lowest = values.max(axis=-1), values.min(axis=-1)
        return np.where(self.upper - highest <= lowest - self.lower, highest, lowest)

    def excess(self, values: Floats) -> tuple[Floats, Floats]:
        """Return each sample's violation as a fraction of the limit, and its derivative by the sample.

        A two-sided limit gives two entries for each sample. Two kinds of limit are transformed, so that the
        violation keeps growing steadily for a very poor design. An upper limit on a reflection uses atanh
        |S11| = ½ ln VSWR, since |S11| flattens out at 1. A limit on insertion loss uses the square root of
        the loss.
        """
        if len(self.bounds()) == 2:
            ones = np.ones_like(values) / self.scale
            both = np.concatenate([values - self.upper, self.lower - values], axis=-1) / self.scale
            return both, np.concatenate([ones, -ones], axis=-1)
        limit, sign = (self.upper, 1.0) if math.isfinite(self.upper) else (self.lower, -1.0)
        form = FORMS.get(self.measure.form)
        # A limit of thousands of dB would overflow the inverse.
        bound = form.inverse(limit) if form and abs(limit) < 3000 else 0.0
        if form and 0 < bound < 0.999:
            caps_magnitude = form.rising == (sign > 0)
            if caps_magnitude and self.measure.is_reflection:
                magnitude = form.inverse(values)
                clipped, size = np.minimum(magnitude, 1.0) * (1 - 1e-9), math.atanh(bound * (1 - 1e-9))
                with np.errstate(divide="ignore"):
                    derivative = 1 / (
                        size * (1 - clipped**2) * np.maximum(np.abs(form.derivative(magnitude)), TINY)
                    )
                return np.arctanh(clipped) / size - 1, sign * derivative
            if not caps_magnitude and not self.measure.is_reflection:
                magnitude = form.inverse(values)
                # The loss over the allowed loss. The offset keeps the root's derivative finite at zero loss.
                ratio = np.maximum(np.log(magnitude + TINY) / math.log(bound), -0.005)
                root = np.sqrt(ratio + 0.01)
                derivative = 1 / (
                    root * math.log(bound) * (magnitude + TINY) * (form.derivative(magnitude) + TINY)
                )
                return 2 * (root - math.sqrt(1.01)), derivative
        return sign * (values - limit) / self.scale, np.full_like(values, sign / self.scale)

    @property
    def is_magnitude_bound(self) -> bool:
        """Whether the limit amounts to |S| ≤ a bound between 0 and 1, whatever form it is written in."""
        form = FORMS.get(self.measure.form)
        return (
            form is not None
            and self.extreme_signs() == ((1,) if form.rising else (-1,))
            and 0 < self.magnitude_bound < 1
        )

    @property
    def magnitude_bound(self) -> float:
        """The value of |S| on a one-sided limit."""
        with np.errstate(all="ignore"):
            return float(FORMS[self.measure.form].inverse(np.float64(next(iter(self.bounds().values())))))

    def normalised_violation(self, values: Floats) -> tuple[Floats, Floats]:
        """Like `excess`, but on a scale that all limits share: 0 on the limit, and −1 at the best value.

        A bound on |S| that holds gives |S|/bound − 1, so equal values mean equal margins in dB.
        """
        excess, derivative = self.excess(values)
        if len(self.bounds()) == 2:
            factor = 2 * self.scale / (self.upper - self.lower)
            return excess * factor, derivative * factor
        if not self.is_magnitude_bound:
            return excess, derivative
        form = FORMS[self.measure.form]
        magnitude, bound = form.inverse(values), self.magnitude_bound
        # Beyond the limit, use ½ ln VSWR or nepers, on which even a poor design has a useful gradient.
        if self.measure.is_reflection:
            factor, clipped = (1 - bound**2) / bound, np.minimum(magnitude, 1 - 1e-9)
            beyond, rate = factor * (np.arctanh(clipped) - math.atanh(bound)), factor / (1 - clipped**2)
        else:
            beyond, rate = np.log(magnitude / bound + TINY), 1 / (magnitude + TINY)
        derivative = np.where(magnitude > bound, rate, 1 / bound) / (form.derivative(magnitude) + TINY)
        return np.where(magnitude > bound, beyond, magnitude / bound - 1), derivative

    def warnings(self) -> list[str]:
        """Warn of a limit that no passive part can meet, or none can break, as after a wrong sign."""
        (lowest, highest), sides = self.measure.passive_range, self.bounds()
        if (centre := self.measure.centre) is not None and self.measure.form != "ripple":
            lowest, highest = centre - math.pi, centre + math.pi
        cannot_meet = self.lower >= highest or self.upper <= lowest
        if not cannot_meet and (self.lower > lowest or self.upper < highest):
            return []
        remedy = "check its value and unit"
        if self.measure.unit == "dB" and len(sides) == 1 and (end := next(iter(sides.values()))):
            sense = "positive" if lowest == 0 else "negative"
            remedy = (
                f"{self.measure.text} is {sense}, so did you mean {format_quantity(-end, self.dimension, 9)}?"
            )
        elif self.measure.form == "magnitude" and min(sides.values()) < 0:
            remedy = f"for a limit in dB, require {self.measure.source}_db"
        fault = "only an ideal part, if any, can meet" if cannot_meet else "no passive part can break"
        return [f"{self.name}: {fault} this limit; {remedy}"]

    def _requires_transmission(self) -> bool:
        """Whether the limit requires power to pass through the part, so that any loss works against it."""
        form = FORMS.get(self.measure.form)
        if form is None:
            return self.measure.source == "transmittance" and self.lower > 0
        return (
            not self.measure.is_reflection and 0 < form.inverse(self.lower if form.rising else self.upper) < 1
        )

    def judge(
        self, result: GoalResult, checks: AccuracyChecks, state_results: Sequence[StateResult]
    ) -> tuple[GoalResult, float]:
        assert result.value is not None
        margin = min(self.upper - result.value, result.value - self.lower)
        excess = float(self.excess(np.array([result.value]))[0].max()) - ROUNDING
        # After an unconverged solve, the limit counts as met only with a margin that covers the uncertainty.
        grid_error = 0 if all(state_result.settled for state_result in state_results) else 0.01
        uncertainty = 0.0 if checks.is_trusted else 10 * checks.error_estimate + grid_error
        margin_text, error = format_quantity(margin, self.dimension, 3), result.error_estimate or 0.0
        if -uncertainty < excess <= 0:
            checks.warn(
                f"{self.name}: a margin of {margin_text} is too thin to trust from an unconverged solve"
            )
        elif abs(margin) < error and error > _NOTABLE_ERROR * self.scale:
            estimate = format_quantity(error, self.dimension, 2)
            checks.warn(
                f"{self.name}: its margin of {margin_text} is within its error estimate of {estimate}"
            )
        if self._requires_transmission() and not any(state_result.has_loss for state_result in state_results):
            checks.warn(
                f"{self.name}: this model has no loss, so the value is mismatch alone and a real part will "
                "lose more; give the materials' losses, such as tan_delta or conductivity"
            )
        elif self.measure.is_share and result.value == 0 and self.upper < 1:
            checks.warn(f"{self.name}: this model has no such loss; give tan_delta or conductivity")
        if self.measure.centre and -math.pi <= self.lower and self.upper <= math.pi:
            result = replace(result, value=float(wrap_angle(result.value)))
        violation = min(excess, UNRELIABLE) if excess > 0 else excess / self.target_margin
        return replace(result, met=result.met and excess <= -uncertainty, margin=margin), violation


def worst_normalised_violation(goals: Sequence[Goal], values: Sequence[float | None]) -> float:
    """Return the largest normalised violation among the limits, given each goal's value.

    It is −1 if there are no limits, and infinite if a limit has no value.
    """
    pairs = zip(goals, np.array(values, dtype=float)[:, None], strict=True)
    with np.errstate(all="ignore"):
        violations = [
            goal.normalised_violation(value)[0].max() for goal, value in pairs if isinstance(goal, Limit)
        ]
    return float(np.nan_to_num(np.max([-1.0, *violations]), nan=math.inf))
