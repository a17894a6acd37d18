"""Reads a study's manufacturing tolerances, and applies random deviations to a design.

A sampled part is a design whose dimensions have each been moved within their tolerances. It is a point of a
second Problem, in which every toleranced dimension is a variable, so parts are solved in batches like trials.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.errors import StudyError, Where, as_mapping, errors_at, short_repr, suggestion
from ...objectives.parsing.documents import value_at, with_value
from ...objectives.parsing.expressions import read_constant, with_dimension
from ...objectives.parsing.field_types import numeric_fields
from ...objectives.parsing.units import PURE, Dimension, dimension_of, write_quantity
from ...objectives.problem import Problem

# Sizes that differ between states by less than this fraction, as by thermal expansion, count as one size.
_SAME_SIZE = 0.01


@dataclass(frozen=True)
class Tolerance:
    """The scatter of one dimension: uniform within ±size, or normal with the standard deviation `size`.

    `size` is in SI, or is a fraction of the nominal value if `is_relative`. `dimension` is the physical
    dimension of the value, such as length.
    """

    name: str
    dimension: Dimension | None
    size: float
    is_relative: bool
    is_normal: bool


class Tolerances:
    """All the tolerances of a study.

    A tolerance on a variable or a named constant moves every field that uses it together. A tolerance on a
    path, such as `layers.0.thickness`, moves that field alone. A relative tolerance is a share of the
    value in each state.

    each: the tolerances, in the order of the columns of every array of deviations.
    nominal: the study's own problem, whose points are designs.
    problem: the same study with a column for each tolerance. Its points are sampled parts.
    """

    def __init__(self, document: Mapping[str, Any], nominal: Problem) -> None:
        variables = {v.name: v.dimension for v in nominal.space.variables if v.is_smooth or v.numbers}
        constants = _named_constants(nominal)
        dimensions = {name: each[0].dimension for name, each in constants.items()} | variables
        found = _read_tolerances(document, nominal, _field_dimensions(nominal) | dimensions)
        self.nominal, self.each = nominal, list(found.values())

        self._constants = {name: [c.value for c in constants[name]] for name in found if name in constants}
        # A toleranced path gets a column named "±path", which holds an offset from the field's value.
        self._paths = [name for name in found if name not in dimensions]
        columns = {name: f"±{name}" if name in self._paths else name for name in found}
        for index, name in enumerate(self._constants):
            columns[name] = f"_deviation_{index}"
            document = _with_deviation(document, constants[name][0].where, found[name], columns[name])
        # The columns of these hold a fraction, so that each state takes it of its own value.
        self._is_fraction = np.array([t.is_relative and t.name not in variables for t in self.each])
        relative_paths = [path for path in self._paths if found[path].is_relative]
        self.problem = Problem(document, self._paths, relative_paths) if found else nominal
        self._columns = [self.problem.names.index(column) for column in columns.values()]

    def _values(self, point: Floats) -> list[list[float]]:
        """For each relative tolerance, its dimension's value in each state that has it. [1] for any other."""
        values = {name: [x] for name, x in zip(self.nominal.names, point, strict=True)} | self._constants
        if paths := [t.name for t in self.each if t.is_relative and t.name in self._paths]:
            devices = self.nominal.family.devices(point).values()
            values |= {path: [d.at(path) for d in devices if d.is_number(path)] or [0.0] for path in paths}
        return [values[t.name] if t.is_relative else [1.0] for t in self.each]

    def sizes(self, point: Floats) -> list[float | None]:
        """The absolute size of each tolerance at a design, in SI, or None if it differs between states."""
        sizes = [t.size * np.abs(values) for t, values in zip(self.each, self._values(point), strict=True)]
        return [float(each[0]) if np.ptp(each) <= _SAME_SIZE * each[0] else None for each in sizes]

    def largest_sizes(self, point: Floats) -> Floats:
        """The absolute size of each tolerance at a design, in SI, in the state where it is largest."""
        return np.array([t.size for t in self.each]) * [max(map(abs, each)) for each in self._values(point)]

    def parts(self, point: Floats, deviations: Floats) -> Floats:
        """Sampled parts of the design at `point`, as points of `problem`.

        `deviations` has the shape (parts, tolerances), and is in units of each tolerance's size.
        """
        values = dict(zip(self.nominal.names, point, strict=True))
        points = np.tile([values.get(name, 0.0) for name in self.problem.names], (len(deviations), 1))
        largest = np.array([max(each, key=abs) for each in self._values(point)])
        # The sign makes a positive deviation raise a negative value too.
        scales = np.where(self._is_fraction, np.sign(largest), np.abs(largest))
        points[:, self._columns] += deviations * scales * [t.size for t in self.each]
        return points

    def centre_and_ends(self, point: Floats) -> Floats:
        """The design itself as a part, then the lower end of each tolerance alone, and then the upper end."""
        count = len(self.each)
        return self.parts(point, np.vstack([np.zeros(count), -np.eye(count), np.eye(count)]))

    def field_changes(self, point: Floats) -> dict[str, dict[int, float]]:
        """How far each tolerance moves each field of the first state's device, in SI.

        Returns {path of the field: {index of the tolerance: change}}, without the changes that are zero. A
        tolerance whose size differs between states is left out, since that of one state would mislead.
        """
        count = len(self.each)
        has_one_size = [size is not None for size in self.sizes(point)]
        points = self.parts(point, np.vstack([np.zeros(count), np.eye(count) * has_one_size]))
        members = self.problem.family.subfamilies(points[0])
        if isinstance(members, str):
            return {}
        changes = {}
        for path, values in next(iter(members.values())).batch(points).values.items():
            if np.ndim(values):
                moves = np.nan_to_num(values[1:] - values[0])
                changes[path] = {int(index): float(moves[index]) for index in np.flatnonzero(moves)}
        return changes

    def deviations(self, uniform: Floats) -> Floats:
        """Turn numbers that are uniform on (0, 1) into deviations, by each tolerance's inverse CDF."""
        # Imported here because every study loads this module, and SciPy is slow to import.
        from scipy.special import ndtri

        is_normal = np.array([tolerance.is_normal for tolerance in self.each])
        return np.where(is_normal, ndtri(np.clip(uniform, 1e-12, 1 - 1e-12)), 2 * uniform - 1)


