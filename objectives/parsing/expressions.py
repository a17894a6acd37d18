"""Parses arithmetic such as `10 mm - s/2`, checks its units, and evaluates it for a batch of points.

A recursive-descent parser builds a tree of `Expression` nodes. Each node knows its physical dimension, so a
wrong unit is found while the study is read. Operations on constants are evaluated at once. Python's `eval` is
never used.
"""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Protocol

import numpy as np

from ...forward.core.constants import MU0
from ...forward.core.spec import Array, complex_error_message
from ..errors import StudyError, Where, errors_at, short_repr, suggestion
from . import units
from .units import PURE, Dimension

# These limits bound the time and the recursion depth that one expression can take.
MAX_LENGTH = 1000
MAX_NESTING = 100
MAX_OPERATIONS = 5000


def wrap_angle(angle: Any, centre: float = 0.0) -> Any:
    """Add whole turns to an angle in radians, so that it lies above centre − π and at most at centre + π."""
    return angle - 2 * np.pi * np.ceil((np.real(angle) - centre) / (2 * np.pi) - 0.5)


def _absolute(value: Any) -> Any:
    """|value|, written so that it passes on the imaginary part of a complex step."""
    return np.where(np.real(value) < 0, -value, value)


_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "abs": _absolute, "wrap": wrap_angle,
}  # fmt: skip
FUNCTIONS = ("sqrt", "sin", "cos", "tan", "abs")
NAME = r"[^\W\d]\w*"


@dataclass(frozen=True)
class Expression:
    """A node of an expression tree. Calling it with points (..., variables) gives its values in SI units.

    A node is one of four things: a `constant`; the design variable in one `column` of the points; a lookup in
    `table` by the index in that column; or an `operator` applied to `operands`.

    dimension: the physical dimension, or None if the value fits any field.
    columns: all the columns on which the value depends.
    size, depth: the number of nodes and of levels in the tree.
    angle_power: 1 for an angle and 0 for any other quantity, which `dimension` cannot tell apart.
    """

    dimension: Dimension | None
    constant: float = math.nan
    column: int | None = None
    table: tuple[float, ...] = ()
    operator: str = ""
    operands: tuple["Expression", ...] = ()
    columns: frozenset[int] = field(default=frozenset())
    size: int = 1
    depth: int = 1
    angle_power: float = field(default=0, compare=False)

    @classmethod
    def of_column(
        cls, column: int, dimension: Dimension | None, table: tuple[float, ...] = ()
    ) -> "Expression":
        return cls(dimension, column=column, table=table, columns=frozenset({column}))

    @property
    def is_variable(self) -> bool:
        """Whether the expression is just one design variable, with no arithmetic."""
        return self.column is not None and not self.table

    def __call__(self, points: Array) -> Any:
        if self.operator:
            with np.errstate(all="ignore"):
                return _OPERATORS[self.operator](*(operand(points) for operand in self.operands))
        if self.column is None:
            return self.constant
        values = points[..., self.column]
        return np.take(self.table, values.real.astype(int)) if self.table else values

    def derivative(self, points: Array, column: int) -> Array:
        """Differentiate by one column with the complex-step method, which is exact to rounding error."""
        if self.operator == "+" and column in self.columns:
            # A position along a row of parts is a long sum. Skip the terms that do not depend on the column.
            first, *rest = (
                each.derivative(points, column) for each in self.operands if column in each.columns
            )
            return first + rest[0] if rest else first
        perturbed = points.astype(complex)
        perturbed[..., column] += 1e-60j
        return np.imag(self(perturbed)) * 1e60


def combine(operator: str, *operands: Expression) -> Expression:
    """Apply an operator or function to expressions. If they are all constants, so is the result."""
    result = Expression(
        _result_dimension(operator, operands),
        operator=operator,
        operands=operands,
        columns=frozenset().union(*(operand.columns for operand in operands)),
        size=1 + sum(operand.size for operand in operands),
        depth=1 + max(operand.depth for operand in operands),
        angle_power=_angle_power(operator, operands),
    )
    if result.size > MAX_OPERATIONS or result.depth > 2 * MAX_NESTING:
        raise StudyError("the arithmetic is too long once its names are filled in; simplify it")
    if result.columns:
        return result
    return Expression(result.dimension, float(result(np.empty(0))), angle_power=result.angle_power)


def _angle_power(operator: str, operands: tuple[Expression, ...]) -> float:
    first, last = operands[0].angle_power, operands[-1].angle_power
    powers = {"*": first + last, "/": first - last, "sqrt": first / 2, "sin": 0, "cos": 0, "tan": 0}
    if operator == "^":
        return first and first * operands[1].constant
    return powers.get(operator, first or last)


