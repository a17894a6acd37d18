"""Text as columns of numbers under titles, as instruments and spreadsheets save it."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.errors import StudyError, shown
from ...objectives.parsing.units import NUMERAL, Scale, dimension_of, find_unit, read_numeral, tidy
from .csv_titles import read_title, role_of
from .network_data import MAX_SAMPLES

_CELL = re.compile(rf"'?([+-]?) ?({NUMERAL}) ?([^\W\d_]+|°|%)?")
_INFINITE = re.compile(r"(?i)([+-]?)(inf|infinity|∞)")
# The commas of S1,1, S(1,1) and S1,1/abs,dB part no columns.
_INNER_COMMA = re.compile(r"(?i)[(\[][^()\[\]]{1,40}[)\]]|(?<![a-z])[szy]\d(\(\d\))?,\d(/[a-z]+,[a-z]+)?")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    @property
    def numbers(self) -> int:
        return sum(bool(_CELL.fullmatch(cell) or _INFINITE.fullmatch(cell)) for cell in self.cells)

    @property
    def is_data(self) -> bool:
        return self.numbers >= 2

    @property
    def is_comment(self) -> bool:
        """A spreadsheet's #DIV/0! or #### among numbers is a broken row, which must not be passed over."""
        mark = self.cells[0]
        return mark.startswith(("#", "!", "%")) and not (self.is_data and re.fullmatch(r"#[^\s\d]\S*", mark))

    @property
    def titles(self) -> list[str]:
        """Its cells, without the mark that makes a header a comment."""
        if not self.is_comment:
            return self.cells
        first = self.cells[0].lstrip('#!% "').rstrip('"')
        return [first, *self.cells[1:]] if first else self.cells[1:]

    @property
    def is_header(self) -> bool:
        return len(self.titles) > 1 and not self.numbers and "frequency" in map(role_of, self.titles)

    @property
    def names_data(self) -> bool:
        """Whether a header says more than a remark on frequencies might."""
        return any(t.quantity or t.role not in (None, "frequency") for t in map(read_title, self.titles))


@dataclass
class Block:
    """Rows under one header. `preamble` is the text above that."""

    titles: list[str]
    preamble: str = ""
    rows: list[Row] = field(default_factory=list)

    def read(self, roles: dict[int, str], unit: str | None) -> list[Floats]:
        """These columns, each in the role given. The frequency comes in Hz."""
        least, width = max(roles) + 1, max(len(self.titles) or 3, max(roles) + 1)
        for row in self.rows:
            if not least <= len(row.cells) <= width:
                remedy = "mend or remove it; with decimal commas, separate the columns by semicolons"
                raise StudyError(
                    f"this row has {len(row.cells)} cells where {width} are expected; {remedy}", line=row.line
                )
        mark = _decimal_mark([row.cells[column] for row in self.rows for column in roles])
        columns = []
        for column, role in roles.items():
            title = self.titles[column] if self.titles else ""
            hertz = frequency_unit(title, unit) if role == "frequency" else None
            columns.append(np.array([_value(row, column, mark, role, hertz) for row in self.rows]))
        return columns


def read_blocks(text: str) -> list[Block]:
    """Most files are one block. CST writes one for each curve."""
    if text.count("\n") > 2 * MAX_SAMPLES + 1000:
        raise StudyError(f"more than the limit of {MAX_SAMPLES:,} rows; export fewer")
    blocks: dict[tuple[str, ...], Block] = {}
    block = None
    for above, row in _data_rows(_rows(text)):
        if above or block is None:
            titles, start, end = _header(above, len(row.cells), block is None or len(block.rows) < 2)
            if titles or block is None:
                preamble = "\n".join(" ".join(each.cells) for each in above[:start])
                block = blocks.setdefault(tuple(titles), Block(titles, preamble))
            # What is neither a header nor a remark is a broken row, and is refused when it is read.
            strays = above[end:] if titles else above if block.rows else []
            block.rows += [stray for stray in strays if not _is_remark(stray)]
        block.rows += [row] if row.cells else []
    return list(blocks.values())


def _data_rows(rows: list[Row]) -> Iterator[tuple[list[Row], Row]]:
    """Each row of numbers with the other rows just above it; last, an empty row with what is left."""
    above: list[Row] = []
    for row in rows:
        if row.is_data and not row.is_comment:
            yield above, row
            above = []
        else:
            above.append(row)
    if 0 < len(above) < len(rows):
        yield [row for row in above if not row.is_header], Row(0, [])


def _is_remark(row: Row) -> bool:
    return row.is_comment or bool(re.match("(?i)end$|[-=_ ]+$", row.cells[0]))


def _header(above: list[Row], width: int, is_first: bool) -> tuple[list[str], int, int]:
    """The titles, joined with a row of units below them, and the slice of `above` that they take."""
    named = [i for i, row in enumerate(above) if row.is_header and len(row.titles) >= min(width, 3)]
    named = [i for i in named if above[i].names_data or (is_first and role_of(above[i].titles[0]))]
    if not named:
        return [], len(above), len(above)
    top = named[-1]
    is_below = top and above[top - 1].is_header and all(map(_is_unit, above[top].titles))
    top -= bool(is_below)
    titles, below = above[top].titles, above[top + 1].titles if top + 1 < len(above) else []
    if len(below) < 1 or not all(map(_is_unit, below)) or not any(map(role_of, below)):
        return titles, top, top + 1
    return (
        [f"{title} {unit}".strip() for title, unit in zip_longest(titles, below, fillvalue="")],
        top,
        top + 2,
    )


