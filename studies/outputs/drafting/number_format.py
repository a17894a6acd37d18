"""Formats the numbers on a drawing: their unit, their decimals, their tolerances and their brackets."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ....forward.core.device import Device
from ....forward.core.errors import DeviceError
from ....forward.core.spec import Floats
from ....forward.drawing.callouts import Size
from ....forward.drawing.views import Drawing
from ....forward.housing.settings import Housing
from ....forward.metals import Metallic
from ....objectives.parsing.temperature import REFERENCE, format_temperature
from ....objectives.parsing.units import LENGTH, LengthUnit, customary_unit, format_quantity
from ...study import Study
from ...tolerance.labels import format_tolerances, tolerance_label
from ...tolerance.tolerances import Tolerance
from ..text_exports import sizes_of

# The most decimals in a study without a resolution: a micron, or a ten-thousandth of an inch.
_MAX_DECIMALS = {"mm": 3, "in": 4}
# If every length is below this many metres, as in an optical coating, the largest gets this many digits.
_SMALL, _DIGITS_OF_SMALL = 1e-3, 5
# A stock size, or half of a size, may lie off the resolution's grid. It gets up to this many more decimals,
# if they make it exact.
_EXTRA_DECIMALS = 2
# A length below this many metres counts as 0. A search may leave that much of a layer that it has removed.
_ZERO_LENGTH = 1e-10


@dataclass(frozen=True)
class Conventions:
    """The settings of a study that affect its drawing.

    unit: the unit in which lengths are written.
    resolution: the workshop's grid in metres, if the study has one.
    tolerances: the study's tolerances.
    sizes: the size of each tolerance in SI, or None for one whose size differs between states.
    changes: for each device field, how far each tolerance moves it, in SI and by the tolerance's index.
    state: the name of the state that is drawn, if the states differ in their dimensions.
    temperature: that at which the lengths hold, as text. It is empty if the study has no `temperature`.
    states: the design in each of the study's listed states, at 20 °C. It is empty if the study lists none.
    remarks: further notes for every sheet, such as that on the plating.
    housing: the study's `housing`, if it has one.
    housing_views: the views of the design's housing. They replace the drawing's own details.
    """

    unit: LengthUnit = "mm"
    resolution: float | None = None
    tolerances: Sequence[Tolerance] = ()
    sizes: Sequence[float | None] = ()
    changes: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    state: str | None = None
    temperature: str = ""
    states: Mapping[str, Device] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    housing: Housing | None = None
    housing_views: tuple[Drawing, ...] = ()

    @classmethod
    def of(cls, study: Study, point: Floats) -> "Conventions":
        """The conventions for the design at `point`."""
        devices = study.problem.family.drawn_devices(point)
        # An angle of incidence is exported with the sizes, but is no property of the part.
        dimensions = [
            {name: size for name, size in sizes_of(device).items() if size[1] != "rad"}
            for device in devices.values()
            if len(devices) > 1
        ]
        first = study.problem.scopes[0]
        state = first.listed_state if dimensions[1:] != dimensions[:-1] else None
        plain = cls(study.length_unit, study.problem.resolution, state=state)
        if first.temperature:
            temperature = study.problem.units.with_temperatures(format_temperature(REFERENCE))
            plain = replace(plain, temperature=temperature)
        scopes = (scope for scope in study.problem.scopes if scope.listed_state and scope.is_as_drawn)
        plain = replace(plain, states={scope.listed_state: devices[scope.state] for scope in scopes})
        plain = _with_making(plain, study, next(iter(devices.values())))
        if not (stated := study.tolerances):
            return plain
        sizes, changes = stated.sizes(point), stated.field_changes(point)
        # A sheet has one unit of length. The plain dimension drops the one in which a tolerance was written.
        each = [replace(t, dimension=LENGTH) if t.dimension == LENGTH else t for t in stated.each]
        return replace(plain, tolerances=each, sizes=sizes, changes=changes)

    @property
    def scale(self) -> float:
        """The number of the sheet's units in a metre."""
        return 1 / customary_unit(LENGTH, self.unit)[1]

    def moves(self, size: Size) -> dict[int, float]:
        """How far each tolerance moves a size, by its index. Effects that cancel are left out."""
        moved: defaultdict[int, float] = defaultdict(float)
        largest = 0.0
        for path, weight in size.fields.items():
            for index, change in self.changes.get(path, {}).items():
                moved[index] += weight * change
                largest = max(largest, abs(weight * change))
        return {index: abs(change) for index, change in moved.items() if abs(change) > 1e-6 * largest}


