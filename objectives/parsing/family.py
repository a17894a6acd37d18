"""All the devices that a study's variables can make, in each of its states."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...forward.core.batch import Batch
from ...forward.core.device import Device, Gap, check_gap
from ...forward.core.spec import Array, Floats
from ...forward.materials import Assortment
from ..errors import StudyError, errors_at
from .expressions import Expression, combine
from .fields import Bounds, numeric_fields
from .template import Node, Pick, Slot, build, leaves
from .variables import Space

_TRIED_POINTS = 256
_CACHED_STRUCTURES = 2000


@dataclass(frozen=True)
class Member:
    """The devices of one state and one structure: they differ only in the float fields `slots`."""

    device: Device
    slots: dict[str, Slot]
    as_built: bool = False

    def batch(self, points: Floats) -> Batch[Device]:
        values = {path: slot.expression(points) for path, slot in self.slots.items()}
        if self.as_built:
            # No tolerance makes a thickness negative.
            values = {
                p: np.clip(v, self.slots[p].bounds.low, self.slots[p].bounds.high) for p, v in values.items()
            }
        return Batch(self.device, values, len(points))

    def gaps(self, points: Floats, scales: dict[str, float]) -> list[Gap]:
        """The device's own limits, and the bounds of those fields that arithmetic could break."""
        batch = self.batch(points)
        with np.errstate(all="ignore"):
            gaps = list(self.device.gaps(batch))
        for path, slot in self.slots.items():
            if path in scales:
                value, bounds, scale = batch.values[path], slot.bounds, scales[path]
                inside = np.minimum(np.minimum(value - bounds.low, bounds.high - value), 1e3 * scale)
                edge = 1e-9 * scale if bounds.open_low or bounds.open_high else 0.0
                gaps.append(_FieldBound(path, "its bound", inside - edge, scale))
        return gaps


class _FieldBound(Gap):
    @property
    def name(self) -> str:
        return f"the valid range of {self.first}"


