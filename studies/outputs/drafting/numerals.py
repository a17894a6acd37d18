"""How a drawing writes its sizes: in which unit, to how many digits, and with which tolerance."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ....forward.core.spec import Floats
from ....forward.drawing.callouts import Size
from ....objectives.parsing.units import LENGTH, LengthUnit, customary
from ...study import Study
from ...tolerance.labels import listed_tolerances
from ...tolerance.tolerances import Tolerance
from ..tables import sizes_of

# Without a resolution: a micron, or a ten-thousandth of an inch.
_USUAL_DECIMALS = {"mm": 3, "in": 4}
# Unless the whole part is under a millimetre, as an optical coating is. It then gets this many digits.
_SMALL, _DIGITS_OF_SMALL = 1e-3, 5
# A stock size or half a size may lie off the grid. It gets up to this many more decimals to be exact.
_SPARE_DECIMALS = 2
# In metres: what a search leaves of a layer that it has no use for.
_NOTHING = 1e-10


@dataclass(frozen=True)
class Conventions:
    """What a study says of its drawing. In SI, `sizes` are the tolerances', and `changes` their effects.

    `state` names the one that is drawn, if another has other sizes.
    """

    unit: LengthUnit = "mm"
    resolution: float | None = None
    tolerances: Sequence[Tolerance] = ()
    sizes: Sequence[float] = ()
    changes: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    state: str | None = None

    @classmethod
    def of(cls, study: Study, point: Floats) -> "Conventions":
        devices = study.problem.family.devices(point)
        shapes = [sizes_of(device) for device in devices.values()] if len(devices) > 1 else []
        state = next(iter(devices)) if shapes[1:] != shapes[:-1] else None
        plain = cls(study.length_unit, study.problem.resolution, state=state)
        if not (stated := study.tolerances):
            return plain
        sizes, changes = stated.sizes(point).tolist(), stated.field_changes(point)
        return replace(plain, tolerances=stated.each, sizes=sizes, changes=changes)

    @property
    def scale(self) -> float:
        """From metres to the sheet."""
        return 1 / customary(LENGTH, self.unit)[1]

    def moves(self, size: Size) -> dict[int, float]:
        """How far each tolerance moves a size."""
        moved: dict[int, float] = {}
        largest = 0.0
        for path, weight in size.fields.items():
            for index, change in self.changes.get(path, {}).items():
                moved[index], largest = (
                    moved.get(index, 0.0) + weight * change,
                    max(largest, abs(weight * change)),
                )
        return {index: abs(change) for index, change in moved.items() if abs(change) > 1e-6 * largest}


class Figure(NamedTuple):
    """A size as written. In the `template`, <> stands for the `number`."""

    number: str
    template: str = "<>"
    decimals: int = 0
    is_defining: bool = True

    @property
    def text(self) -> str:
        return self.template.replace("<>", self.number)


def _decimals_for(value: float, least: int, most: int) -> int | None:
    """The fewest that give the value exactly."""
    return next(
        (n for n in range(least, most + 1) if abs(round(value, n) - value) < 10.0 ** (-most - 4)), None
    )


class Numerals:
    """The figures of a drawing's sizes, given as columns of like ones.

    A column shows tolerances only if each of its sizes has one at most. A sum of several would allow the
    workshop errors that the yield does not assume.
    """

    def __init__(self, columns: Sequence[Sequence[Size]], conventions: Conventions) -> None:
        self._conventions = conventions
        self._shown: Counter[int] = Counter()
        self._figures: dict[int, Figure] = {}
        lengths = [size.value for column in columns for size in column if size.unit == "m"]
        self._decimals = self._common_decimals([length * conventions.scale for length in lengths], lengths)
        self.is_rounded = False
        # A spare column is asked last, and takes only tolerances that found no other place.
        moves = [[conventions.moves(size) for size in column] for column in columns]
        is_spare = [any(size.role == "spare" for size in column) for column in columns]
        counts = [Counter(tolerance for moved in column for tolerance in moved) for column in moves]
        toleranced, on_spare = set(), set[int]()
        for index in sorted(range(len(columns)), key=is_spare.__getitem__):
            pairs, own = list(zip(columns[index], moves[index], strict=True)), counts[index]
            is_plain = all(len(moved) < 2 for _, moved in pairs)
            has_any = any(moved and size.role != "datum" for size, moved in pairs)
            if is_plain and has_any and not (is_spare[index] and own.keys() <= self._shown.keys()):
                self._shown.update(own)
                toleranced.add(index)
                on_spare.update(own if is_spare[index] else ())
        for index, column in enumerate(columns):
            follows = is_spare[index] or bool(counts[index] and counts[index].keys() <= on_spare)
            self._write(column, moves[index] if index in toleranced else None, follows)

    def __getitem__(self, size: Size) -> Figure:
        return self._figures[id(size)]

    @property
    def step(self) -> float:
        """Of the last digit, in metres."""
        return 10.0**-self._decimals / self._conventions.scale

    def _common_decimals(self, values: list[float], metres: list[float]) -> int:
        unit, resolution = self._conventions.unit, self._conventions.resolution
        if resolution:
            step = resolution * self._conventions.scale
            first = max(0, math.ceil(-math.log10(step) - 1e-9))
            exact = _decimals_for(step, first, first + 2 * _SPARE_DECIMALS)
            return first + 1 if exact is None else exact
        most = _USUAL_DECIMALS[unit]
        if _NOTHING < max(metres, default=0.0) < _SMALL:
            most = _DIGITS_OF_SMALL - 1 - math.floor(math.log10(max(values)))
        needed = [_decimals_for(value, 1, most) for value in values]
        return max((most if count is None else count for count in needed), default=1)

    def _write(self, column: Sequence[Size], moves: list[dict[int, float]] | None, follows: bool) -> None:
        """A column that `follows` from others is bracketed, unless it shows tolerances."""
        for row, size in enumerate(column):
            if size.role == "datum":
                self._figures[id(size)] = Figure("0")
            elif size.role == "checks" or (follows and moves is None):
                self._figures[id(size)] = self._figure(size, self._decimals)._replace(
                    template="(<>)", is_defining=False
                )
            else:
                figure = self._figure(size, self._decimals_of(size.value))
                self._figures[id(size)] = figure._replace(
                    template="<>" + self._tolerance(size, moves[row] if moves else {})
                )
                error = abs(float(figure.number) / self._conventions.scale - size.value)
                self.is_rounded |= size.unit == "m" and error > 1e-4 * self.step

    def _figure(self, size: Size, decimals: int) -> Figure:
        if size.unit != "m":
            return Figure(f"{size.value:.6g}")
        value = size.value * self._conventions.scale
        if size.value > _NOTHING and _decimals_for(value, decimals, decimals) is None:
            # A film keeps two digits, however thin it is.
            decimals = max(decimals, 1 - math.floor(math.log10(value)))
        return Figure(f"{value:.{decimals}f}", decimals=decimals)

    def _tolerance(self, size: Size, moved: Mapping[int, float]) -> str:
        """To three digits, and on a length to no fewer decimals than the resolution has."""
        if not moved:
            return ""
        ((index, change),), is_length = moved.items(), size.unit == "m"
        value = float(f"{change * (self._conventions.scale if is_length else 1):.3g}")
        first = max(0, -math.floor(math.log10(value)))
        least = max(first, self._decimals if is_length and self._conventions.resolution else 0)
        sign = "σ" if self._conventions.tolerances[index].is_normal else "±"
        return f" {sign}{value:.{_decimals_for(value, least, max(least, first + 3))}f}"

    def _decimals_of(self, length: float) -> int:
        if not self._conventions.resolution:
            return self._decimals
        most = max(self._decimals + _SPARE_DECIMALS, _USUAL_DECIMALS[self._conventions.unit])
        exact = _decimals_for(length * self._conventions.scale, self._decimals, most)
        return self._decimals + 1 if exact is None else exact

    def notes(self) -> list[str]:
        """On the tolerances: those that no figure shows, and how to read them."""
        stated, sizes = self._conventions.tolerances, self._conventions.sizes
        others = [
            pair for index, pair in enumerate(zip(stated, sizes, strict=True)) if index not in self._shown
        ]
        listed = listed_tolerances(others, self._conventions.unit)
        notes = [f"{'Further tolerances' if self._shown else 'Tolerances'}: {listed}."] * bool(others)
        notes += ["σ is a standard deviation."] * any(each.is_normal for each in stated)
        is_shared = any(
            count > 1 and stated[index].name not in self._conventions.changes
            for index, count in self._shown.items()
        )
        return notes + ["The study takes sizes that share a variable to err together."] * is_shared
