"""Splits CSV text into blocks of titled columns, and reads their cells as numbers.

Instruments and spreadsheets differ in their delimiters, decimal marks, comments and headers, so each of these
is inferred from the text. What a column's title means is decided in `csv_titles`.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.errors import StudyError, short_repr
from ...objectives.parsing.units import NUMERAL, Scale, dimension_of, find_unit, normalise_text, read_numeral
from .csv_titles import read_title, role_of
from .network_data import MAX_SAMPLES

_NUMBER_CELL = re.compile(rf"'?([+-]?) ?({NUMERAL}) ?([^\W\d_]+|°|%)?")
_INFINITE = re.compile(r"(?i)([+-]?)(inf|infinity|∞)")
# The commas in titles such as S1,1 or S(1,1) or S1,1/abs,dB do not separate columns.
_INNER_COMMA = re.compile(r"(?i)[(\[][^()\[\]]{1,40}[)\]]|(?<![a-z])[szy]\d(\(\d\))?,\d(/[a-z]+,[a-z]+)?")
# A title such as `Freq (GHz)` marks a header in any column, whereas a remark may have the bare word.
_FREQUENCY_TITLE = re.compile(r"(?i)f(req\w*)?[\W_]+[kmgt]?hz\W*")


@dataclass(frozen=True)
class CsvRow:
    """The cells of one row, and its line number in the file."""

    line: int
    cells: list[str]

    @property
    def number_count(self) -> int:
        return sum(bool(_NUMBER_CELL.fullmatch(cell) or _INFINITE.fullmatch(cell)) for cell in self.cells)

    @property
    def is_data(self) -> bool:
        return self.number_count >= 2

    @property
    def is_comment(self) -> bool:
        """Whether the row begins with #, ! or %.

        A spreadsheet's #DIV/0! or #### among numbers marks a broken row, which must not be skipped as a
        comment.
        """
        mark = self.cells[0]
        return mark.startswith(("#", "!", "%")) and not (self.is_data and re.fullmatch(r"#[^\s\d]\S*", mark))

    @property
    def titles(self) -> list[str]:
        """The cells, without the comment mark that may stand before a header."""
        if not self.is_comment:
            return self.cells
        first = self.cells[0].lstrip('#!% "').rstrip('"')
        return [first, *self.cells[1:]] if first else self.cells[1:]

    @property
    def is_header(self) -> bool:
        return len(self.titles) > 1 and not self.number_count and "frequency" in map(role_of, self.titles)

    @property
    def titles_a_frequency(self) -> bool:
        """Whether the row is a header and no remark, by a frequency's unit or an untitled first column."""
        return not self.titles[0] or any(map(_FREQUENCY_TITLE.fullmatch, self.titles))

    @property
    def names_a_quantity(self) -> bool:
        """Whether a title names something besides frequency. A remark on the sweep would not."""
        return any(t.quantity or t.role not in (None, "frequency") for t in map(read_title, self.titles))


@dataclass
class CsvBlock:
    """The rows under one header. `preamble` is the text above that header."""

    titles: list[str]
    preamble: str = ""
    rows: list[CsvRow] = field(default_factory=list)

    def holds_data(self, column: int) -> bool:
        """Whether a column has numbers in it, other than the row numbers with which a table may begin."""
        cells = [row.cells[column] for row in self.rows if column < len(row.cells) and row.is_data]
        if column == 0 and all(re.fullmatch(r"\d+([.,]0+)?", cell) for cell in cells):
            return False
        return any(_NUMBER_CELL.fullmatch(cell) for cell in cells)

    def read(self, roles: dict[int, str], unit: str | None) -> list[Floats]:
        """Reads the columns whose indices are the keys of `roles`. Frequencies are returned in Hz.

        `unit` is the frequencies' unit, if the study gives one.
        """
        min_width, width = max(roles) + 1, max(len(self.titles) or 3, max(roles) + 1)
        for row in self.rows:
            if not min_width <= len(row.cells) <= width:
                remedy = (
                    "mend or remove it, or give every column a title; "
                    "with decimal commas, separate the columns by semicolons"
                )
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