def _is_unit(cell: str) -> bool:
    """Whether it can stand below a title, as a unit or the name of a part does."""
    return not re.search(r"(?i)\d|freq|част", cell)


def _rows(text: str) -> list[Row]:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip(' \t,;"')]
    sample = lines[len(lines) // 2 :][:50] + lines[:50]

    def fit(delimiter: str) -> int:
        rows = (_split(*line, delimiter) for line in sample)
        return sum(row.is_data and not row.is_comment for row in rows)

    # The first of equals wins, so that a semicolon or a tab is preferred to a decimal comma.
    delimiter = max(";\t| " if _spaced(sample) else ";\t|, ", key=fit)
    rows = [_split(*line, delimiter) for line in lines]
    if delimiter != " ":
        return rows
    # Titles that hold spaces are set apart by several.
    width = len(next((row for row in reversed(rows) if row.is_data), Row(0, [])).cells)
    for index, (number, line) in enumerate(lines):
        if len(rows[index].titles) != width and not rows[index].is_data:
            wide = Row(number, [tidy(cell).strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())])
            rows[index] = wide if len(wide.titles) == width else rows[index]
    return rows


def _split(number: int, line: str, delimiter: str) -> Row:
    line = re.sub(r'^(\s*[#!%])\s*"', r'"\1', line)
    if delimiter == ",":
        line = _INNER_COMMA.sub(lambda match: match[0].replace(",", "\x01"), line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise StudyError(f"cannot split this row ({error}); mend it", line=number) from None
    cells = [cell.replace("\x01", ",").strip() for cell in cells]
    cells = [re.sub(r'^="(.*)"$', r"\1", cell if cell.isascii() else tidy(cell)) for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    if delimiter == " ":
        joined = re.sub(r"\t([(\[])", r" \1", "\t".join(filter(None, cells)))
        cells = joined.replace("\t/\t", " / ").split("\t")
    return Row(number, cells)


def _spaced(lines: list[tuple[int, str]]) -> bool:
    """Whether spaces part numbers that hold decimal commas."""
    return any(re.fullmatch(r"\s*([-+]?\d+,\d+[^\s,]*\s+)+[-+]?\d+,\d+\S*\s*", line) for _, line in lines)


def frequency_unit(title: str, given: str | None) -> Scale | None:
    words = re.findall(r"(?i)[kmgt]?hz|[кмг]?гц", title) + ([given] if given else [])
    scales = {find_unit(word.strip()) for word in words}
    if len(scales) > 1 or any(scale is None or scale.dimension != dimension_of("Hz") for scale in scales):
        raise StudyError(f"the frequency unit is unclear from {' and '.join(words)}; give one, such as GHz")
    return next(iter(scales), None)


def _decimal_mark(cells: list[str]) -> str | None:
    """The mark that the table as a whole shows to be decimal, if only one."""
    grouped = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+( ?[^\W\d]*)") for mark in ",."}
    shown_marks = {
        mark
        for cell in cells
        for mark in ",."
        if cell.rfind(mark) > cell.rfind(",."[mark == ","]) and not grouped[mark].fullmatch(cell)
    }
    return shown_marks.pop() if len(shown_marks) == 1 else None


def _value(row: Row, column: int, mark: str | None, role: str, hertz: Scale | None) -> float:
    try:
        return _number(row.cells[column], mark, role, hertz)
    except StudyError as error:
        raise StudyError(error.message, line=row.line) from None


def _number(cell: str, mark: str | None, role: str, hertz: Scale | None) -> float:
    match = _CELL.fullmatch(cell)
    if match is None:
        if role in ("db", "loss") and (infinite := _INFINITE.fullmatch(cell)):
            return float(f"{infinite[1]}inf")
        raise StudyError(f"the {role} cell {shown(cell)} is not a number; mend or remove the row")
    sign, numeral, symbol = match.groups()
    if mark == "," and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", numeral):
        raise StudyError(
            f"the point in {numeral!r} is ambiguous among decimal commas; use one decimal mark throughout"
        )
    if mark == "," and re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+(,\d+)?|\d+,\d+", numeral):
        numeral = numeral.replace(".", "").replace(",", ".")
    value = read_numeral(numeral) * (-1 if sign == "-" else 1)
    if role != "frequency":
        if symbol and role_of(symbol) != ("db" if role == "loss" else role):
            raise StudyError(
                f"the unit in {shown(cell)} does not fit a {role} column; name units in the header"
            )
        return float(value)
    scale = frequency_unit("", symbol) if symbol else hertz
    if scale is None:
        raise StudyError(
            "the frequency has no unit; head its column `frequency (GHz)`, or give `unit` beside `csv`"
        )
    return float(value * scale.factor)
