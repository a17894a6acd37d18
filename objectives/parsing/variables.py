"""Design variables: reading ranges and choices, and mapping them to and from the unit cube.

A point holds the variables' values in SI units. Search methods work in the unit cube instead, where every
variable runs from 0 to 1.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...forward.core.spec import Array, Floats
from ..errors import StudyError, Where, as_list, as_mapping, errors_at, short_repr
from .digits import GIVEN_DIGITS, digits_within, format_on_grid
from .expressions import Names, read_constant, with_dimension
from .units import (
    LENGTH,
    PURE,
    Dimension,
    LengthUnit,
    dimension_of,
    format_quantity,
    shown_unit,
    write_quantity,
)

MAX_VARIABLES = 500
MAX_CHOICES = 1000
RANGE_KEYS = ("min", "max", "start", "step", "tolerance")
CHOICE_KEYS = ("choices", "start")
# A value within this fraction of a step from a multiple of the `resolution` counts as that multiple.
_GRID_TOLERANCE = 1e-6


@dataclass
class Variable:
    """A design variable, which takes one column of the points.

    For a range or a choice among numbers, the column holds the value in SI units. For any other choice it
    holds the index of the option.

    where: the variable's place in the study.
    low, high, start: the column's bounds and the user's starting value.
    step: if given, only the values low + k·step are allowed.
    options: the choices as written; empty for a range.
    numbers: the choices in SI units, if they are numbers.
    is_integer: whether the variable sets a field that must be an integer.
    """

    name: str
    where: Where
    dimension: Dimension | None
    low: float
    high: float
    start: float | None = None
    step: float | None = None
    options: tuple[Any, ...] = ()
    numbers: tuple[float, ...] = ()
    is_integer: bool = False

    @property
    def levels(self) -> int:
        """The number of values that the variable can take, or 0 if it is continuous."""
        if self.step:
            return int((self.high - self.low) / self.step + 1e-9) + 1
        return len(self.options)

    @property
    def is_smooth(self) -> bool:
        """Whether the device can be solved and differentiated at any value, even between the steps."""
        return not self.options and not self.is_integer

    @property
    def is_categorical(self) -> bool:
        """Whether the variable chooses among things that are not numbers, such as materials."""
        return bool(self.options) and not self.numbers

    @property
    def has_only_integers(self) -> bool:
        """Whether the variable's numeric choices, or its steps, are all whole numbers."""
        if not self.numbers and not self.step:
            return False
        return all(number % 1 == 0 for number in self.numbers or (self.low, self.step or 0))

    def value(self, entry: float) -> Any:
        """Convert the variable's entry in a point to the value that results report."""
        if self.is_categorical:
            return self.options[int(entry)]
        return int(entry) if self.is_integer else float(entry)

    def entry(self, value: Any) -> float:
        """The inverse of `value`. Raises ValueError if the value is not among the choices.

        A choice may be given as text, which is how the command line and the trials give it.
        """
        if not self.is_categorical:
            return float(value)
        if value in self.options:
            return self.options.index(value)
        return [str(option) for option in self.options].index(str(value))

    def study_value(self, entry: float) -> Any:
        """Convert the variable's entry in a point to the value that a study file holds."""
        if self.options:
            return self.options[self.numbers.index(entry) if self.numbers else int(entry)]
        return int(entry) if self.is_integer else write_quantity(float(entry), self.dimension)

    def format_value(self, entry: float, lengths: LengthUnit = "mm") -> str:
        """The entry as people are shown it: to the digits of its step, or else to four significant ones."""
        if self.is_categorical:
            return str(self.value(entry))
        if self.step:
            symbol, size = shown_unit(self.dimension, lengths, entry)
            return f"{format_on_grid(entry / size, self.low / size, self.step / size)} {symbol}".strip()
        if not self.is_smooth:
            return format_quantity(entry, self.dimension, GIVEN_DIGITS, lengths)
        return format_quantity(entry, self.dimension, digits_within(entry, self.low, self.high), lengths)


def is_variable(raw: Any) -> bool:
    return isinstance(raw, Mapping) and any(key in raw for key in ("min", "max", "choices"))


def read_variable(raw: Any, name: str, unit: str | None, where: Where, names: Names | None) -> Variable:
    """Read a range or choices.

    `unit` is the field's SI unit, "SI" to infer the unit from the values, or None if the field takes no
    number.
    """
    if "choices" in raw:
        return _read_choices(as_mapping(raw, where, CHOICE_KEYS), name, unit, where, names)
    as_mapping(raw, where, RANGE_KEYS)
    if unit is None:
        raise StudyError("this field is not a number, so it has no range; use {choices: [...]}", where)
    for key in ("min", "max"):
        if key not in raw:
            raise StudyError(f"the range has no {key}; give both min and max", where)
    given = {key: raw[key] for key in ("min", "max", "start", "step") if key in raw}
    dimension, values = _read_with_common_unit(given, unit, where, names)
    low, high = values["min"], values["max"]
    if low >= high:
        remedy = "swap them" if low > high else "write the value alone to fix it"
        raise StudyError(f"min ({raw['min']}) is not below max ({raw['max']}); {remedy}", where)
    if not low <= values.get("start", low) <= high:
        raise StudyError("start lies outside the range; put it between min and max", (*where, "start"))
    if "step" in values and not (high - low) * 1e-12 < values["step"] <= (high - low) * (1 + 1e-9):
        raise StudyError("the step does not fit; make it positive and at most max - min", (*where, "step"))
    return Variable(name, where, dimension, low, high, values.get("start"), values.get("step"))