def read_blocks(text: str) -> list[CsvBlock]:
    """The blocks of the text. Most files have one, but CST writes a block for each curve."""
    if text.count("\n") > 2 * MAX_SAMPLES + 1000:
        raise StudyError(f"more than the limit of {MAX_SAMPLES:,} rows; export fewer")
    blocks: dict[tuple[str, ...], CsvBlock] = {}
    block = None
    for above, row in _data_rows(_rows(text)):
        if above or block is None:
            titles, start, end = _header(above, len(row.cells), block is None or len(block.rows) < 2)
            if titles or block is None:
                preamble = "\n".join(" ".join(each.cells) for each in above[:start])
                block = blocks.setdefault(tuple(titles), CsvBlock(titles, preamble))
            # Below a header or among the data, a row that is no remark is a broken row of data. It is kept,
            # so that reading the block reports it.
            if titles or block.rows:
                block.rows += [each for each in above[end:] if not _is_remark(each)]
        if row.cells:
            block.rows.append(row)
    return list(blocks.values())


def _data_rows(rows: list[CsvRow]) -> Iterator[tuple[list[CsvRow], CsvRow]]:
    """Yields each row of numbers, preceded by the list of other rows since the previous row of numbers.

    Any rows after the last row of numbers are yielded with an empty row.
    """
    above: list[CsvRow] = []
    for row in rows:
        if row.is_data and not row.is_comment:
            yield above, row
            above = []
        else:
            above.append(row)
    if 0 < len(above) < len(rows):
        yield [row for row in above if not row.is_header], CsvRow(0, [])


def _is_remark(row: CsvRow) -> bool:
    """Whether the row is a comment, an END, a ruled line or a Markdown code fence."""
    return row.is_comment or bool(re.match("(?i)end$|[-=_` ]+$", row.cells[0]))


def _header(above: list[CsvRow], width: int, is_first: bool) -> tuple[list[str], int, int]:
    """Finds the header among the rows `above` a row of `width` numbers.

    Returns the titles, each joined with its unit if a row of units follows. It also returns how many rows
    come before the header, and the index of the first row after it. Without a header there are no titles, and
    that index is 0. `is_first` says that the data have not begun yet, so that a header need name only the
    frequency.
    """
    named = [i for i, row in enumerate(above) if row.is_header and len(row.titles) >= min(width, 3)]
    likely = [i for i in named if above[i].names_a_quantity or (is_first and role_of(above[i].titles[0]))]
    named = likely or [i for i in named if is_first and above[i].titles_a_frequency]
    if not named:
        return [], len(above), 0
    top = named[-1]
    # A row of units, such as `Hz, dB, deg`, can look like a header. The titles are then in the row before it.
    if top and above[top - 1].is_header and all(map(_is_unit, above[top].titles)):
        top -= 1
    titles, below = above[top].titles, above[top + 1].titles if top + 1 < len(above) else []
    if not all(map(_is_unit, below)) or not any(map(role_of, below)):
        return titles, top, top + 1
    joined = [f"{title} {unit}".strip() for title, unit in zip_longest(titles, below, fillvalue="")]
    return joined, top, top + 2


def _is_unit(cell: str) -> bool:
    """Whether the cell could belong to a row below the titles, as `GHz` or `real` could."""
    return not re.search(r"(?i)\d|freq|част", cell)


