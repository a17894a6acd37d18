"""One S parameter from a table: the columns that hold it, and never those of another quantity."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...forward.core.spec import Complexes, Floats
from ...forward.network.reference import Reference
from ...objectives.errors import StudyError, shown
from .csv_columns import Block, read_blocks
from .csv_titles import OTHER, REFERENCE, REFLECTION, TRANSMISSION, Title, is_librevna, is_wave, read_title
from .network_data import NetworkData, checked
from .text import decode

FORMATS = {"ri": ("real", "imag"), "ma": ("mag", "deg"), "db": ("db", "deg")}

# The roles that give a size, each with its format, and those that give an angle; in the order of preference.
_SIZES = {"mag": "ma", "db": "db", "loss": "db", "vswr": "ma"}
_ANGLES = ("deg", "rad", "phase")
_EXAMPLE = "`frequency (GHz), re, im`, or mag or dB with phase (deg)"


class Wanted(NamedTuple):
    """Unless `is_chosen`, the table's only reflection serves for s11, whatever its port."""

    wave: str = "s11"
    is_chosen: bool = False
    needs_phase: bool = True

    @property
    def sort(self) -> str:
        return REFLECTION if self.wave[1] == self.wave[2] else TRANSMISSION


@dataclass(frozen=True)
class _Column:
    """`axis` is the index of its frequencies. `is_implied` if only its neighbour names its quantity."""

    block: Block
    index: int
    axis: int
    title: Title
    quantity: str
    role: str | None
    is_implied: bool = False


def parse_csv(
    data: bytes, name: str, unit: str | None = None, layout: str | None = None, wanted: Wanted | None = None
) -> NetworkData:
    """The wanted parameter, as a one-port's data.

    `unit` (of frequency) and `layout` (a key of FORMATS) stand in for a header that does not give them.
    """
    try:
        with np.errstate(all="ignore"):
            blocks = read_blocks(decode(data, name).text)
            return checked(_Reader(blocks, unit, layout, wanted or Wanted()).network())
    except StudyError as error:
        error.file = name
        raise