class _Constant(NamedTuple):
    value: float
    dimension: Dimension | None
    where: Where


def _named_constants(problem: Problem) -> dict[str, list[_Constant]]:
    """Each name in `variables` and `states` that no design variable moves, in each state that uses it."""
    found: dict[str, list[_Constant]] = {}
    varying = set()
    for scope in problem.scopes:
        for name, expression in scope.resolved.items():
            constant = _Constant(expression.constant, expression.dimension, scope.definitions[name][1])
            found.setdefault(scope.full_name(name), []).append(constant)
            if expression.columns:
                varying.add(scope.full_name(name))
    return {name: constants for name, constants in found.items() if name not in varying}


def _with_deviation(document: Mapping[str, Any], where: Where, tolerance: Tolerance, name: str) -> Any:
    """Let the constant at `where` deviate by a new variable, whose range is negligible but gives it a column.

    The constant keeps its own definition, which may depend on the state or on other toleranced names.
    """
    raw, dimension = value_at(document, where), PURE if tolerance.is_relative else tolerance.dimension
    moved = f"({raw}) * (1 + {name})" if tolerance.is_relative else f"({raw}) + {name}"
    high = 1e-9 * tolerance.size
    variable = {"min": write_quantity(0.0, dimension), "max": write_quantity(high, dimension)}
    variables = {**(document.get("variables") or {}), name: variable}
    return with_value({**document, "variables": variables}, where, moved)


def _field_dimensions(problem: Problem) -> dict[str, Dimension | None]:
    """The dimension of each field that can scatter in any state's device, by its path."""
    # A free coupling of a matrix may happen to be 0 at the reference point, where it would pass for absent.
    samples = (device for devices in problem.family.sample_designs() for device in devices.values())
    return {path: PURE for device in samples for path in device.listed_numbers()} | {
        path: dimension_of(kind.unit or "")
        for device in problem.family.devices(problem.family.reference).values()
        for path, kind in numeric_fields(device).items()
        if not kind.is_integer and path != "accuracy"
    }


def _read_tolerances(
    document: Mapping[str, Any], problem: Problem, dimensions: Mapping[str, Dimension | None]
) -> dict[str, Tolerance]:
    """Read the `tolerances` section and those given inside ranges. `dimensions` has the allowed names."""
    section = as_mapping(document.get("tolerances") or {}, ("tolerances",))
    entries = {pattern: (raw, ("tolerances", pattern)) for pattern, raw in section.items()}
    found: dict[str, Tolerance] = {}
    for pattern, (raw, where) in (entries | problem.scopes[0].columns.tolerances).items():
        names = [name for name in dimensions if fnmatchcase(name, pattern)]
        if not names:
            raise StudyError(
                f"no dimension is named {short_repr(pattern)}; {suggestion(pattern, dimensions)}", where
            )
        found |= {
            name: _read_tolerance(name, raw, problem.units.as_in(raw, dimensions[name]), where)
            for name in names
        }
    return found


def _read_tolerance(name: str, raw: Any, dimension: Dimension | None, where: Where) -> Tolerance:
    """Read one value, such as `0.02 mm`, `±1%` or `{sigma: 0.01 mm}`."""
    is_normal = isinstance(raw, Mapping)
    if is_normal:
        raw, where = as_mapping(raw, where, ("sigma",)).get("sigma"), (*where, "sigma")
    if isinstance(raw, str):
        raw = raw.strip().removeprefix("±").removeprefix("+/-").removeprefix("+-")
    is_relative = isinstance(raw, str) and raw.endswith("%")
    expression = read_constant(raw, "SI", where)
    with errors_at(where):
        size = (expression if is_relative else with_dimension(expression, dimension, raw)).constant
    if size <= 0:
        raise StudyError("a tolerance must be positive; give its half-width, such as 0.02 mm or 1%", where)
    return Tolerance(name, dimension, size, is_relative, is_normal)