def _rows(text: str) -> list[CsvRow]:
    """Splits the text into rows, at the delimiter that finds the most rows of numbers in a sample."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip(' \t,;"')]
    sample = lines[len(lines) // 2 :][:50] + lines[:50]

    def count_data_rows(delimiter: str) -> int:
        rows = (_split(*line, delimiter) for line in sample)
        return sum(row.is_data and not row.is_comment for row in rows)

    # On a tie the earlier delimiter wins, so a semicolon or a tab is preferred to what may be a decimal
    # comma.
    delimiter = max(";\t| " if _is_space_separated(sample) else ";\t|, ", key=count_data_rows)
    rows = [_split(*line, delimiter) for line in lines]
    if delimiter != " ":
        return rows
    # A title may itself contain spaces, so try splitting such rows only at tabs and at runs of spaces.
    width = len(next((row for row in reversed(rows) if row.is_data), CsvRow(0, [])).cells)
    for index, (number, line) in enumerate(lines):
        if len(rows[index].titles) != width and not rows[index].is_data:
            wide = CsvRow(
                number, [normalise_text(cell).strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]
            )
            rows[index] = wide if len(wide.titles) == width else rows[index]
    return rows


def _split(number: int, line: str, delimiter: str) -> CsvRow:
    """Splits the line into cells, without a spreadsheet's quoting or any empty cells at its end."""
    line = re.sub(r'^(\s*[#!%])\s*"', r'"\1', line)
    if delimiter == ",":
        # Hide the commas inside titles from the CSV reader.
        line = _INNER_COMMA.sub(lambda match: match[0].replace(",", "\x01"), line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise StudyError(f"cannot split this row ({error}); mend it", line=number) from None
    cells = [cell.replace("\x01", ",").strip() for cell in cells]
    cells = [re.sub(r'^="(.*)"$', r"\1", cell if cell.isascii() else normalise_text(cell)) for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    if delimiter == " ":
        # Reattach a unit to its title, as in `Freq (GHz)` or `Freq / GHz`.
        joined = re.sub(r"\t([(\[])", r" \1", "\t".join(filter(None, cells)))
        cells = joined.replace("\t/\t", " / ").split("\t")
    return CsvRow(number, cells)


def _is_space_separated(lines: list[tuple[int, str]]) -> bool:
    """Whether some line consists of numbers with decimal commas, separated by spaces."""
    return any(re.fullmatch(r"\s*([-+]?\d+,\d+[^\s,]*\s+)+[-+]?\d+,\d+\S*\s*", line) for _, line in lines)


def frequency_unit(title: str, given: str | None) -> Scale | None:
    """The frequency unit that the title names or that is `given`. Raises StudyError if they disagree."""
    symbols = re.findall(r"(?i)[kmgt]?hz|[кмг]?гц", title) + ([given] if given else [])
    scales = {find_unit(symbol.strip()) for symbol in symbols}
    if len(scales) > 1 or any(scale is None or scale.dimension != dimension_of("Hz") for scale in scales):
        raise StudyError(f"the frequency unit is unclear from {' and '.join(symbols)}; give one, such as GHz")
    return next(iter(scales), None)


def _decimal_mark(cells: list[str]) -> str | None:
    """The decimal mark of the table, or None if its cells show both marks or neither.

    A cell such as 1,000 shows neither, since its comma may separate thousands.
    """
    grouped = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+( ?[^\W\d]*)") for mark in ",."}
    marks = {
        mark
        for cell in cells
        for mark, other in (",.", ".,")
        if cell.rfind(mark) > cell.rfind(other) and not grouped[mark].fullmatch(cell)
    }
    return marks.pop() if len(marks) == 1 else None


def _value(row: CsvRow, column: int, mark: str | None, role: str, hertz: Scale | None) -> float:
    try:
        return _number(row.cells[column], mark, role, hertz)
    except StudyError as error:
        raise StudyError(error.message, line=row.line) from None


def _number(cell: str, mark: str | None, role: str, hertz: Scale | None) -> float:
    """The value of one cell. `mark` is the table's decimal mark, and `hertz` the frequencies' unit."""
    match = _NUMBER_CELL.fullmatch(cell)
    if match is None:
        if role in ("db", "loss") and (infinite := _INFINITE.fullmatch(cell)):
            return float(f"{infinite[1]}inf")
        raise StudyError(f"the {role} cell {short_repr(cell)} is not a number; mend or remove the row")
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
                f"the unit in {short_repr(cell)} does not fit a {role} column; name units in the header"
            )
        return float(value)
    scale = frequency_unit("", symbol) if symbol else hertz
    if scale is None:
        raise StudyError(
            "the frequency has no unit; head its column `frequency (GHz)`, or give `unit` beside `csv`"
        )
    return float(value * scale.factor)