class Family:
    """With `offsets`, it describes parts as built: each field named there is moved by a column's value."""

    def __init__(self, space: Space, trees: dict[str, Node], offsets: dict[str, int] | None = None) -> None:
        self.space, self.trees, self.offsets = space, trees, offsets
        every = [entry for tree in trees.values() for entry in leaves(tree)]
        picks = [leaf for _, leaf in every if isinstance(leaf, Pick)]
        picked = {pick.column for pick in picks if not (pick.is_label or self._is_assorted(pick))}
        counted = {
            c for _, leaf in every if isinstance(leaf, Slot) and leaf.whole for c in leaf.expression.columns
        }
        self.structural = sorted(picked | counted)
        self._members: dict[tuple[float, ...], dict[str, Member] | str] = {}

        cube = np.vstack(
            [space.start(), space.sample(np.random.default_rng(0), _TRIED_POINTS if space.size else 0)]
        )
        points = space.to_points(cube)
        points[:, list((offsets or {}).values())] = 0.0
        self._scales = {
            path: float(np.nanmax(np.abs(np.append(leaf.expression(points), 1e-30))))
            for path, leaf in every
            if isinstance(leaf, Slot) and leaf.expression.operator and not leaf.whole and offsets is None
        }
        self.valid_points = self._valid(points)
        self.reference = self.valid_points[0]
        self.device = next(iter(self.devices(self.reference).values()))
        self.gap_names = self._checked_gaps(points)

    def _is_assorted(self, leaf: Slot | Pick) -> bool:
        """Parts as built are solved one by one, since a tolerance may move a chosen material's values."""
        return isinstance(leaf, Pick) and leaf.is_assorted and self.offsets is None

    def assorted(self, state: str) -> list[Device]:
        """The device that holds every option of its assorted materials, if it has any."""
        is_any = any(self._is_assorted(leaf) for _, leaf in leaves(self.trees[state], self.reference))
        return [self._sound_members(self.reference)[state].device] if is_any else []

    def _valid(self, points: Floats) -> Floats:
        """A few points across the space at which every state builds. Raises if there is none."""
        valid, errors = [], []
        for point in points:
            try:
                self.devices(point)
                valid.append(point)
            except StudyError as error:
                errors.append(error)
            if len(valid) == 4 or (len(errors) == 8 and not self._scales and not self.structural):
                break
        if not valid:
            raise errors[0]
        return np.array(valid)

    def _checked_gaps(self, points: Floats) -> list[str]:
        """Names of the geometric limits. One that is broken, and that no variable moves, is bad input."""
        points = points.copy()
        points[:, self.structural] = self.reference[self.structural]
        names = []
        for state, member in self._sound_members(self.reference).items():
            for gap in member.gaps(points, self._scales):
                names.append(gap.name + (f" in state {state}" if state and len(self.trees) > 1 else ""))
                if not self.structural and self.offsets is None and np.ptp(gap.distance) <= gap.slack:
                    with errors_at(("device",)):
                        check_gap(gap)
        for device in self.devices(self.reference).values() if not self.space.size else ():
            with errors_at(("device",)):
                device.check_geometry()
        return names

    def devices(self, point: Floats) -> dict[str, Device]:
        """The validated device of each state."""
        return {state: build(tree, point) for state, tree in self.trees.items()}

    def designs(self, point: Floats) -> dict[str, Device]:
        """As `devices`, but as built where the family has offsets."""
        members = None if self.offsets is None else self.members(point)
        if not isinstance(members, dict):
            return self.devices(point)
        return {state: next(member.batch(point[None]).designs()) for state, member in members.items()}

    def extremes(self) -> Iterator[dict[str, Device]]:
        """Each state's device at a few points and at the two corners of the space, where those build."""
        corners = self.space.to_points(np.array([[0.0], [1.0]]) * np.ones(self.space.size))
        for point in np.vstack([self.valid_points, corners]) if self.space.size else self.valid_points:
            with suppress(StudyError):
                yield self.devices(point)

    def _sound_members(self, point: Floats) -> dict[str, Member]:
        members = {}
        for state, device in self.devices(point).items():
            found = list(leaves(self.trees[state], point))
            slots = {path: leaf for path, leaf in found if isinstance(leaf, Slot) and not leaf.whole}
            if picks := {p: leaf for p, leaf in found if isinstance(leaf, Pick) and self._is_assorted(leaf)}:
                device = device.replaced({path: Assortment.of(pick.options) for path, pick in picks.items()})
                for path, pick in picks.items():
                    slots[f"{path}.option"] = Slot(Expression.of_column(pick.column, None), Bounds())
            fields = numeric_fields(device) if self.offsets else {}
            for path, column in (self.offsets or {}).items():
                if path in fields:
                    nominal = slots[path].expression if path in slots else Expression(None, device.at(path))
                    moved = combine("+", nominal, Expression.of_column(column, None))
                    slots[path] = Slot(moved, fields[path].bounds)
            members[state] = Member(device, slots, self.offsets is not None)
        return members

    def members(self, point: Floats) -> dict[str, Member] | str:
        """Each state's member for the structure of this point, or why that structure is not valid."""
        key = tuple(point[self.structural].tolist())
        if key not in self._members:
            if len(self._members) > _CACHED_STRUCTURES:
                self._members.clear()
            base = self.reference.copy()
            base[self.structural] = key
            try:
                self._members[key] = self._sound_members(base)
            except StudyError as error:
                self._members[key] = str(error)
        return self._members[key]

    def groups(self, points: Floats) -> Sequence[Array]:
        """The rows of `points`, gathered by structure."""
        if not self.structural:
            return [np.arange(len(points))]
        labels = np.unique(points[:, self.structural], axis=0, return_inverse=True)[1].ravel()
        return [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]

    def geometry(self, points: Floats) -> tuple[Floats, Array]:
        """Each limit's excess over its scale (at most 0 where it holds), and which rows can be solved."""
        excess = np.full((len(points), len(self.gap_names)), -1.0)
        solvable = np.ones(len(points), dtype=bool)
        for rows in self.groups(points) if self.gap_names or self.structural else []:
            members = self.members(points[rows[0]])
            if isinstance(members, str):
                continue
            gaps = [gap for member in members.values() for gap in member.gaps(points[rows], self._scales)]
            table = np.empty((len(gaps), len(rows)))
            for index, gap in enumerate(gaps):
                table[index] = gap.distance + gap.slack
            solvable[rows] = (table >= 0).all(axis=0)
            least, scale = (
                np.array([getattr(g, side) for g in gaps])[:, None] for side in ("least", "scale")
            )
            table = np.nan_to_num((least - table) / scale, nan=1.0).T
            if gaps:
                # Another structure may have other limits; its worst one then stands for all.
                excess[rows] = table if len(gaps) == excess.shape[1] else table.max(axis=1, keepdims=True)
        return excess, solvable

    def clearances(self, point: Floats) -> Floats:
        """How much of each limit, over its scale, is a clearance that the user could lower."""
        members = self.members(point)
        found = [] if isinstance(members, str) else members.values()
        shares = [gap.least / gap.scale for member in found for gap in member.gaps(point[None], self._scales)]
        return np.array(shares if len(shares) == len(self.gap_names) else [0.0] * len(self.gap_names))

    def geometry_jacobian(self, points: Floats) -> Floats:
        """∂excess/∂variable, of shape (rows, variables, limits), by central differences."""
        count, size = points.shape
        slopes = np.zeros((count, size, len(self.gap_names)))
        smooth = np.flatnonzero(self.space.smooth)
        if self.gap_names and len(smooth):
            steps = np.diag(1e-6 * self.space.width)[smooth]
            moved = points[None, :, None] + np.array([steps, -steps])[:, None]
            up, down = self.geometry(moved.reshape(-1, size))[0].reshape(2, count, len(smooth), -1)
            slopes[:, smooth] = (up - down) / (2e-6 * self.space.width[smooth, None])
        return slopes