def _result_dimension(operator: str, operands: tuple[Expression, ...]) -> Dimension | None:
    """Return the dimension of an operation's result, or raise if the operands' units do not suit it."""
    first, last = operands[0].dimension, operands[-1].dimension
    if operator in "+-":
        # A constant 0 needs no unit, so it can be added to anything.
        known = {e.dimension for e in operands if e.dimension is not None and e.constant != 0}
        if len(known) > 1:
            raise StudyError(f"cannot add {_describe(first)} and {_describe(last)}; give each term its unit")
        if known:
            return known.pop()
        return None if first is None or last is None else max(first, last)
    if operator in "*/":
        return units.product(first, last, 1 if operator == "*" else -1)
    if operator in ("abs", "wrap"):
        return first
    if operator == "sqrt":
        return units.product(PURE, first, 0.5)
    if last not in (PURE, None) or (operator == "^" and operands[1].columns and first not in (PURE, None)):
        raise StudyError("an exponent or an angle must be a pure number; remove its unit")
    if operator == "^" and not operands[1].columns:
        return units.product(PURE, first, operands[1].constant)
    return PURE


def _describe(dimension: Dimension | None) -> str:
    symbol = units.customary_unit(dimension)[0]
    return f"a quantity in {symbol}" if symbol else "a number without a unit"


class Names(Protocol):
    """The names that an expression may use. `Scope` implements this."""

    def known(self) -> Collection[str]: ...
    def lookup(self, name: str) -> Expression: ...


class Parser:
    """A recursive-descent parser with one method for each rule of this grammar.

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = ("+" | "-") signed | atom [("^" | "**") signed]
    atom    = numeral [unit] | name | [function] "(" sum ")"
    """

    def __init__(self, text: str, names: Names | None) -> None:
        self.text, self.position, self.names, self.nesting = text, 0, names, 0
        self.known = names.known() if names else ()

    def take(self, pattern: str) -> str | None:
        """Consume and return the text that matches `pattern` at the current position, if any does."""
        match = re.compile(rf" ?({pattern})").match(self.text, self.position)
        if match is None:
            return None
        self.position = match.end()
        return match[1]

    def combine(self, operator: str, *operands: Expression) -> Expression:
        return combine(operator, *operands)

    def syntax_error(self) -> StudyError:
        return StudyError(
            f"cannot read {short_repr(self.text)} "
            f"from {short_repr(self.text[self.position :].strip() or 'its end')}; "
            "write a number with its unit, or arithmetic such as 10 mm - s/2"
        )

    def parse(self) -> Expression:
        result = self.sum()
        if self.position < len(self.text):
            raise self.syntax_error()
        return result

    def sum(self) -> Expression:
        result = self.product()
        while operator := self.take(r"[+-]"):
            result = self.combine(operator, result, self.product())
        return result

    def product(self) -> Expression:
        result = self.signed()
        while operator := self.take(r"\*(?!\*)|/"):
            result = self.combine(operator, result, self.signed())
        return result

    def signed(self) -> Expression:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise StudyError(f"the arithmetic nests deeper than {MAX_NESTING}; simplify it")
        if sign := self.take(r"[+-]"):
            result = self.combine("*", Expression(PURE, float(sign + "1")), self.signed())
        else:
            result = self.atom()
            if self.take(r"\^|\*\*"):
                result = self.combine("^", result, self.signed())
        self.nesting -= 1
        return result

    def atom(self) -> Expression:
        if numeral := self.take(units.NUMERAL):
            start, number, scale = self.position, units.read_numeral(numeral), self.unit()
            if scale is None:
                return _pure_number(number)
            is_angle = units.is_angle_unit(self.text[start : self.position])
            return Expression(scale.dimension, float(number * scale.factor), angle_power=is_angle)
        name = self.take(NAME)
        if name is not None and self.names and name in self.known:
            return self.names.lookup(name)
        if name == "pi":
            return _pure_number(math.pi)
        if name is not None and name not in FUNCTIONS:
            if name.lower() in ("nan", "inf", "infinity"):
                raise StudyError(f"{name} is not a finite number; give a finite one")
            remedy = (
                suggestion(name, self.known) if self.known else "give a number, or list it under variables"
            )
            raise StudyError(f"unknown name {name!r}; {remedy}")
        if not self.take(r"\("):
            raise self.syntax_error()
        inner = self.sum()
        if not self.take(r"\)"):
            raise self.syntax_error()
        return self.combine(name, inner) if name else inner

    def unit(self) -> units.Scale | None:
        """Read the unit after a numeral. It continues past `/` or `*` if another unit follows."""
        start = self.position
        symbol = self.take(rf"(?:{units.SYMBOL})\w*")
        if symbol is None:
            return None
        scale = units.find_unit(symbol)
        if symbol in self.known and self.names:
            if scale is None or self.names.lookup(symbol).dimension == scale.dimension:
                raise StudyError(f"{symbol!r} is a variable here; write * between it and the number")
        elif scale is None:
            raise units.unknown_unit(symbol)
        self.take(r"\^-?\d(?![\d.])")
        while True:
            end = self.position
            more = self.take(rf"[*/] ?(?:{NAME})(?:\^-?\d(?![\d.]))?")
            word = re.sub(r"^[*/] ?|\^.*", "", more or "")
            if (
                not more
                or word in self.known
                or units.read_unit(self.text[start : self.position].strip()) is None
            ):
                self.position = end
                return units.read_unit(self.text[start:end].strip())


