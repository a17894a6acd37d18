"""Reads a study's manufacturing tolerances, and applies random deviations to a design.

A sampled part is a design whose dimensions have each been moved within their tolerances. It is a point of a
second Problem, in which every toleranced dimension is a variable, so parts are solved in batches like trials.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.errors import StudyError, Where, as_mapping, errors_at, short_repr, suggestion
from ...objectives.parsing.documents import with_value
from ...objectives.parsing.expressions import read_constant, with_dimension
from ...objectives.parsing.field_types import numeric_fields
from ...objectives.parsing.units import Dimension, dimension_of, write_quantity
from ...objectives.problem import Problem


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
    path, such as `layers.0.thickness`, moves that field alone.

    each: the tolerances, in the order of the columns of every array of deviations.
    nominal: the study's own problem, whose points are designs.
    problem: the same study with a column for each tolerance. Its points are sampled parts.
    """

    def __init__(self, document: Mapping[str, Any], nominal: Problem) -> None:
        variables = {v.name: v.dimension for v in nominal.space.variables if v.is_smooth or v.numbers}
        constants = _named_constants(nominal)
        dimensions = {name: dimension for name, (_, dimension, _) in constants.items()} | variables
        found = _read_tolerances(document, nominal, _field_dimensions(nominal) | dimensions)
        self.nominal, self.each = nominal, list(found.values())

        # A toleranced constant becomes a variable of negligible range, which gives it a column.
        self._constants = {name: constants[name][0] for name in found if name in constants}
        for name, value in self._constants.items():
            ends = (value, value + (abs(value) * 1e-9 or 1e-15))
            low, high = (write_quantity(end, dimensions[name]) for end in ends)
            document = with_value(document, constants[name][2], {"min": low, "max": high})
        # A toleranced path gets a column named "±path", which holds an offset from the field's value.
        self._paths = [name for name in found if name not in dimensions]
        self.problem = Problem(document, self._paths) if found else nominal
        self._columns = [self.problem.names.index(f"±{n}" if n in self._paths else n) for n in found]

    def sizes(self, point: Floats) -> Floats:
        """The absolute size of each tolerance at a design, in SI."""
        values = dict(zip(self.nominal.names, point, strict=True)) | self._constants
        if any(t.is_relative and t.name in self._paths for t in self.each):
            device = next(iter(self.nominal.family.devices(point).values()))
            values |= {path: device.at(path) for path in self._paths}
        return np.array([t.size * (abs(values[t.name]) if t.is_relative else 1) for t in self.each])

    def parts(self, point: Floats, deviations: Floats) -> Floats:
        """Sampled parts of the design at `point`, as points of `problem`.

        `deviations` has the shape (parts, tolerances), and is in units of each tolerance's size.
        """
        values = dict(zip(self.nominal.names, point, strict=True)) | self._constants
        points = np.tile([values.get(name, 0.0) for name in self.problem.names], (len(deviations), 1))
        points[:, self._columns] += deviations * self.sizes(point)
        return points

    def field_changes(self, point: Floats) -> dict[str, dict[int, float]]:
        """How far each tolerance moves each field of the first state's device, in SI.

        Returns {path of the field: {index of the tolerance: change}}, without the changes that are zero.
        """
        count = len(self.each)
        points = self.parts(point, np.vstack([np.zeros(count), np.eye(count)]))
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


def _named_constants(problem: Problem) -> dict[str, tuple[float, Dimension | None, Where]]:
    """The value, dimension and place of each name in `variables` and `states` that has a fixed value."""
    return {
        scope.full_name(name): (expression.constant, expression.dimension, scope.definitions[name][1])
        for scope in problem.scopes
        for name, expression in scope.resolved.items()
        if not expression.columns
    }


def _field_dimensions(problem: Problem) -> dict[str, Dimension | None]:
    """The dimension of each field of the device that can scatter, by its path."""
    return {
        path: dimension_of(kind.unit or "")
        for path, kind in numeric_fields(problem.family.device).items()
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
        found |= {name: _read_tolerance(name, raw, dimensions[name], where) for name in names}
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