def _read_with_common_unit(
    given: Mapping[Any, Any], unit: str, where: Where, names: Names | None
) -> tuple[Dimension | None, dict[Any, float]]:
    """Read constants that must share one dimension. Returns the dimension and their values in SI units."""
    read = {key: read_constant(raw, unit, (*where, key), names) for key, raw in given.items()}
    default = PURE if unit == "SI" else dimension_of(unit)
    dimension = next((each.dimension for each in read.values() if each.dimension != PURE), default)
    values = {}
    for key, expression in read.items():
        with errors_at((*where, key)):
            values[key] = with_dimension(expression, dimension, given[key]).constant
    return dimension, values


def _read_choices(raw: Any, name: str, unit: str | None, where: Where, names: Names | None) -> Variable:
    listed = (*where, "choices")
    options = tuple(as_list(raw["choices"], listed, MAX_CHOICES))
    if not options:
        raise StudyError("the list is empty; give at least one choice", listed)
    variable = Variable(name, where, PURE, 0, len(options) - 1, options=options)
    if unit is not None and (unit != "SI" or all(map(looks_numeric, options))):
        variable.dimension, values = _read_with_common_unit(dict(enumerate(options)), unit, listed, names)
        variable.numbers = tuple(values.values())
        variable.low, variable.high = min(variable.numbers), max(variable.numbers)
    if "start" in raw:
        start = raw["start"]
        if variable.numbers:
            start = read_constant(start, unit or "SI", (*where, "start"), names).constant
        if start not in (variable.numbers or options):
            raise StudyError(
                f"{short_repr(raw['start'])} is not a choice; pick one of them", (*where, "start")
            )
        variable.start = start if variable.numbers else options.index(start)
    return variable


def looks_numeric(raw: Any) -> bool:
    """Whether `raw` is a number, or text that begins like one."""
    if isinstance(raw, str):
        return raw.strip().lstrip("+-−.,( ")[:1].isdigit()
    return isinstance(raw, int | float) and not isinstance(raw, bool)


def apply_resolution(variables: Sequence[Variable], raw: Any, names: Names) -> float | None:
    """Restrict every free length to multiples of the study's `resolution`, and return that in metres.

    A continuous range gets the resolution as its step, and its bounds move inwards onto the grid. Choices and
    steps that the user gave must be on the grid already. Returns None if the study has no resolution.
    """
    if raw is None:
        return None
    size = read_constant(raw, "m", ("resolution",), names).constant
    if size <= 0:
        raise StudyError("it must be positive; give a length such as 0.01 mm", ("resolution",))
    for variable in (variable for variable in variables if variable.dimension == LENGTH):
        if given := variable.numbers or ((variable.low, variable.step) if variable.step else ()):
            if any(abs(value / size - round(value / size)) > _GRID_TOLERANCE for value in given):
                raise StudyError(
                    f"its choices or steps are not on the resolution of {raw}; "
                    "make them multiples of it, or remove `resolution`",
                    variable.where,
                )
            continue
        first, last = (
            math.ceil(variable.low / size - _GRID_TOLERANCE),
            math.floor(variable.high / size + _GRID_TOLERANCE),
        )
        if first >= last or last - first > 1e12:
            fault = "fewer than two" if first >= last else "too many"
            raise StudyError(
                f"the range of {variable.name} holds {fault} multiples of it; change one of them",
                ("resolution",),
            )
        variable.low, variable.high = (float(f"{count * size:.15g}") for count in (first, last))
        variable.step = size
        if variable.start is not None:
            variable.start = min(max(variable.start, variable.low), variable.high)
    return size


