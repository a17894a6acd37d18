"""The device family: all the devices that a study's design variables can produce, in each of its states.

Most variables only change float fields, so many designs can be solved as one batch. A structural variable,
such as a count or a choice between whole parts, changes more than that. The points are therefore grouped by
their structural variables, and each group is solved as one `Subfamily` of the family.

The family also evaluates the geometric constraints, such as clearances between parts, which need no solve.
"""

import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...forward.core.batch import Batch
from ...forward.core.device import Device, Gap, check_gap
from ...forward.core.spec import Array, Floats
from ...forward.materials import MaterialChoice
from ..errors import StudyError, errors_at
from .expressions import Expression, combine
from .field_types import Bounds, numeric_fields
from .scope import Scope
from .template import ChoiceLeaf, NumberLeaf, SpecNode, build, leaves
from .units import PURE
from .variables import Space

# The number of random points that are tried when looking for valid designs and typical sizes.
_TRIED_POINTS = 256
_CACHED_STRUCTURES = 2000
# Reading a study builds the devices at the same six sample points many times over.
_CACHED_POINTS = 6


@dataclass(frozen=True)
class Subfamily:
    """The devices of one state that share their structural variables, and so differ only in float fields.

    device: one such device, which supplies all the fixed fields.
    varying_fields: the float fields that vary, by dotted path.
    clips_to_bounds: whether values are clipped to their fields' valid ranges, so that a manufacturing
        tolerance cannot make a thickness negative.
    """

    device: Device
    varying_fields: dict[str, NumberLeaf]
    clips_to_bounds: bool = False

    def batch(self, points: Floats) -> Batch[Device]:
        values = {path: slot.expression(points) for path, slot in self.varying_fields.items()}
        if self.clips_to_bounds:
            values = {
                p: np.clip(v, self.varying_fields[p].bounds.low, self.varying_fields[p].bounds.high)
                for p, v in values.items()
            }
        return Batch(self.device, values, len(points))

    def scaled(self, factors: Mapping[str, float]) -> "Subfamily":
        """Return the same devices with some fields multiplied by factors, which are keyed by path."""
        varying = dict(self.varying_fields)
        for path in varying.keys() & factors.keys():
            product = combine("*", varying[path].expression, Expression(PURE, factors[path]))
            varying[path] = replace(varying[path], expression=product)
        return replace(self, device=_scaled(self.device, factors), varying_fields=varying)

    def gaps(self, points: Floats, scales: dict[str, float]) -> list[Gap]:
        """Return the device's geometric constraints, and one for each field whose value is arithmetic.

        Arithmetic can take a field out of its valid range although every variable is within its own. `scales`
        gives the typical size of each such field, by path.
        """
        batch = self.batch(points)
        with np.errstate(all="ignore"):
            gaps = list(self.device.gaps(batch))
        for path, slot in self.varying_fields.items():
            if path in scales:
                value, bounds, scale = batch.values[path], slot.bounds, scales[path]
                inside = np.minimum(np.minimum(value - bounds.low, bounds.high - value), 1e3 * scale)
                edge = 1e-9 * scale if bounds.open_low or bounds.open_high else 0.0
                gaps.append(_FieldBound(path, "its bound", inside - edge, scale))
        return gaps


def _scaled(device: Device, factors: Mapping[str, float]) -> Device:
    return device.replaced({path: device.at(path) * factor for path, factor in factors.items()})


class _FieldBound(Gap):
    """The distance of a field's value from the nearer end of its valid range."""

    @property
    def name(self) -> str:
        return f"the valid range of {self.first}"