def _pure_number(number: Any) -> Expression:
    return Expression(PURE, float(number))


def _plain_quantity(text: str, expected: Dimension | None, names: Names | None) -> Expression | None:
    """Read `text` as one number with one unit, which may be compound, such as `4 mPa*s`.

    Returns None if the text has another form, or if a name in the unit could mean a variable instead.
    """
    match = re.fullmatch(rf"([+-]?) ?({units.NUMERAL}) ?(.*)", text)
    scale = units.read_unit(match[3]) if match else None
    if match is None or scale is None:
        return None
    symbols = re.findall(NAME, match[3])
    if (
        names
        and any(w in names.known() for w in symbols)
        and (len(symbols) == 1 or scale.dimension != expected)
    ):
        return None
    value = float(units.read_numeral(match[2]) * scale.factor) * int(match[1] + "1")
    return Expression(scale.dimension, value, angle_power=units.is_angle_unit(match[3]))


# Recognises a complex number such as `4 - 0.1j`, so that it can be refused with a specific message.
_IMAGINARY = re.compile(r"[\d.] ?\*? ?[ij](?![\w/])|[+-] ?[ij] ?\*? ?\.?\d")


def read_expression(raw: Any, unit: str, where: Where, names: Names | None = None) -> Expression:
    """Read a study's value for a field in the SI unit `unit`; `SI` accepts any dimension."""
    expected = units.dimension_of(unit)
    with errors_at(where):
        if isinstance(raw, Real) and not isinstance(raw, bool):
            expression = _pure_number(math.inf if abs(raw) > 1e308 else raw)  # type: ignore[operator]
        elif not isinstance(raw, str) or not raw.strip():
            found = "nothing" if raw in (None, "") else short_repr(raw)
            raise StudyError(f"found {found}; write a number{_unit_example(expected)}")
        elif len(raw) > MAX_LENGTH:
            raise StudyError(f"longer than the limit of {MAX_LENGTH} characters; shorten it")
        else:
            text = units.normalise_text(raw)
            if _IMAGINARY.search(text) and not (names and {*re.findall(NAME, text)} & {*names.known()}):
                name = "eps_r" if "eps_r" in where else "this value"
                raise StudyError(f"found {short_repr(raw)}; {complex_error_message(name)}")
            expression = _plain_quantity(text, expected, names) or Parser(text, names).parse()
        if not expression.columns and not math.isfinite(expression.constant):
            raise StudyError(f"{short_repr(raw)} is not a finite number (NaN or infinite); give a finite one")
        return with_dimension(expression, expected, raw)


def _unit_example(expected: Dimension | None, number: Any = 3.2) -> str:
    symbol = units.customary_unit(expected)[0]
    return f" with a unit, such as {number} {symbol}" if symbol else ""


def with_dimension(expression: Expression, expected: Dimension | None, raw: Any) -> Expression:
    """Give the expression the expected dimension, or raise an error that says how its unit is wrong.

    `raw` is the value as the user wrote it, for the message.
    """
    found = expression.dimension
    if expected is None or found == expected:
        return expression
    if found is None or (found == PURE and expression.constant == 0):
        return replace(expression, dimension=expected)
    if (found, expected) == (units.dimension_of("T"), units.dimension_of("A/m")):
        # Gauss and tesla give a magnetisation as μ₀M and a field as μ₀H.
        return replace(combine("/", expression, _pure_number(MU0)), dimension=expected)
    if expression.angle_power:
        raise StudyError(f"wrong unit: {short_repr(raw)} is an angle; write it{_unit_example(expected)}")
    if found == PURE and expression.columns:
        raise StudyError(
            f"{short_repr(raw)} has no unit; write its variable's range{_unit_example(expected)}"
        )
    if found == PURE:
        number, size = expression.constant, units.customary_unit(expected)[1]
        # A number such as 1e9 for a frequency, or 1e-9 for a delay, was meant in SI units.
        if (abs(number) > 1e5 and size > 1e5) or (abs(number) < 1e-5 and size < 1e-5):
            number /= size
        raise StudyError(f"{short_repr(raw)} has no unit; write it{_unit_example(expected, f'{number:g}')}")
    remedy = f"write it{_unit_example(expected)}" if expected != PURE else "write it without a unit"
    raise StudyError(f"wrong unit: {short_repr(raw)} is {_describe(found)}; {remedy}")


def read_constant(raw: Any, unit: str, where: Where, names: Names | None = None) -> Expression:
    """Like `read_expression`, for a value that must not depend on a design variable."""
    expression = read_expression(raw, unit, where, names)
    if expression.columns:
        raise StudyError(f"{short_repr(raw)} depends on a free variable; use fixed values here", where)
    return expression


def read_count(raw: Any, where: Where, minimum: int, maximum: int) -> int:
    value = read_constant(raw, "", where).constant
    if value != int(value) or not minimum <= value <= maximum:
        raise StudyError(
            f"found {short_repr(raw)}; give a whole number from {minimum:,} to {maximum:,}", where
        )
    return int(value)
