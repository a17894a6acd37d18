"""The designs that result when the figures of one design are rounded to a grid.

A design is written down in several ways: as its variables, as its device's fields, as the table of dimensions
and as the drawing. A variable may be a spacing where the drawing gives a position from a datum, or a radius
where it gives a diameter, so rounding each set of figures gives another design. Each set is rounded here, and
the device's fields are worked back from it. Figures that the search did not choose keep their values.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...forward.core.device import Device
from ...forward.core.spec import Array, Floats
from ...forward.drawing.callouts import Callouts, Size
from ...objectives.parsing.field_types import numeric_fields
from ...objectives.parsing.template import NumberLeaf, leaves
from ...objectives.parsing.units import LENGTH, LengthUnit, shown_unit
from ...objectives.parsing.variables import Variable
from ...objectives.problem import Problem
from ..outputs.drafting.number_format import Conventions, SizeFormatter

# Lengths that differ by less than this fraction of the largest free length are equal.
_EQUAL = 1e-10
# The step of a finite difference, as a fraction of that length. Figures are linear in the fields.
_DIFFERENCE = 1e-6
# A figure that is relatively this near a tie reads as a tie to someone who copies seven digits of it.
_NEAR_TIE = 5e-7

# A figure's place: "field", "table" or "drawing", and then whatever tells it from the others there.
_Key = tuple[str | int, ...]


class RoundedDesign(NamedTuple):
    """A point, and the offsets in metres of any fields that no values of the variables can put in place."""

    point: Floats
    offsets: Mapping[str, float]


def free_lengths(problem: Problem) -> list[int]:
    """The columns of the design variables that are ranges of a length."""
    return [c for c, v in enumerate(problem.space.variables) if v.dimension == LENGTH and not v.options]


def _as_shown(variable: Variable, value: float, lengths: LengthUnit) -> float:
    """The value in metres that a reader takes from the result's table of dimensions."""
    size = shown_unit(variable.dimension, lengths, value)[1]
    return float(variable.format_value(value, lengths).split()[0]) * size


def _figures(device: Device, paths: Sequence[str]) -> dict[_Key, Size]:
    """The lengths that are written down for a device. `paths` are those of its length fields."""
    figures: dict[_Key, Size] = {("field", path): Size("", device.at(path)) for path in paths}
    if drawing := device.drawing():
        figures |= {("table", size.name): size for size in drawing.dimensions if size.name not in paths}
        callouts = drawing.callouts or Callouts(sizes=drawing.dimensions)
        figures |= {("drawing", index): size for index, size in enumerate(callouts.sizes)}
        for part in callouts.parts:
            sizes = (cell for cell in part.cells if isinstance(cell, Size))
            figures |= {("drawing", part.label, size.heading): size for size in sizes}
    return {key: size for key, size in figures.items() if size.unit == "m"}


def _independent_rows(matrix: Floats, candidates: Sequence[int]) -> list[int]:
    """Those of the candidates whose rows do not follow from the rows of earlier ones."""
    chosen, basis = list[int](), np.zeros((matrix.shape[1], matrix.shape[1]))
    for row in candidates:
        rest = matrix[row] - basis.T @ (basis @ matrix[row])
        if (norm := np.linalg.norm(rest)) > 1e-4:
            basis[len(chosen)] = rest / norm
            chosen.append(row)
    return chosen