class Family:
    """Builds the devices at any point of the design space, and evaluates their geometric constraints.

    trees: the device's template in each state.
    offsets: given for Monte Carlo yield. It maps a field's path to the column of the points that holds the
        field's deviation from its nominal value.
    scopes: needed if the study has a `temperature`. The trees describe the device at 20 °C, and the family
        scales its fields to each state's temperature.
    structural: the columns of the structural variables.
    valid_points: up to four points at which the device is valid in every state.
    reference, device: the first of those points, and the first state's device there.
    gap_names: the names of the geometric constraints.
    """

    def __init__(
        self,
        space: Space,
        trees: dict[str, SpecNode],
        offsets: dict[str, int] | None = None,
        scopes: Sequence[Scope] = (),
    ) -> None:
        self.space, self.trees, self.offsets = space, trees, offsets
        self._temperatures = {s.state: s.temperature for s in scopes if s.temperature and not s.is_as_drawn}
        all_leaves = [entry for tree in trees.values() for entry in leaves(tree)]
        self.structural = sorted({c for _, leaf in all_leaves for c in self._structural_columns(leaf)})
        self._devices: dict[bytes, dict[str, Device]] = {}
        self._members: dict[tuple[float, ...], dict[str, Subfamily] | str] = {}
        self._has_stand_ins = False

        cube = np.vstack(
            [space.start(), space.sample(np.random.default_rng(0), _TRIED_POINTS if space.size else 0)]
        )
        points = space.to_points(cube)
        points[:, list((offsets or {}).values())] = 0.0
        self._scales = {
            path: float(np.nanmax(np.abs(np.append(leaf.expression(points), 1e-30))))
            for path, leaf in all_leaves
            if isinstance(leaf, NumberLeaf)
            and leaf.expression.operator
            and not leaf.is_integer
            and offsets is None
        }
        self.valid_points = self._find_valid_points(points)
        self.reference = self.valid_points[0]
        self.device = next(iter(self.devices(self.reference).values()))
        self.gap_names = self._check_gaps(points)

    def _structural_columns(self, leaf: NumberLeaf | ChoiceLeaf) -> Collection[int]:
        """The columns by which a leaf changes more than float fields: a count's or a choice's."""
        if isinstance(leaf, NumberLeaf):
            return leaf.expression.columns if leaf.is_integer else ()
        return () if leaf.is_label or self._is_batched(leaf) else (leaf.column,)

    def _is_batched(self, leaf: NumberLeaf | ChoiceLeaf) -> bool:
        """Whether the leaf is a choice of material whose options can all be solved in one batch.

        With `offsets` they cannot, because a tolerance may change the chosen material's values.
        """
        return isinstance(leaf, ChoiceLeaf) and leaf.is_batched and self.offsets is None

    def batched_material_devices(self, state: str) -> list[Device]:
        """Return the device that holds all options of its batched materials, or [] if it has none."""
        has_any = any(self._is_batched(leaf) for _, leaf in leaves(self.trees[state], self.reference))
        return [self._build_members(self.reference)[state].device] if has_any else []

    def _find_valid_points(self, points: Floats) -> Floats:
        """Return up to four of the points at which the device is valid in every state. Raises if none is."""
        valid, errors = [], []
        for point in points:
            try:
                self.devices(point)
                valid.append(point)
            except StudyError as error:
                errors.append(error)
            # Without arithmetic or structural variables, a repeated error is unlikely to depend on the point.
            if len(valid) == 4 or (len(errors) == 8 and not self._scales and not self.structural):
                break
        if not valid:
            raise errors[0]
        return np.array(valid)

    def _check_gaps(self, points: Floats) -> list[str]:
        """Name the geometric constraints. Raises if one is violated and no variable can change that."""
        points = points.copy()
        points[:, self.structural] = self.reference[self.structural]
        names = []
        for state, member in self._with_own_gaps(self._build_members(self.reference)).items():
            for gap in member.gaps(points, self._scales):
                names.append(gap.name + (f" in state {state}" if state and len(self.trees) > 1 else ""))
                if not self.structural and self.offsets is None and np.ptp(gap.distance) <= gap.slack:
                    self._check_fixed_gap(gap, state)
        if not self.space.size:
            for device in self.drawn_devices(self.reference).values():
                with errors_at(("device",)):
                    device.check_geometry()
        return names

    def _check_fixed_gap(self, gap: Gap, state: str) -> None:
        try:
            with errors_at(("device",)):
                check_gap(gap)
        except StudyError as error:
            if state not in self._temperatures:
                raise
            cause = f"at {state}, the parts drift into each other: {error.message}"
            raise StudyError(f"{cause}, or give parts that touch the same rate", error.where) from None

    def _with_own_gaps(self, members: dict[str, Subfamily]) -> dict[str, Subfamily]:
        """Leave out the states that only expand, whose geometric constraints are the same as at 20 °C."""
        only_expand = {state for state, temperature in self._temperatures.items() if not temperature.drift}
        return {state: member for state, member in members.items() if state not in only_expand}

    def devices(self, point: Floats) -> dict[str, Device]:
        """Build and validate each state's device at a point. The `offsets` are not applied."""
        key = np.asarray(point, dtype=float).tobytes()
        if key not in self._devices:
            devices = {state: build(tree, point) for state, tree in self.trees.items()}
            for state, temperature in self._temperatures.items():
                devices[state] = _scaled(devices[state], temperature.factors(devices[state]))
            self._devices = dict(list(self._devices.items())[-_CACHED_POINTS:]) | {key: devices}
        return dict(self._devices[key])

    def drawn_devices(self, point: Floats) -> dict[str, Device]:
        """Like `devices`, for the states at 20 °C alone, which have the dimensions to be made."""
        return {
            state: device for state, device in self.devices(point).items() if state not in self._temperatures
        }

    def designs(self, point: Floats) -> dict[str, Device]:
        """Like `devices`, but with the family's `offsets` applied and its stand-ins, if it has any."""
        members = self.subfamilies(point) if self.offsets is not None or self._has_stand_ins else None
        if not isinstance(members, dict):
            return self.devices(point)
        return {state: next(member.batch(point[None]).designs()) for state, member in members.items()}

    def with_stand_ins(self, point: Floats, devices: Mapping[str, Device]) -> "Family":
        """Return a family that solves on these devices, by state, where it has the structure of `point`."""
        members, other = self.subfamilies(point), copy.copy(self)
        assert not isinstance(members, str)
        key = tuple(point[self.structural].tolist())
        other._members = {key: {state: replace(members[state], device=devices[state]) for state in members}}
        other.device, other._has_stand_ins = next(iter(devices.values())), True
        return other

    def sample_designs(self) -> Iterator[dict[str, Device]]:
        """Yield each state's device at `valid_points`, and with all variables at their minima or maxima.

        Points at which the device is not valid are skipped.
        """
        corners = self.space.to_points(np.array([[0.0], [1.0]]) * np.ones(self.space.size))
        for point in np.vstack([self.valid_points, corners]) if self.space.size else self.valid_points:
            with suppress(StudyError):
                yield self.devices(point)

    def _build_members(self, point: Floats) -> dict[str, Subfamily]:
        """Build each state's member for the structural variables of `point`. Raises if one is not valid."""
        members = {}
        for state, tree in self.trees.items():
            device, found = build(tree, point), list(leaves(tree, point))
            varying_fields = {
                path: leaf for path, leaf in found if isinstance(leaf, NumberLeaf) and not leaf.is_integer
            }
            if choices := {
                p: leaf for p, leaf in found if isinstance(leaf, ChoiceLeaf) and self._is_batched(leaf)
            }:
                device = device.replaced(
                    {path: MaterialChoice.of(choice.options) for path, choice in choices.items()}
                )
                for path, choice in choices.items():
                    varying_fields[f"{path}.option"] = NumberLeaf(
                        Expression.of_column(choice.column, None), Bounds()
                    )
            fields = numeric_fields(device) if self.offsets else {}
            for path, column in (self.offsets or {}).items():
                if field := fields.get(path) or varying_fields.get(path):
                    nominal = (
                        varying_fields[path].expression
                        if path in varying_fields
                        else Expression(None, device.at(path))
                    )
                    varying_fields[path] = NumberLeaf(self.with_offset(nominal, column), field.bounds)
            members[state] = Subfamily(device, varying_fields, self.offsets is not None)
            if temperature := self._temperatures.get(state):
                members[state] = members[state].scaled(temperature.factors(device))
        return members

    def with_offset(self, nominal: Expression, column: int) -> Expression:
        """Return a field's value in a sampled part. An offset that is a pure number is a fraction of it."""
        if self.space.variables[column].dimension == PURE:
            factor = combine("+", Expression(PURE, 1.0), Expression.of_column(column, PURE))
            return combine("*", nominal, factor)
        return combine("+", nominal, Expression.of_column(column, nominal.dimension))

    def subfamilies(self, point: Floats) -> dict[str, Subfamily] | str:
        """Return each state's member for the structural variables of `point`, or why they are not valid."""
        key = tuple(point[self.structural].tolist())
        if key not in self._members:
            if len(self._members) > _CACHED_STRUCTURES:
                self._members.clear()
            base = self.reference.copy()
            base[self.structural] = key
            try:
                self._members[key] = self._build_members(base)
            except StudyError as error:
                self._members[key] = str(error)
        return self._members[key]

    def groups(self, points: Floats) -> Sequence[Array]:
        """Group the row indices of `points` by the values of their structural variables."""
        if not self.structural:
            return [np.arange(len(points))]
        labels = np.unique(points[:, self.structural], axis=0, return_inverse=True)[1].ravel()
        return [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]

    def geometry(self, points: Floats) -> tuple[Floats, Array]:
        """Evaluate the geometric constraints at each point.

        Returns the violations, of shape (points, constraints), and a flag for each point that can be solved.
        A violation is divided by its constraint's scale, and is at most 0 where the constraint holds. A
        design that only lacks clearance can be solved, but one whose parts overlap cannot.
        """
        excess = np.full((len(points), len(self.gap_names)), -1.0)
        solvable = np.ones(len(points), dtype=bool)
        if not self.gap_names and not self.structural:
            return excess, solvable
        for rows in self.groups(points):
            if not (gaps := self._gaps(points[rows])):
                continue
            distances = np.empty((len(rows), len(gaps)))
            for index, gap in enumerate(gaps):
                distances[:, index] = gap.distance + gap.slack
            solvable[rows] = (distances >= 0).all(axis=1)
            shortfall = np.array([gap.least for gap in gaps]) - distances
            table = np.nan_to_num(shortfall / [gap.scale for gap in gaps], nan=1.0)
            # A group with another number of constraints than the reference reports its worst in every column.
            excess[rows] = table if len(gaps) == excess.shape[1] else table.max(axis=1, keepdims=True)
        return excess, solvable

    def _gaps(self, points: Floats) -> list[Gap]:
        """Return all states' geometric constraints, for points that share their structural variables."""
        members = self.subfamilies(points[0])
        if isinstance(members, str):
            return []
        return [
            gap
            for member in self._with_own_gaps(members).values()
            for gap in member.gaps(points, self._scales)
        ]

    def clearances(self, point: Floats) -> Floats:
        """Return the clearance that each geometric constraint requires, divided by its scale."""
        scaled = [gap.least / gap.scale for gap in self._gaps(point[None])]
        return np.array(scaled) if len(scaled) == len(self.gap_names) else np.zeros(len(self.gap_names))

    def geometry_jacobian(self, points: Floats) -> Floats:
        """Differentiate `geometry` by central differences. The shape is (points, variables, constraints)."""
        count, size = points.shape
        jacobian = np.zeros((count, size, len(self.gap_names)))
        smooth = np.flatnonzero(self.space.smooth)
        if self.gap_names and len(smooth):
            steps = np.diag(1e-6 * self.space.width)[smooth]
            moved = points[None, :, None] + np.array([steps, -steps])[:, None]
            up, down = self.geometry(moved.reshape(-1, size))[0].reshape(2, count, len(smooth), -1)
            jacobian[:, smooth] = (up - down) / (2e-6 * self.space.width[smooth, None])
        return jacobian
