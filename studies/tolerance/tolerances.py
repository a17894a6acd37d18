"""Manufacturing tolerances: how a design's dimensions scatter when it is built."""

from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.errors import StudyError, Where, as_mapping, errors_at, shown, suggestion
from ...objectives.parsing.documents import with_value
from ...objectives.parsing.expressions import Expression, fitted, read_constant
from ...objectives.parsing.fields import numeric_fields
from ...objectives.parsing.units import Dimension, dimension_of, write_quantity
from ...objectives.problem import Problem


@dataclass(frozen=True)
class Tolerance:
    """Uniform within ±size, or normal with standard deviation size; a fraction of the value if relative."""

    name: str
    dimension: Dimension | None
    size: float
    is_relative: bool
    is_normal: bool


class Tolerances:
    """A problem's designs as built. `problem` is the same study with a column for each tolerance.

    A tolerance on a variable moves every field that uses it together; one on a path moves that field alone.
    """

    def __init__(self, document: Mapping[str, Any], nominal: Problem) -> None:
        self.nominal = nominal
        variables = {v.name: v.dimension for v in nominal.space.variables if v.is_smooth or v.numbers}
        fixed = _fixed_names(nominal)
        paths = {p: kind for p, kind in numeric_fields(nominal.family.device).items() if not kind.whole}
        dimensions = {
            path: dimension_of(kind.unit or "") for path, kind in paths.items() if path != "accuracy"
        }
        dimensions |= {name: expression.dimension for name, (expression, _) in fixed.items()} | variables

        listed = as_mapping(document.get("tolerances") or {}, ("tolerances",))
        asked = {name: (raw, ("tolerances", name)) for name, raw in listed.items()}
        found: dict[str, Tolerance] = {}
        for pattern, (raw, where) in (asked | nominal.scopes[0].columns.tolerances).items():
            names = [name for name in dimensions if fnmatchcase(name, pattern)]
            if not names:
                raise StudyError(
                    f"no dimension is named {shown(pattern)}; {suggestion(pattern, dimensions)}", where
                )
            found |= {name: _read_tolerance(name, raw, dimensions[name], where) for name in names}
        self.each = list(found.values())

        self._fixed = {name: fixed[name][0].constant for name in found if name in fixed}
        for name, value in self._fixed.items():
            ends = (value, value + (abs(value) * 1e-9 or 1e-15))
            low, high = (write_quantity(end, dimensions[name]) for end in ends)
            document = with_value(document, fixed[name][1], {"min": low, "max": high})
        self._paths = [name for name in found if name not in variables and name not in fixed]
        self.problem = Problem(document, self._paths) if found else nominal
        self._columns = [self.problem.names.index(f"±{n}" if n in self._paths else n) for n in found]

    def sizes(self, point: Floats) -> Floats:
        """Each tolerance's absolute size at a design."""
        values = dict(zip(self.nominal.names, point, strict=True)) | self._fixed
        if any(t.is_relative and t.name in self._paths for t in self.each):
            device = next(iter(self.nominal.family.devices(point).values()))
            values |= {path: device.at(path) for path in self._paths}
        return np.array([t.size * (abs(values[t.name]) if t.is_relative else 1) for t in self.each])

    def built(self, point: Floats, deviations: Floats) -> Floats:
        """Points of `problem`: one design, moved by each row of deviations in units of the tolerances."""
        values = dict(zip(self.nominal.names, point, strict=True)) | self._fixed
        points = np.tile([values.get(name, 0.0) for name in self.problem.names], (len(deviations), 1))
        points[:, self._columns] += deviations * self.sizes(point)
        return points

    def field_changes(self, point: Floats) -> dict[str, dict[int, float]]:
        """By path in the first state's device: how far each tolerance that moves the field does so."""
        count = len(self.each)
        points = self.built(point, np.vstack([np.zeros(count), np.eye(count)]))
        members = self.problem.family.members(points[0])
        if isinstance(members, str):
            return {}
        changes = {}
        for path, values in next(iter(members.values())).batch(points).values.items():
            if np.ndim(values):
                moves = np.nan_to_num(values[1:] - values[0])
                changes[path] = {int(index): float(moves[index]) for index in np.flatnonzero(moves)}
        return changes

    def deviations(self, uniform: Floats) -> Floats:
        """Draws in units of the tolerances, from numbers uniform on (0, 1)."""
        from scipy.special import ndtri

        is_normal = np.array([tolerance.is_normal for tolerance in self.each])
        return np.where(is_normal, ndtri(np.clip(uniform, 1e-12, 1 - 1e-12)), 2 * uniform - 1)


def _fixed_names(problem: Problem) -> dict[str, tuple[Expression, Where]]:
    return {
        scope.full_name(name): (expression, scope.definitions[name][1])
        for scope in problem.scopes
        for name, expression in scope.resolved.items()
        if not expression.columns
    }


def _read_tolerance(name: str, raw: Any, dimension: Dimension | None, where: Where) -> Tolerance:
    is_normal = isinstance(raw, Mapping)
    if is_normal:
        raw, where = as_mapping(raw, where, ("sigma",)).get("sigma"), (*where, "sigma")
    if isinstance(raw, str):
        raw = raw.strip().removeprefix("±").removeprefix("+/-").removeprefix("+-")
    is_relative = isinstance(raw, str) and raw.endswith("%")
    expression = read_constant(raw, "SI", where)
    with errors_at(where):
        size = (expression if is_relative else fitted(expression, dimension, raw)).constant
    if size <= 0:
        raise StudyError("a tolerance must be positive; give its half-width, such as 0.02 mm or 1%", where)
    return Tolerance(name, dimension, size, is_relative, is_normal)