def _with_making(conventions: Conventions, study: Study, device: Device) -> Conventions:
    """Add what the model assumes of the plating of the device or its guide, and the views of its housing."""
    remarks = [
        f"Sizes are those after plating. The {part.plating} must be several skin depths thick."
        for part in (device, *dict(device).values())
        if isinstance(part, Metallic) and part.plating
    ]
    views: tuple[Drawing, ...] = ()
    if study.housing:
        # Imported here because it loads the obstacles' solver, which other devices do not need.
        from .housing_views import housing_views

        try:
            views = housing_views(device, study.housing)
        except DeviceError as error:
            remarks.append(f"The housing is not drawn: {error}.")
    return replace(conventions, remarks=tuple(remarks), housing=study.housing, housing_views=views)


class SizeText(NamedTuple):
    """A size as it is written.

    template: the whole text, in which <> stands for the `number`.
    is_defining: false for a size in brackets.
    """

    number: str
    template: str = "<>"
    decimals: int = 0
    is_defining: bool = True

    @property
    def text(self) -> str:
        return self.template.replace("<>", self.number)


def _exact_decimals(value: float, min_decimals: int, max_decimals: int) -> int | None:
    """The fewest decimals within these limits that give the value exactly, or None if none do."""
    return next(
        (
            n
            for n in range(min_decimals, max_decimals + 1)
            if abs(round(value, n) - value) < 10.0 ** (-max_decimals - 4)
        ),
        None,
    )


