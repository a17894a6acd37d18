"""Reads one S parameter from a CSV table, by finding the columns that hold it.

A table may hold several parameters, impedances and other quantities, in any of several formats. Where the
titles leave it unclear which columns are meant, the table is refused, so that no other quantity is read in
their place.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...forward.core.spec import Complexes, Floats
from ...forward.network.ports import port_pair
from ...forward.network.reference import Reference
from ...objectives.errors import StudyError, short_repr
from .csv_columns import CsvBlock, read_blocks
from .csv_titles import (
    OTHER,
    REFERENCE,
    REFLECTION,
    TRANSMISSION,
    ColumnTitle,
    is_librevna,
    is_numbered_s,
    names_high_port,
    read_title,
    stated_reference,
)
from .documents import located_in
from .network_data import NetworkData, clean_network_data, unmeasured_note
from .text import decode

FORMATS = {"ri": ("real", "imag"), "ma": ("mag", "deg"), "db": ("db", "deg")}

# The roles that give a magnitude, each with its key in FORMATS, and the roles that give an angle. Both are in
# order of preference.
_MAGNITUDE_FORMATS = {"mag": "ma", "db": "db", "loss": "db", "vswr": "ma"}
_ANGLES = ("deg", "rad", "phase")
_EXAMPLE = "`frequency (GHz), re, im`, or mag or dB with phase (deg)"


class WantedParameter(NamedTuple):
    """The S parameter to read, such as "s21".

    `is_chosen` says that the user named its ports. If not, and s11 is wanted, a table's only reflection is
    used whatever its port. Without `needs_phase`, a magnitude alone is enough.
    """

    wave: str = "s11"
    is_chosen: bool = False
    needs_phase: bool = True

    @property
    def ports(self) -> tuple[int, int]:
        pair = port_pair(self.wave)
        assert pair is not None
        return pair

    @property
    def category(self) -> str:
        return REFLECTION if self.ports[0] == self.ports[1] else TRANSMISSION


@dataclass(frozen=True)
class _DataColumn:
    """A column other than frequency, at `index` in its block.

    `frequency_column` is the index of the column that holds its frequencies. `is_implied` says that its title
    names no quantity, so that `quantity` was taken from an earlier column.
    """

    block: CsvBlock
    index: int
    frequency_column: int
    title: ColumnTitle
    quantity: str
    role: str | None
    is_implied: bool = False


def parse_csv(
    data: bytes,
    name: str,
    unit: str | None = None,
    layout: str | None = None,
    wanted: WantedParameter | None = None,
) -> NetworkData:
    """Reads the wanted S parameter from a file's bytes, and returns it as the data of a one-port.

    `unit` is the frequencies' unit and `layout` is a key of FORMATS. They are needed if the header does not
    give them.
    """
    with located_in(name, {}), np.errstate(all="ignore"):
        blocks = read_blocks(decode(data, name).text)
        return clean_network_data(_CsvReader(blocks, unit, layout, wanted or WantedParameter()).network())


class _CsvReader:
    """Picks the wanted parameter's columns out of a file. `notes` collects what had to be assumed."""

    def __init__(
        self, blocks: list[CsvBlock], unit: str | None, layout: str | None, wanted: WantedParameter
    ) -> None:
        if not blocks:
            raise StudyError(f"found no rows of numbers; give three columns headed like {_EXAMPLE}")
        # Numbers above the first header are the instrument's settings, not data.
        blocks = [block for block in blocks if block.titles] or blocks
        self.first, self.layout, self.wanted = blocks[0], layout, wanted
        self.is_librevna = is_librevna(self.first.titles)
        self.unit = unit or ("Hz" if self.is_librevna else None)
        self.columns = [column for block in blocks for column in _columns(block, max(wanted.ports) > 9)]
        # These are the quantities that the titles name, without repeats.
        self.named = list(
            dict.fromkeys(c.quantity for c in self.columns if c.quantity not in ("", REFERENCE))
        )
        # These are the numbered S parameters of the wanted category: reflections, or else transmissions.
        self.similar = [
            q for q in self.named if is_numbered_s(q) and WantedParameter(q).category == wanted.category
        ]
        self.notes: list[str] = []

    def network(self) -> NetworkData:
        parts = self._value_columns(self._candidate_columns(self._parameter_to_read()))
        frequency, values = self._read(parts)
        wave = values["real"] + 1j * values["imag"] if "real" in values else self._polar(values)
        # A table of one parameter may well describe a perfect match.
        if sum(map(is_numbered_s, self.named)) > 1 and not np.any(list(values.values())):
            self.notes.append(unmeasured_note([(parts[0].quantity or self.wanted.wave).upper()]))
        self._note_unknown_columns(parts)
        reference = self._reference(parts[0], len(frequency))
        return NetworkData(frequency, wave[:, None, None], reference, tuple(self.notes))

    def _note_unknown_columns(self, used: list[_DataColumn]) -> None:
        """Warns of the columns of numbers that were left out although no title says what they hold."""
        block, indices = used[0].block, {column.index for column in used}
        unknown = [
            short_repr(column.title.text) if column.title.text else f"number {column.index + 1} (no title)"
            for column in self.columns
            if column.block is block and column.index not in indices
            if not column.role and not column.title.quantity and block.holds_data(column.index)
        ]
        if unknown:
            self.notes.append(
                f"has columns that are not understood, and so not used: {', '.join(unknown[:6])}; "
                "if they matter, name the parameter and the unit in their titles"
            )

    def _parameter_to_read(self) -> str:
        """The wanted parameter, or the table's only reflection in place of a missing S11."""
        wave = self.wanted.wave
        if wave == "s11" and wave not in self.named and len(self.similar) == 1 and not self.wanted.is_chosen:
            wave = self.similar[0]
            self.notes.append(f"has no S11, so its {wave.upper()} is used; give `port` to choose")
        return wave

    def _candidate_columns(self, wave: str) -> list[_DataColumn]:
        """The columns that may hold this S parameter. Raises StudyError if they all hold something else.

        Columns that name no quantity are candidates only if the table names no other S parameter.
        """
        # A "return loss" or "insertion loss" without port numbers counts as S11 or S21. It counts as another
        # parameter only if the table has no similar one that it could mean.
        accepts_unnumbered = wave in ("s11", "s21") or self.similar in ([], [wave])
        quantities = {wave, self.wanted.category} if accepts_unnumbered else {wave}
        unnamed = [column for column in self.columns if not column.quantity]
        waves = {q for q in self.named if is_numbered_s(q) or q in (REFLECTION, TRANSMISSION)}
        if found := [column for column in self.columns if column.quantity in quantities]:
            return found + unnamed if waves <= quantities else found
        if not self.named or (not waves and any(column.role for column in unnamed)):
            self._note_other_parameter()
            return unnamed
        raise self._missing_error(wave)

    def _missing_error(self, wave: str) -> StudyError:
        held = ", ".join(quantity.upper() if is_numbered_s(quantity) else quantity for quantity in self.named)
        asked = "the reflection coefficient" if self.wanted.category == REFLECTION else "the transmission"
        ports = ", or choose with `port` or `ports`" if self.similar else ""
        return StudyError(f"the columns hold {held}, but not {asked} {wave.upper()}; export that{ports}")

    def _note_other_parameter(self) -> None:
        """Warns if the text above the header names another S parameter than the wanted one."""
        mentioned = {read_title(line).quantity for line in self.first.preamble.split("\n")}
        waves = sorted(filter(is_numbered_s, mentioned))
        if waves and self.wanted.wave not in waves:
            self.notes.append(
                f"speaks of {waves[0].upper()} above its columns, which are taken as "
                f"{self.wanted.wave.upper()}; name the parameter in their titles"
            )

    def _value_columns(self, columns: list[_DataColumn]) -> list[_DataColumn]:
        """Picks the two columns that make a complex number, or one magnitude if that is enough."""
        columns = self._fill_in_roles(columns)
        layouts = [self.layout] if self.layout else list(FORMATS)
        magnitudes = [magnitude for magnitude, layout in _MAGNITUDE_FORMATS.items() if layout in layouts]
        choices: list[tuple[str, ...]] = [("real", "imag")] if "ri" in layouts else []
        choices += [(magnitude, angle) for magnitude in magnitudes for angle in _ANGLES]
        if not self.wanted.needs_phase:
            choices += [(magnitude,) for magnitude in magnitudes]
        roles = {column.role for column in columns}
        for choice in choices:
            if roles.issuperset(choice):
                parts = [column for role in choice for column in columns if column.role == role]
                self._check_one_trace(parts, len(choice))
                return parts
        if roles & set(magnitudes):
            raise StudyError(
                f"the table gives no phase of {self.wanted.wave.upper()}; export the phase too, or the real "
                "and imaginary parts; a target can do without under `compare: magnitude`"
            )
        if self.layout and roles - {None}:
            titles = ", ".join(short_repr(column.title.text) for column in columns[:4])
            raise StudyError(f"`format: {self.layout}` does not fit the columns {titles}; mend or remove it")
        raise StudyError(
            f"cannot tell what the columns hold; head them like {_EXAMPLE}, "
            "or give `format` (ri, ma or db) and `unit` beside `csv`",
            line=self.first.rows[0].line,
        )

    def _fill_in_roles(self, columns: list[_DataColumn]) -> list[_DataColumn]:
        """Completes the roles that the titles leave open, from `format` or from LibreVNA's conventions."""
        roles = [column.role for column in columns]
        if self.layout and len(columns) <= 2:
            roles = [role or given for role, given in zip(roles, FORMATS[self.layout], strict=False)]
        for index, column in enumerate(columns):
            may_be_db = column.role == "mag" and "lin" not in column.title.text.lower() and "db" not in roles
            if may_be_db and (self.layout == "db" or (not self.layout and self._is_librevna_db(column))):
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

    def _is_librevna_db(self, column: _DataColumn) -> bool:
        """Whether a magnitude under a LibreVNA header is in dB.

        Another program could write the same header over linear magnitudes, but those are never negative.
        """
        return self.is_librevna and column.block.read({column.index: "db"}, None)[0].min() < 0

    def _check_one_trace(self, parts: list[_DataColumn], count: int) -> None:
        """Raises StudyError unless the columns clearly make up one trace of `count` columns."""
        titles = ", ".join(short_repr(column.title.text) for column in parts[:6])
        wave = self.wanted.wave.upper()
        if len(parts) > count or len({column.title.trace for column in parts} - {""}) > 1:
            raise StudyError(f"several traces could be {wave}: {titles}; keep only the one that is meant")
        if parts[-1].is_implied:
            # In `S11 dB, S21 dB, phase`, the phase could belong to either parameter.
            before = [c for c in self.columns if c.block is parts[-1].block and c.index < parts[-1].index]
            others = {c.quantity for c in before if is_numbered_s(c.quantity) and c.role in ("db", "mag")}
            with_angle = {c.quantity for c in self.columns if c.role in _ANGLES}
            if parts[-1].role in _ANGLES and others - with_angle - {parts[0].quantity}:
                raise StudyError(
                    f"cannot tell whose phase {short_repr(parts[-1].title.text)} is; add the parameter to it"
                )

    def _read(self, parts: list[_DataColumn]) -> tuple[Floats, dict[str, Floats]]:
        """Returns the frequencies in Hz, and each column's values by its role."""
        axes: list[Floats] = []
        values: dict[str, Floats] = {}
        sources = {(id(c.block), c.frequency_column): (c.block, c.frequency_column) for c in parts}
        for block, frequency_column in sources.values():
            roles = {
                c.index: str(c.role)
                for c in parts
                if c.block is block and c.frequency_column == frequency_column
            }
            frequency, *columns = block.read({frequency_column: "frequency"} | roles, self.unit)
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

    def _reference(self, wave: _DataColumn, points: int) -> Reference | None:
        """The reference impedance, from CST's Ref.Imp. columns, a column headed Z0, or above the header.

        If the block has several such columns, the first one after the parameter's own column is used.
        """
        stated = [c for c in self.columns if c.block is wave.block and c.quantity == REFERENCE]
        if not stated and (ohms := stated_reference(wave.block.preamble or self.first.preamble)):
            return Reference.fixed((ohms,), points)
        columns = [c for c in stated if c.index > wave.index or len(stated) <= 2][:2]
        columns.sort(key=lambda column: column.role == "imag")
        roles = [column.role or "real" for column in columns]
        if roles not in (["real"], ["real", "imag"]):
            return None
        parts = wave.block.read({c.index: role for c, role in zip(columns, roles, strict=True)}, None)
        return Reference((parts[0] + 1j * sum(parts[1:])).astype(complex)[:, None])


def _columns(block: CsvBlock, wants_high_port: bool) -> list[_DataColumn]:
    """The block's columns other than frequency.

    A title that names no quantity continues the one before it, as in `S21 (dB), Phase`.
    """
    many_ports = wants_high_port or names_high_port(block.titles)
    titles = [
        read_title(text, many_ports) for text in block.titles or ["f", *[""] * len(block.rows[0].cells[1:3])]
    ]
    if [title.text.lower() for title in titles[1:]] == ["x", "y"]:
        titles[1:] = [read_title("")] * 2
    axes = [index for index, title in enumerate(titles) if title.role == "frequency"]
    columns: list[_DataColumn] = []
    for index, title in enumerate(titles):
        if index not in axes:
            frequency_column = max((at for at in axes if at < index), default=axes[0])
            earlier = (c for c in reversed(columns) if c.frequency_column == frequency_column)
            before = next((c.quantity for c in earlier if c.role or c.quantity != OTHER), "")
            is_implied = bool(before) and not title.quantity
            columns.append(
                _DataColumn(
                    block, index, frequency_column, title, title.quantity or before, title.role, is_implied
                )
            )
    return columns