class _Reader:
    def __init__(self, blocks: list[Block], unit: str | None, layout: str | None, wanted: Wanted) -> None:
        if not blocks:
            raise StudyError(f"found no rows of numbers; give three columns headed like {_EXAMPLE}")
        # Numbers above the first header are settings.
        blocks = [block for block in blocks if block.titles] or blocks
        self.first, self.layout, self.wanted = blocks[0], layout, wanted
        self.is_librevna = is_librevna(self.first.titles)
        self.unit = unit or ("Hz" if self.is_librevna else None)
        self.columns = [column for block in blocks for column in _columns(block)]
        self.notes: list[str] = []

    def network(self) -> NetworkData:
        parts = self._parts(self._of_wanted_wave())
        frequency, values = self._read(parts)
        wave = values["real"] + 1j * values["imag"] if "real" in values else self._polar(values)
        return NetworkData(frequency, wave[:, None, None], self._reference(parts[0]), tuple(self.notes))

    def _of_wanted_wave(self) -> list[_Column]:
        wave, sort = self.wanted.wave, self.wanted.sort
        named = list(dict.fromkeys(c.quantity for c in self.columns if c.quantity not in ("", REFERENCE)))
        alike = [q for q in named if is_wave(q) and Wanted(q).sort == sort]
        if wave not in named and wave == "s11" and len(alike) == 1 and not self.wanted.is_chosen:
            wave = alike[0]
            self.notes.append(f"has no S11, so its {wave.upper()} is used; give `port` to choose")
        # A plain return loss or insertion loss is that from port 1, if the table has several.
        quantities = {wave, sort} if wave in ("s11", "s21") or alike in ([], [wave]) else {wave}
        found = [column for column in self.columns if column.quantity in quantities]
        unnamed = [column for column in self.columns if not column.quantity]
        waves = {q for q in named if is_wave(q) or q in (REFLECTION, TRANSMISSION)}
        if found:
            return found + (unnamed if waves <= quantities else [])
        if not named or (not waves and any(column.role for column in unnamed)):
            self._note_other_subject()
            return unnamed
        held = ", ".join(quantity.upper() if is_wave(quantity) else quantity for quantity in named)
        asked = "the reflection coefficient" if sort == REFLECTION else "the transmission"
        ports = ", or choose with `port` or `ports`" if alike else ""
        raise StudyError(f"the columns hold {held}, but not {asked} {wave.upper()}; export that{ports}")

    def _note_other_subject(self) -> None:
        subjects = {read_title(line).quantity for line in self.first.preamble.split("\n")}
        waves = sorted(filter(is_wave, subjects))
        if waves and self.wanted.wave not in waves:
            self.notes.append(
                f"speaks of {waves[0].upper()} above its columns, which are taken as "
                f"{self.wanted.wave.upper()}; name the parameter in their titles"
            )

    def _parts(self, columns: list[_Column]) -> list[_Column]:
        """Two columns that make a complex number, or one with its size where that is enough."""
        columns = self._with_layout(columns)
        layouts = [self.layout] if self.layout else list(FORMATS)
        sizes = [size for size, layout in _SIZES.items() if layout in layouts]
        choices = [("real", "imag")] * ("ri" in layouts) + [(size, a) for size in sizes for a in _ANGLES]
        roles = {column.role for column in columns}
        for choice in [*choices, *((size,) for size in sizes if not self.wanted.needs_phase)]:
            if roles.issuperset(choice):
                parts = [column for role in choice for column in columns if column.role == role]
                self._check_one_trace(parts, len(choice))
                return parts
        if roles & set(sizes):
            remedy = "export the phase too, or the real and imaginary parts"
            hint = "; a target can do without under `compare: magnitude`"
            raise StudyError(f"the table gives no phase of {self.wanted.wave.upper()}; {remedy}{hint}")
        if self.layout and roles - {None}:
            titles = ", ".join(shown(column.title.text) for column in columns[:4])
            raise StudyError(f"`format: {self.layout}` does not fit the columns {titles}; mend or remove it")
        raise StudyError(
            f"cannot tell what the columns hold; head them like {_EXAMPLE}, "
            "or give `format` (ri, ma or db) and `unit` beside `csv`",
            line=self.first.rows[0].line,
        )

    def _with_layout(self, columns: list[_Column]) -> list[_Column]:
        """Roles that the titles leave open, from `format` or from the instrument's custom."""
        roles = [column.role for column in columns]
        if self.layout and len(columns) <= 2:
            roles = [role or given for role, given in zip(roles, FORMATS[self.layout], strict=False)]
        for index, column in enumerate(columns):
            may_be_db = column.role == "mag" and "lin" not in column.title.text.lower() and "db" not in roles
            if may_be_db and (self.layout == "db" or (not self.layout and self._is_librevnas_db(column))):
                roles[index] = "db"
        is_in_degrees = self.is_librevna and any(
            role != "mag" or "(linear)" in column.title.text
            for role, column in zip(roles, columns, strict=True)
            if role in ("mag", "db", "vswr")
        )
        return [
            replace(column, role="deg" if role == "phase" and is_in_degrees else role)
            for role, column in zip(roles, columns, strict=True)
        ]

    def _is_librevnas_db(self, column: _Column) -> bool:
        """Anyone may write the same header over linear magnitudes, but those are never negative."""
        return self.is_librevna and column.block.read({column.index: "db"}, None)[0].min() < 0

    def _check_one_trace(self, parts: list[_Column], count: int) -> None:
        titles = ", ".join(shown(column.title.text) for column in parts[:6])
        wave = self.wanted.wave.upper()
        if len(parts) > count or len({column.title.trace for column in parts} - {""}) > 1:
            raise StudyError(f"several traces could be {wave}: {titles}; keep only the one that is meant")
        if parts[-1].is_implied:
            # As in `S11 dB, S21 dB, phase`.
            before = [c for c in self.columns if c.block is parts[-1].block and c.index < parts[-1].index]
            others = {c.quantity for c in before if is_wave(c.quantity) and c.role in ("db", "mag")}
            with_angle = {c.quantity for c in self.columns if c.role in _ANGLES}
            if parts[-1].role in _ANGLES and others - with_angle - {parts[0].quantity}:
                raise StudyError(
                    f"cannot tell whose phase {shown(parts[-1].title.text)} is; add the parameter to it"
                )

    def _read(self, parts: list[_Column]) -> tuple[Floats, dict[str, Floats]]:
        axes: list[Floats] = []
        values: dict[str, Floats] = {}
        for block, axis in {(id(c.block), c.axis): (c.block, c.axis) for c in parts}.values():
            roles = {c.index: str(c.role) for c in parts if c.block is block and c.axis == axis}
            frequency, *columns = block.read({axis: "frequency"} | roles, self.unit)
            axes.append(frequency)
            values |= dict(zip(roles.values(), columns, strict=True))
        if not np.array_equal(axes[0], axes[-1]):
            raise StudyError("the two parts of the data are at different frequencies; export them together")
        return axes[0], values

    def _polar(self, values: dict[str, Floats]) -> Complexes:
        if "phase" in values and np.abs(values["phase"]).max() <= 2 * np.pi and values["phase"].any():
            raise StudyError(
                "the phase could be in degrees or radians; head its column `phase (deg)` or `phase (rad)`"
            )
        angle = values["rad"] if "rad" in values else np.radians(values.get("deg", values.get("phase", 0.0)))
        return self._magnitude(values) * np.exp(1j * angle)

    def _magnitude(self, values: dict[str, Floats]) -> Floats:
        if "mag" in values:
            if values["mag"].min() < 0:
                raise StudyError(
                    "a magnitude is negative; if it is in decibels, head it `mag (dB)` or give `format: db`"
                )
            return values["mag"]
        if "vswr" in values:
            if values["vswr"].min() < 1:
                raise StudyError("a VSWR is below 1; check the column, or export S11")
            return (values["vswr"] - 1) / (values["vswr"] + 1)
        if "db" in values:
            return 10 ** (values["db"] / 20)
        if np.median(values["loss"]) < 0:
            self.notes.append("gives its loss as negative decibels, so -20 dB is read as a magnitude of 0.1")
            return 10 ** (values["loss"] / 20)
        return 10 ** (-values["loss"] / 20)

    def _reference(self, wave: _Column) -> Reference | None:
        """From CST's Ref.Imp. columns, or one headed Z0. Of several, the first after the wave's own."""
        stated = [c for c in self.columns if c.block is wave.block and c.quantity == REFERENCE]
        columns = [c for c in stated if c.index > wave.index or len(stated) <= 2][:2]
        columns.sort(key=lambda column: column.role == "imag")
        roles = [column.role or "real" for column in columns]
        if roles not in (["real"], ["real", "imag"]):
            return None
        parts = wave.block.read({c.index: role for c, role in zip(columns, roles, strict=True)}, None)
        return Reference((parts[0] + 1j * sum(parts[1:])).astype(complex)[:, None])


def _columns(block: Block) -> list[_Column]:
    """A title that names no quantity continues the one before it, as in `S21 (dB), Phase`."""
    titles = [read_title(text) for text in block.titles or ["f", *[""] * len(block.rows[0].cells[1:3])]]
    if [title.text.lower() for title in titles[1:]] == ["x", "y"]:
        titles[1:] = [read_title("")] * 2
    axes = [index for index, title in enumerate(titles) if title.role == "frequency"]
    columns: list[_Column] = []
    for index, title in enumerate(titles):
        if index not in axes:
            axis = max((at for at in axes if at < index), default=axes[0])
            parts = (
                c.quantity for c in reversed(columns) if c.axis == axis and (c.role or c.quantity != OTHER)
            )
            before = next(parts, "")
            is_implied = bool(before) and not title.quantity
            columns.append(
                _Column(block, index, axis, title, title.quantity or before, title.role, is_implied)
            )
    return columns