class RoundedDesigns:
    """Rounds the figures of the design at `point`. The drawing and the fields are those of the first state.

    size: the largest free length.
    paths: the device's length fields.
    printed_step: the last digit of the drawing in metres, or None if the drawing's figures are exact.
    """

    def __init__(self, problem: Problem, point: Floats, conventions: Conventions) -> None:
        self._space, self._point, self._columns = problem.space, point, free_lengths(problem)
        self.size = float(np.abs(point[self._columns]).max() or self._space.width[self._columns].max())
        self._shown = np.array(
            [_as_shown(problem.space.variables[c], point.item(c), conventions.unit) for c in self._columns]
        )
        state, self._device = next(iter(problem.family.devices(point).items()))
        self._leaves = {
            path: leaf.expression
            for path, leaf in leaves(problem.family.trees[state], point)
            if isinstance(leaf, NumberLeaf) and not leaf.is_integer
        }
        fields = numeric_fields(self._device)
        self._bounds = {path: kind.bounds for path, kind in fields.items() if kind.unit == "m"}
        self.paths = list(self._bounds)
        self._figures = _figures(self._device, self.paths)
        self._values = self._values_with({})

        drawn = {key: size for key, size in self._figures.items() if key[0] == "drawing"}
        # A size in brackets gets all its digits when a tolerance makes it the one to work to.
        drawn = {k: replace(s, role="defining") if s.role == "optional" else s for k, s in drawn.items()}
        formatter = SizeFormatter([list(drawn.values())], conventions)
        printed = {key: float(formatter[size].number) / conventions.scale for key, size in drawn.items()}
        self._printed = [printed.get(key, size.value) for key, size in self._figures.items()]
        self.printed_step = formatter.step if formatter.is_rounded else None

        self._is_free = self._free_figures()
        self._by_field = self._derivatives()
        self._sets = self._figure_sets()
        moves = _DIFFERENCE * self.size * np.eye(len(point))[self._columns]
        self._by_variable = np.array([self._field_changes(point + move) for move in moves]).T
        self._by_variable = np.round(self._by_variable / (_DIFFERENCE * self.size), 6)
        self._to_variables = np.linalg.pinv(self._by_variable)

    def _values_with(self, changes: Mapping[str, float]) -> Floats:
        """The figures after these changes of the device's fields. One that is no longer drawn is NaN."""
        moved = {path: self._device.at(path) + change for path, change in changes.items()}
        figures = _figures(self._device.replaced(moved), self.paths)
        return np.array([figures[key].value if key in figures else np.nan for key in self._figures])

    def _changes_at(self, point: Floats) -> dict[str, float]:
        """How far each field that depends on a variable moves, if the design is moved to `point`."""
        return {path: float(value(point) - value(self._point)) for path, value in self._leaves.items()}

    def _field_changes(self, point: Floats) -> Floats:
        changes = self._changes_at(point)
        return np.array([changes.get(path, 0.0) for path in self.paths])

    def _free_figures(self) -> Array:
        """Whether each figure depends on a variable. All move by different amounts, so that none cancel."""
        space, point = self._space, self._point
        is_number = np.array([v.is_smooth or v.dimension == LENGTH for v in space.variables])
        inwards = np.where(point < space.low + space.width / 2, 1.0, -1.0) * is_number
        amounts = np.random.default_rng(0).uniform(1e-4, 2e-4, len(point)) * space.width
        moved = self._values_with(self._changes_at(point + inwards * amounts))
        return np.isnan(moved) | (np.abs(moved - self._values) > _EQUAL * self.size)

    def _derivatives(self) -> Floats:
        """The derivative of each figure by each length field, as (figures, fields)."""
        matrix, step = np.zeros((len(self._values), len(self.paths))), _DIFFERENCE * self.size
        for column, (path, bounds) in enumerate(self._bounds.items()):
            # Both sides are needed where two parts stand side by side, and either can become the datum.
            sides = [side for side in (step, -step) if bounds.contains(self._device.at(path) + side)]
            slopes = np.array([(self._values_with({path: side}) - self._values) / side for side in sides])
            matrix[:, column] = np.nansum(slopes, axis=0) / np.maximum(np.isfinite(slopes).sum(axis=0), 1)
        return np.round(matrix, 6)

    def _figure_sets(self) -> list[list[int]]:
        """The rows of each set of figures that fixes every length field once.

        The sets are the fields, the table, the drawing, and the drawing worked to its gaps or pitches in
        place of its positions. Fields complete a set where it leaves something open.
        """

        def rows(place: str, *roles: str) -> list[int]:
            listed = list(enumerate(self._figures.items()))
            return [n for role in roles for n, (key, size) in listed if (key[0], size.role) == (place, role)]

        fields = sorted(rows("field", "defining"), key=self._is_free.__getitem__)
        fixed_fields = [row for row in fields if not self._is_free[row]]
        sets = []
        for own in (
            fields,
            fixed_fields + rows("table", "defining"),
            rows("drawing", "defining"),
            rows("drawing", "optional", "defining"),
        ):
            fixed_first = sorted(own, key=self._is_free.__getitem__)
            sets.append(sorted(_independent_rows(self._by_field, fixed_first + fields)))
        return [each for index, each in enumerate(sets) if each and each not in sets[:index]]

    def _nearest(self, value: float, printed: float, step: float) -> list[float]:
        """The multiples of `step` to which a figure may be rounded: two if it is, or is printed as, a tie."""
        blur = min(_NEAR_TIE * abs(value) + _EQUAL * self.size, step / 4)
        counts = {round((figure + side) / step) for figure in (value, printed) for side in (-blur, blur)}
        return [count * step for count in sorted(counts)]

    def on_grid(self, step: float, max_count: int) -> list[RoundedDesign] | None:
        """Every design, other than the exact one, that rounding to multiples of `step` can give.

        Returns None if one leaves a range or cannot be worked back. Stops at one more than `max_count`.
        """
        if (self._is_free & ~self._by_field.any(axis=1)).any():
            return None
        designs: dict[bytes, RoundedDesign] = {}
        for design in itertools.chain(self._from_variables(step), self._from_figures(step)):
            if design is None:
                return None
            offsets = [design.offsets.get(path, 0.0) for path in self.paths]
            moves = np.rint(np.append(design.point - self._point, offsets) / (_EQUAL * self.size))
            if moves.any():
                designs[moves.astype(np.int64).tobytes()] = design
            if len(designs) > max_count:
                break
        return list(designs.values())

    def are_shown_to(self, step: float) -> bool:
        """Whether the variables are shown with enough digits to be rounded to this step."""
        return bool((np.abs(self._shown - self._point[self._columns]) <= step / 2 + _EQUAL * self.size).all())

    def is_drawn_on(self, step: float) -> bool:
        """Whether the drawing has figures that the search chose, and all are multiples of `step`."""
        drawn = self._values[self._is_free & np.array([key[0] == "drawing" for key in self._figures], bool)]
        return drawn.size > 0 and np.allclose(drawn, step * np.rint(drawn / step), 0, 10 * _EQUAL * self.size)

    def _from_variables(self, step: float) -> Iterator[RoundedDesign | None]:
        exact = self._point[self._columns]
        printed = self._shown if self.are_shown_to(step) else exact
        options = [self._nearest(*pair, step) for pair in zip(exact.tolist(), printed.tolist(), strict=True)]
        for values in itertools.product(*options):
            yield self._design(np.array(values), np.zeros(len(self.paths)))

    def _from_figures(self, step: float) -> Iterator[RoundedDesign | None]:
        for rows in self._sets:
            options = [
                self._nearest(value, self._printed[row], step) if self._is_free[row] else [value]
                for row, value in zip(rows, self._values[rows].tolist(), strict=True)
            ]
            for figures in itertools.product(*options):
                yield self._worked_back(rows, np.array(figures))

    def _worked_back(self, rows: list[int], figures: Floats) -> RoundedDesign | None:
        """The design in which these rows have these figures. It is drawn again to confirm that they do."""
        changes = np.linalg.solve(self._by_field[rows], figures - self._values[rows])
        changes[np.abs(changes) < _EQUAL * self.size] = 0.0
        by_path = dict(zip(self.paths, changes.tolist(), strict=True))
        for path, change in by_path.items():
            value = self._device.at(path) + change
            if not self._bounds[path].contains(value if abs(value) > _EQUAL * self.size else 0.0):
                return None
        if not np.allclose(self._values_with(by_path)[rows], figures, rtol=0, atol=10 * _EQUAL * self.size):
            return None
        point = self._point.copy()
        point[self._columns] += self._to_variables @ changes
        return self._design(point[self._columns], changes - self._field_changes(point))

    def _design(self, lengths: Floats, offsets: Floats) -> RoundedDesign | None:
        """The design with these free lengths and offsets of the fields, or None if it leaves a range."""
        low, high = self._space.low[self._columns], self._space.high[self._columns]
        # A spacing that was used twice may now have two values. Each lies within two offsets of their mean.
        spread = 2 * (np.abs(offsets)[:, None] * (self._by_variable != 0)).max(axis=0, initial=0.0)
        slack = 10 * _EQUAL * self.size
        if (lengths - spread < low - slack).any() or (lengths + spread > high + slack).any():
            return None
        point = self._point.copy()
        point[self._columns] = np.clip(lengths, low, high)
        moved = zip(self.paths, offsets.tolist(), strict=True)
        return RoundedDesign(point, {path: offset for path, offset in moved if abs(offset) > slack})