class Space:
    """The design space: maps positions in the unit cube to points in SI units, and back.

    The values that a discrete variable can take are its levels, numbered from 0. A range with a step maps
    linearly and is rounded to the nearest level. A choice or an integer divides its axis into equal cells,
    one for each level. Arrays of points or positions have the variables along their last axis.

    smooth: flags the variables by which a device can be differentiated.
    continuous: flags the variables that have no levels.
    stepped: the columns of the smooth variables that have a step.
    """

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = tuple(variables)
        self.size = len(variables)
        self.low = np.array([v.low for v in variables], dtype=float)
        self.high = np.array([v.high for v in variables], dtype=float)
        self.width = self.high - self.low
        self.levels = np.array([v.levels for v in variables], dtype=np.int64)
        self.smooth = np.array([v.is_smooth for v in variables], dtype=bool)
        self.continuous = self.levels == 0
        self.stepped = np.flatnonzero(self.smooth & ~self.continuous).tolist()
        # Categorical variables are converted in one array operation, since a study may have one per layer.
        is_categorical = np.array([v.is_categorical for v in variables], dtype=bool)
        self._categorical = np.flatnonzero(is_categorical)
        self._discrete = np.flatnonzero(self.levels * ~is_categorical).tolist()

    def _option_indices(self, cube: Floats) -> Floats:
        """Return the index of the option that each categorical variable selects."""
        counts = self.levels[self._categorical]
        return np.maximum(np.minimum(np.floor(cube[..., self._categorical] * counts), counts - 1), 0)

    def to_points(self, cube: Floats, relaxed: bool = False) -> Floats:
        """Convert positions to points. If `relaxed`, smooth variables are not rounded to their steps."""
        points = np.minimum(self.low + cube * self.width, self.high)
        if len(self._categorical):
            points[..., self._categorical] = self._option_indices(cube)
        for column in self._discrete:
            if not (relaxed and self.smooth[column]):
                points[..., column] = self._entry(column, self.level_of(column, cube[..., column]))
        return points

    def to_cube(self, points: Floats) -> Floats:
        """Convert points to positions. A choice or an integer goes to the centre of its cell."""
        cube = (points - self.low) / np.where(self.width > 0, self.width, 1)
        for column in np.flatnonzero(~self.smooth).tolist():
            variable, entry = self.variables[column], points[..., column]
            if variable.numbers:
                level = np.abs(entry[..., None] - np.array(variable.numbers)).argmin(axis=-1)
            else:
                level = np.rint((entry - variable.low) / (variable.step or 1))
            cube[..., column] = self.position_of(column, level)
        return cube

    def level_of(self, column: int, position: Array) -> Array:
        count = self.levels[column]
        step = self.cube_step(column)
        level = np.rint(position / step) if self.smooth[column] else np.floor(position * count)
        return np.clip(level, 0, count - 1).astype(np.int64)

    def position_of(self, column: int, level: Any) -> Any:
        level = np.clip(level, 0, self.levels[column] - 1)
        return np.minimum((level + (0 if self.smooth[column] else 0.5)) * self.cube_step(column), 1.0)

    def cube_step(self, column: int) -> float:
        """Return the distance in the unit cube between neighbouring levels of a discrete variable."""
        step = self.variables[column].step
        return step / self.width[column] if step and self.smooth[column] else 1 / self.levels[column]

    def cube_steps(self) -> Floats:
        """Return `cube_step` for every variable, with 0 for a continuous one."""
        return np.array(
            [self.cube_step(column) if count else 0.0 for column, count in enumerate(self.levels)]
        )

    def snap(self, cube: Floats, relaxed: bool = False) -> Floats:
        """Move positions onto their levels, so that equal designs have equal positions.

        If `relaxed`, smooth variables stay where they are.
        """
        cube = cube.copy()
        if len(self._categorical):
            cube[..., self._categorical] = (self._option_indices(cube) + 0.5) * (
                1 / self.levels[self._categorical]
            )
        for column in self._discrete:
            if not (relaxed and self.smooth[column]):
                cube[..., column] = self.position_of(column, self.level_of(column, cube[..., column]))
        return cube

    def _entry(self, column: int, level: Array) -> Array:
        """Return a discrete variable's entry in a point, for the given levels."""
        variable = self.variables[column]
        if variable.step is None:
            return np.take(variable.numbers, level) if variable.numbers else level
        # Round to 14 significant digits, so that 3 steps of 0.1 mm are exactly 0.3 mm in every file.
        decimals = 13 - int(np.floor(np.log10(max(abs(variable.low), abs(variable.high)))))
        return np.minimum(np.round(variable.low + level * variable.step, decimals), variable.high)

    def start_at(self, cube: Floats) -> None:
        """Make this position every variable's starting value."""
        for variable, entry in zip(self.variables, self.to_points(cube).tolist(), strict=True):
            variable.start = entry

    def has_start(self) -> bool:
        return any(variable.start is not None for variable in self.variables)

    def start(self) -> Floats:
        """Return the user's starting point in the unit cube. A variable without a start is in the middle."""
        middle = self.to_points(np.full(self.size, 0.5), relaxed=True)
        given = [m if v.start is None else v.start for v, m in zip(self.variables, middle, strict=True)]
        return self.to_cube(np.array(given, dtype=float))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw `count` positions by Latin hypercube sampling."""
        strata = rng.random((count, self.size)).argsort(axis=0)
        return (strata + rng.random((count, self.size))) / count
