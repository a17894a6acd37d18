"""Arithmetic on measures, such as `s21_db - s31_db`: reads it, checks its units, and evaluates it.

Each measure in the text becomes a column of an `Expression`. A sum or a difference of phases is wrapped to
±180° where it stands, so `abs(s21_phase - s31_phase - 90 deg)` is the distance on the circle.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...forward.core.batch import Solution
from ...forward.core.device import Device
from ...forward.core.spec import Array, Floats
from ..errors import StudyError, Where, errors_at, short_repr
from ..parsing import units
from ..parsing.expressions import FUNCTIONS, MAX_LENGTH, NAME, Expression, Parser, combine
from ..parsing.scope import Scope
from ..solver_traits import traits_of
from .measures import GoalMeasure, read_measure, real_samples

_INDICES = r"(?:\.\d+|\[\d+(?:, ?\d+)*\])*"
# A name that is neither a function nor `pi`.
_OPERAND = rf"(?!(?:{'|'.join(FUNCTIONS)}) ?\(|pi\b){NAME}"


class _UnreadableError(StudyError):
    """The text is not arithmetic. It may still be the name of an output of the user's own model."""


def names_in(text: str) -> set[str]:
    """The names in arithmetic, without its functions and the units of its numbers."""
    quantity = rf"(?<!\w){units.NUMERAL} ?(?:{NAME})?"
    return set(re.findall(rf"(?<!\w){_OPERAND}", re.sub(quantity, " ", text[:MAX_LENGTH])))


def _is_phase(expression: Expression) -> bool:
    """Whether the expression is a phase or a whole multiple of one, and so is known only to whole turns."""
    if expression.operator == "*":
        first, second = expression.operands
        pairs = ((first, second), (second, first))
        return any(_is_phase(phase) and factor.constant.is_integer() for phase, factor in pairs)
    return expression.operator == "wrap"


class _MeasureParser(Parser):
    """Reads names as measures, which it collects in `operands`, or as the study's fixed variables."""

    def __init__(self, text: str, device: Device, spectral: bool, scope: Scope) -> None:
        super().__init__(text, scope)
        self.device, self.spectral, self.scope = device, spectral, scope
        self.operands: list[GoalMeasure] = []

    def syntax_error(self) -> StudyError:
        rest = self.text[self.position :].strip() or "its end"
        return _UnreadableError(
            f"cannot read {short_repr(self.text)} from {short_repr(rest)}; "
            f"write arithmetic such as s21_db - s31_db, with + - * / ^ and {', '.join(FUNCTIONS)}"
        )

    def unit(self) -> units.Scale | None:
        try:
            return super().unit()
        except StudyError as error:
            raise _UnreadableError(error.message) from None

    def atom(self) -> Expression:
        if self.take(rf"{_OPERAND}(?= ?\()"):
            raise self.syntax_error()
        name = self.take(_OPERAND + _INDICES)
        if name is None:
            return super().atom()
        if name in self.known and name not in self.device.measures():
            if (fixed := self.scope.lookup(name)).columns:
                raise StudyError(
                    f"arithmetic that mixes measures with a free variable such as {name!r} is not supported; "
                    "give the variable a goal of its own"
                )
            return fixed
        measure = read_measure(name, self.device, self.spectral, ())
        if measure not in self.operands:
            self.operands.append(measure)
        column = Expression.of_column(self.operands.index(measure), units.dimension_of(measure.unit))
        column = replace(column, angle_power=measure.unit == "rad")
        return combine("wrap", column) if measure.form == "phase" else column

    def combine(self, operator: str, *operands: Expression) -> Expression:
        is_sum = operator in ("+", "-")
        known = {e.angle_power for e in operands if e.dimension is not None and e.constant != 0}
        if is_sum and len(known) > 1:
            raise StudyError(
                "cannot add an angle and another quantity; give each angle its unit, as in 90 deg"
            )
        result = combine(operator, *operands)
        is_negation = operator == "*" and operands[0].constant == -1
        if result.columns and (is_sum or is_negation) and all(_is_phase(e) for e in operands if e.columns):
            return combine("wrap", result)
        return result


def read_goal_measure(raw: Any, device: Device, spectral: bool, where: Where, scope: Scope) -> GoalMeasure:
    """Read a measure's name or arithmetic on measures. The other arguments are those of `read_measure`."""
    text = units.normalise_text(raw) if isinstance(raw, str) else ""
    if not re.search(r"[-+*/^(]", text) or raw in device.measures():
        return read_measure(raw, device, spectral, where)
    if len(text) > MAX_LENGTH:
        raise StudyError(f"longer than the limit of {MAX_LENGTH} characters; shorten it", where)
    parser = _MeasureParser(text, device, spectral, scope)
    with errors_at(where):
        try:
            expression = parser.parse()
        except _UnreadableError:
            # The user's own model may have an output with a name like `gain (dBi)` or `2nd-harmonic`.
            if traits_of(device).is_opaque and not re.search(r" [-+*/]( |$)", text):
                return read_measure(raw, device, spectral, where)
            raise
        return _arithmetic_measure(raw.strip(), expression, parser.operands)


def _arithmetic_measure(text: str, expression: Expression, operands: list[GoalMeasure]) -> GoalMeasure:
    ranges = {operand.over for operand in operands}
    if not ranges:
        raise StudyError(f"{short_repr(text)} holds no measure; name one, as in s21_db - s31_db")
    if ranges >= {"frequency", "band"}:
        raise StudyError(
            "arithmetic that mixes a curve over frequency with a measure found within a band is not "
            "supported; write a goal for each"
        )
    symbols = (symbol for symbol in ("", "dB", "s") if units.dimension_of(symbol) == expression.dimension)
    unit = next(symbols, "SI")
    return GoalMeasure(
        text,
        source="",
        form="arithmetic",
        unit="rad" if unit == "" and expression.angle_power == 1 else unit,
        over=next(over for over in ("frequency", "band", "device") if over in ranges),
        is_list=any(operand.is_list for operand in operands),
        operands=tuple(operands),
        expression=expression,
        centre=0.0 if expression.operator == "wrap" else None,
    )


def operand_values(measure: GoalMeasure, values: Mapping[str, Array]) -> Floats:
    """The operands' real values, as (designs, frequencies or 1, entries, operands).

    Raises ValueError if two operands are lists of different lengths.
    """
    columns = [real_samples(each, each.pick(values[each.key]), None)[0] for each in measure.operands]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def add_arithmetic(solution: Solution, measure: GoalMeasure, designs: int) -> None:
    """Add the measure's values to a solution that holds its operands, and by the chain rule its Jacobian."""
    assert measure.expression is not None
    try:
        points = operand_values(measure, solution.values)
    except ValueError:
        reason = f"the lists in {measure.text} differ in length; give each an index"
        solution.failures = dict.fromkeys(range(designs), reason) | solution.failures
        return
    # A solver's output has an axis of frequencies or of entries only if it needs one.
    axes = np.s_[
        :, slice(None) if measure.over == "frequency" else 0, 0 if points.shape[2] == 1 else slice(None)
    ]
    solution.values[measure.key] = measure.expression(points)[axes]
    if not all(each.key in solution.derivatives for each in measure.operands):
        return
    terms = []
    for column, each in enumerate(measure.operands):
        picked = each.pick(solution.values[each.key]), each.pick(solution.derivatives[each.key], trailing=1)
        terms.append(
            measure.expression.derivative(points, column)[..., None] * real_samples(each, *picked)[1]
        )
    solution.derivatives[measure.key] = np.sum(terms, axis=0)[axes]
