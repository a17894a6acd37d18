"""Free variables, and the unit cube in which optimisers move them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...forward.core.spec import Array, Floats
from ..errors import StudyError, Where, as_list, as_mapping, errors_at, shown
from .expressions import Names, fitted, read_constant
from .units import PURE, Dimension, LengthUnit, dimension_of, format_quantity, write_quantity

MAX_VARIABLES = 500
MAX_CHOICES = 1000
RANGE_KEYS = ("min", "max", "start", "step", "tolerance")
CHOICE_KEYS = ("choices", "start")


@dataclass
class Variable:
    """One column of the points.

    A range's column holds its value in SI, on the grid low + k·step if it has a step. Choices among
    numbers hold the number; other choices hold their index. `where` is its place in the study.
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
    whole: bool = False

    @property
    def levels(self) -> int:
        """How many values it can take; 0 if it is continuous."""
        if self.step:
            return int((self.high - self.low) / self.step + 1e-9) + 1
        return len(self.options)

    @property
    def is_smooth(self) -> bool:
        """Whether a device can be solved, and differentiated, between its steps."""
        return not self.options and not self.whole

    def value(self, entry: float) -> Any:
        """What results report for this entry of a point."""
        if self.options and not self.numbers:
            return self.options[int(entry)]
        return int(entry) if self.whole else float(entry)

    def written(self, entry: float) -> Any:
        """The entry as a study file holds it."""
        if self.options:
            return self.options[self.numbers.index(entry) if self.numbers else int(entry)]
        return int(entry) if self.whole else write_quantity(float(entry), self.dimension)

    def shown(self, entry: float, lengths: LengthUnit = "mm") -> str:
        if self.options and not self.numbers:
            return str(self.value(entry))
        return format_quantity(entry, self.dimension, 7, lengths)


def is_variable(raw: Any) -> bool:
    return isinstance(raw, Mapping) and any(key in raw for key in ("min", "max", "choices"))


def read_variable(raw: Any, name: str, unit: str | None, where: Where, names: Names | None) -> Variable:
    """Read a range or choices for a field in `unit`: `SI` to infer it, None if it takes no number."""
    if "choices" in raw:
        return _read_choices(as_mapping(raw, where, CHOICE_KEYS), name, unit, where, names)
    as_mapping(raw, where, RANGE_KEYS)
    if unit is None:
        raise StudyError("this field is not a number, so it has no range; use {choices: [...]}", where)
    for key in ("min", "max"):
        if key not in raw:
            raise StudyError(f"the range has no {key}; give both min and max", where)
    given = {key: raw[key] for key in ("min", "max", "start", "step") if key in raw}
    dimension, values = _same_unit(given, unit, where, names)
    low, high = values["min"], values["max"]
    if low >= high:
        remedy = "swap them" if low > high else "write the value alone to fix it"
        raise StudyError(f"min ({raw['min']}) is not below max ({raw['max']}); {remedy}", where)
    if not low <= values.get("start", low) <= high:
        raise StudyError("start lies outside the range; put it between min and max", (*where, "start"))
    if "step" in values and not (high - low) * 1e-12 < values["step"] <= (high - low) * (1 + 1e-9):
        raise StudyError("the step does not fit; make it positive and at most max - min", (*where, "step"))
    return Variable(name, where, dimension, low, high, values.get("start"), values.get("step"))


def _same_unit(
    given: Mapping[Any, Any], unit: str, where: Where, names: Names | None
) -> tuple[Dimension | None, dict[Any, float]]:
    read = {key: read_constant(raw, unit, (*where, key), names) for key, raw in given.items()}
    found = [e.dimension for e in read.values() if e.dimension != PURE]
    dimension = found[0] if found else PURE if unit == "SI" else dimension_of(unit)
    values = {}
    for key, expression in read.items():
        with errors_at((*where, key)):
            values[key] = fitted(expression, dimension, given[key]).constant
    return dimension, values


def _read_choices(raw: Any, name: str, unit: str | None, where: Where, names: Names | None) -> Variable:
    listed = (*where, "choices")
    options = tuple(as_list(raw["choices"], listed, MAX_CHOICES))
    if not options:
        raise StudyError("the list is empty; give at least one choice", listed)
    variable = Variable(name, where, PURE, 0, len(options) - 1, options=options)
    if unit is not None and (unit != "SI" or all(map(looks_numeric, options))):
        variable.dimension, values = _same_unit(dict(enumerate(options)), unit, listed, names)
        variable.numbers = tuple(values.values())
        variable.low, variable.high = min(variable.numbers), max(variable.numbers)
    if "start" in raw:
        start = raw["start"]
        if variable.numbers:
            start = read_constant(start, unit or "SI", (*where, "start"), names).constant
        if start not in (variable.numbers or options):
            raise StudyError(f"{shown(raw['start'])} is not a choice; pick one of them", (*where, "start"))
        variable.start = start if variable.numbers else options.index(start)
    return variable