class SizeFormatter:
    """Formats all the sizes of one drawing. Indexing it with a `Size` gives that size's text.

    The sizes come in columns of one kind, such as all the thicknesses. A column shows tolerances only if each
    of its sizes is moved by at most one. To show the sum of several would allow the workshop errors that the
    yield estimate does not assume.

    `is_rounded` says whether any defining length lost digits. `decimals` are those that the lengths share.
    """

    def __init__(self, columns: Sequence[Sequence[Size]], conventions: Conventions) -> None:
        self._conventions = conventions
        self._shown: Counter[int] = Counter()
        self._texts: dict[int, SizeText] = {}
        lengths = [size.value for column in columns for size in column if size.unit == "m"]
        self.decimals = self._common_decimals(lengths)
        self.is_rounded = False
        moves = [[conventions.moves(size) for size in column] for column in columns]
        is_optional = [any(size.role == "optional" for size in column) for column in columns]
        toleranced = self._choose_toleranced(columns, moves, is_optional)
        # If an optional column carries a tolerance, the other columns that it moves become references.
        on_optional = {t for index in toleranced if is_optional[index] for row in moves[index] for t in row}
        for index, column in enumerate(columns):
            own = set[int]().union(*moves[index])
            is_derived = is_optional[index] or bool(own and own <= on_optional)
            self._format_column(column, moves[index] if index in toleranced else None, is_derived)

    def _choose_toleranced(
        self, columns: Sequence[Sequence[Size]], moves: list[list[dict[int, float]]], is_optional: list[bool]
    ) -> set[int]:
        """The indices of the columns that show tolerances. Counts each tolerance's uses in `_shown`.

        Optional columns come last, and are chosen only for a tolerance that no other column shows.
        """
        toleranced = set()
        for index in sorted(range(len(columns)), key=is_optional.__getitem__):
            pairs = list(zip(columns[index], moves[index], strict=True))
            counts = Counter(tolerance for moved in moves[index] for tolerance in moved)
            has_no_sums = all(len(moved) < 2 for moved in moves[index])
            has_any = any(moved and size.role != "datum" for size, moved in pairs)
            if has_no_sums and has_any and not (is_optional[index] and counts.keys() <= self._shown.keys()):
                self._shown.update(counts)
                toleranced.add(index)
        return toleranced

    def __getitem__(self, size: Size) -> SizeText:
        return self._texts[id(size)]

    @property
    def step(self) -> float:
        """The value of the last digit of a length, in metres."""
        return 10.0**-self.decimals / self._conventions.scale

    def _common_decimals(self, metres: list[float]) -> int:
        """The decimals that all lengths share: the resolution's, or else as many as the lengths need."""
        unit, resolution = self._conventions.unit, self._conventions.resolution
        if resolution:
            step = resolution * self._conventions.scale
            first = max(0, math.ceil(-math.log10(step) - 1e-9))
            exact = _exact_decimals(step, first, first + 2 * _EXTRA_DECIMALS)
            return first + 1 if exact is None else exact
        max_decimals, values = _MAX_DECIMALS[unit], [length * self._conventions.scale for length in metres]
        if _ZERO_LENGTH < max(metres, default=0.0) < _SMALL:
            max_decimals = _DIGITS_OF_SMALL - 1 - math.floor(math.log10(max(values)))
        needed = [_exact_decimals(value, 1, max_decimals) for value in values]
        return max((max_decimals if count is None else count for count in needed), default=1)

    def _format_column(
        self, column: Sequence[Size], moves: list[dict[int, float]] | None, is_derived: bool
    ) -> None:
        """Format one column. `moves` is None if it shows no tolerances.

        A column that `is_derived` from other columns is bracketed, unless it shows tolerances.
        """
        for row, size in enumerate(column):
            if size.role == "datum":
                self._texts[id(size)] = SizeText("0")
            elif size.role == "reference" or (is_derived and moves is None):
                self._texts[id(size)] = self._format_number(size, self.decimals)._replace(
                    template="(<>)", is_defining=False
                )
            else:
                size_text = self._format_number(size, self._decimals_of(size.value))
                self._texts[id(size)] = size_text._replace(
                    template="<>" + self._format_tolerance(size, moves[row] if moves else {})
                )
                error = abs(float(size_text.number) / self._conventions.scale - size.value)
                self.is_rounded |= size.unit == "m" and error > 1e-4 * self.step

    def _format_number(self, size: Size, decimals: int) -> SizeText:
        if size.unit != "m":
            return SizeText(f"{size.value:.6g}")
        value = size.value * self._conventions.scale
        if size.value > _ZERO_LENGTH and _exact_decimals(value, decimals, decimals) is None:
            # A thin film keeps at least two significant digits.
            decimals = max(decimals, 1 - math.floor(math.log10(value)))
        return SizeText(f"{value:.{decimals}f}", decimals=decimals)

    def _format_tolerance(self, size: Size, moved: Mapping[int, float]) -> str:
        """The text of a size's tolerance, such as " ±0.02", or "" if it has none.

        It has three significant digits at most. On a length it has no fewer decimals than the resolution.
        """
        if not moved:
            return ""
        ((index, change),), is_length = moved.items(), size.unit == "m"
        value = float(f"{change * (self._conventions.scale if is_length else 1):.3g}")
        first = max(0, -math.floor(math.log10(value)))
        min_decimals = max(first, self.decimals if is_length and self._conventions.resolution else 0)
        sign = "σ" if self._conventions.tolerances[index].is_normal else "±"
        return f" {sign}{value:.{_exact_decimals(value, min_decimals, max(min_decimals, first + 3))}f}"

    def _decimals_of(self, length: float) -> int:
        """The decimals of one defining length, which gets more than the others if it lies off the grid."""
        if not self._conventions.resolution:
            return self.decimals
        max_decimals = max(self.decimals + _EXTRA_DECIMALS, _MAX_DECIMALS[self._conventions.unit])
        exact = _exact_decimals(length * self._conventions.scale, self.decimals, max_decimals)
        return self.decimals + 1 if exact is None else exact

    def general_tolerance(self) -> str:
        """The tolerance of the lengths for which the sheet states none.

        It is the tightest that the study gives any length, or else half the resolution. The verdict and
        the yield take those lengths as exact, so the text says that it is not verified.
        """
        conventions = self._conventions
        lengths = [
            (tolerance, size)
            for tolerance, size in zip(conventions.tolerances, conventions.sizes, strict=True)
            if tolerance.dimension == LENGTH and size
        ]
        if lengths:
            tightest, size = min(lengths, key=lambda pair: pair[1])
            label = tolerance_label(tightest, size, conventions.unit, is_absolute=True)
        elif conventions.resolution:
            label = "±" + format_quantity(conventions.resolution / 2, LENGTH, 4, conventions.unit)
        else:
            return "None set. The verdict takes every length without a tolerance as exact."
        return f"{label} unless stated. Not verified: the verdict takes those lengths as exact."

    def notes(self) -> Iterator[str]:
        """The notes that list the tolerances which no size shows, and explain how to read the others."""
        stated, sizes = self._conventions.tolerances, self._conventions.sizes
        others = [
            pair for index, pair in enumerate(zip(stated, sizes, strict=True)) if index not in self._shown
        ]
        if others:
            listed = format_tolerances(others, self._conventions.unit)
            yield f"{'Further tolerances' if self._shown else 'Tolerances'}: {listed}."
        if any(each.is_normal for each in stated):
            yield "σ is a standard deviation."
        repeated = (stated[index] for index, count in self._shown.items() if count > 1)
        if any(each.name not in self._conventions.changes for each in repeated):
            yield "The study takes sizes that share a variable to err together."