def looks_numeric(raw: Any) -> bool:
    if isinstance(raw, str):
        return raw.strip().lstrip("+-−.,( ")[:1].isdigit()
    return isinstance(raw, int | float) and not isinstance(raw, bool)


class Space:
    """Maps the unit cube onto the variables. Each choice takes an equal share of its axis."""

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
        # Choices that are not numbers are handled all at once, since a study may have one for each layer.
        is_index = np.array([bool(v.options and not v.numbers) for v in variables], dtype=bool)
        self._indices = np.flatnonzero(is_index)
        self._discrete = np.flatnonzero(self.levels * ~is_index).tolist()

    def _picked(self, cube: Floats) -> Floats:
        counts = self.levels[self._indices]
        return np.maximum(np.minimum(np.floor(cube[..., self._indices] * counts), counts - 1), 0)

    def to_points(self, cube: Floats, relaxed: bool = False) -> Floats:
        """Points in SI. `relaxed` leaves smooth variables off their steps."""
        points = np.minimum(self.low + cube * self.width, self.high)
        if len(self._indices):
            points[..., self._indices] = self._picked(cube)
        for column in self._discrete:
            if not (relaxed and self.smooth[column]):
                points[..., column] = self._entry(column, self.level_of(column, cube[..., column]))
        return points

    def to_cube(self, points: Floats) -> Floats:
        cube = (points - self.low) / np.where(self.width > 0, self.width, 1)
        for column in [*self._discrete, *self._indices.tolist()]:
            variable, entry = self.variables[column], points[..., column]
            if variable.numbers:
                entry = np.abs(entry[..., None] - np.array(variable.numbers)).argmin(axis=-1)
            elif not variable.is_smooth:
                entry = np.rint((entry - variable.low) / (variable.step or 1))
            if not variable.is_smooth:
                cube[..., column] = self.position_of(column, entry)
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
        """The distance between neighbouring levels of a discrete variable."""
        step = self.variables[column].step
        return step / self.width[column] if step and self.smooth[column] else 1 / self.levels[column]

    def cube_steps(self) -> Floats:
        """Of every variable; 0 for a continuous one."""
        return np.array(
            [self.cube_step(column) if count else 0.0 for column, count in enumerate(self.levels)]
        )

    def snapped(self, cube: Floats, relaxed: bool = False) -> Floats:
        """Positions moved onto their levels, so that equal designs have equal positions."""
        cube = cube.copy()
        if len(self._indices):
            cube[..., self._indices] = (self._picked(cube) + 0.5) * (1 / self.levels[self._indices])
        for column in self._discrete:
            if not (relaxed and self.smooth[column]):
                cube[..., column] = self.position_of(column, self.level_of(column, cube[..., column]))
        return cube

    def _entry(self, column: int, level: Array) -> Array:
        variable = self.variables[column]
        if variable.step is None:
            return np.take(variable.numbers, level) if variable.numbers else level
        # Rounded in decimal, so that 3 steps of 0.1 mm are 0.3 mm in every file.
        decimals = 13 - int(np.floor(np.log10(max(abs(variable.low), abs(variable.high)))))
        return np.minimum(np.round(variable.low + level * variable.step, decimals), variable.high)

    def start_at(self, cube: Floats) -> None:
        for variable, entry in zip(self.variables, self.to_points(cube).tolist(), strict=True):
            variable.start = entry

    def has_start(self) -> bool:
        return any(variable.start is not None for variable in self.variables)

    def start(self) -> Floats:
        """The user's starting point in the cube: the middle of each range that names no start."""
        middle = self.to_points(np.full(self.size, 0.5), relaxed=True)
        given = [m if v.start is None else v.start for v, m in zip(self.variables, middle, strict=True)]
        return self.to_cube(np.array(given, dtype=float))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """A Latin hypercube."""
        strata = rng.random((count, self.size)).argsort(axis=0)
        return (strata + rng.random((count, self.size))) / count
