"""A table of frequency and reflection, as instruments and spreadsheets save one."""

import csv
import re
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from ...forward.spec import Floats
from ...objectives.errors import StudyError, shown
from ...objectives.language.units import NUMERAL, Scale, dimension_of, find_unit, read_numeral, tidy
from .text import decode
from .touchstone import MAX_SAMPLES, NetworkData, checked

FORMATS = {"ri": ("real", "imag"), "ma": ("mag", "deg"), "db": ("db", "deg")}

_CELL = re.compile(rf"'?([+-]?) ?({NUMERAL}) ?([^\W\d_]+|°|%)?")
_ROLES = {
    "frequency": r"f|freq\w*|fréq\w*|stimulus|частота|[kmgt]?hz|[кмг]?гц",
    "db": r"db|дб|logmag",
    "rad": r"rad|radians?|рад",
    "deg": r"deg|degrees?|°|град",
    "real": r"re|real\w*|res",
    "imag": r"im|imag\w*|ims",
    "phase": r"phase|ang|angle|arg|фаза",
    "mag": r"mag|magnitude|abs|amplitude|modulus|модуль|\|",
}
_EXAMPLE = "`frequency (GHz), re, im`, or mag or dB with phase (deg)"


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    @property
    def is_data(self) -> bool:
        return sum(bool(_CELL.fullmatch(cell)) for cell in self.cells) >= 2

    @property
    def is_comment(self) -> bool:
        """A spreadsheet's #DIV/0! or #### among numbers is a broken row, which must not be passed over."""
        is_error = self.is_data and re.fullmatch(r"#[^\s\d]\S*", self.cells[0])
        return self.cells[0].startswith(("#", "!")) and not is_error


def parse_csv(data: bytes, name: str, unit: str | None = None, layout: str | None = None) -> NetworkData:
    """`unit` (of frequency) and `layout` (a key of FORMATS) stand in for a header that does not give them."""
    try:
        return _parse(decode(data, name).text, unit, layout)
    except StudyError as error:
        error.file = name
        raise


def _parse(text: str, unit: str | None, layout: str | None) -> NetworkData:
    if text.count("\n") > 2 * MAX_SAMPLES + 1000:
        raise StudyError(f"more than the limit of {MAX_SAMPLES:,} rows; export fewer")
    rows = _rows(text)
    start = next(
        (index for index, row in enumerate(rows) if row.is_data and not row.is_comment),
        None,
    )
    if start is None:
        raise StudyError(f"found no rows of numbers; give three columns headed like {_EXAMPLE}")
    titles, header_at = _header(rows[:start])
    body = [
        row
        for row in rows[start if header_at is None else header_at + 1 :]
        if not row.is_comment
        and (row.is_data or not re.match("(?i)end$|[-=_ ]+$", row.cells[0]))
        and (header_at is None or row.cells != rows[header_at].cells)
    ]
    columns = _columns(titles, layout, body[0])
    width = max(len(titles), max(columns.values()) + 1)
    for row in body:
        if len(row.cells) <= max(columns.values()) or len(row.cells) > (width if titles else 3):
            remedy = "mend or remove it; with decimal commas, separate the columns by semicolons"
            raise StudyError(
                f"this row has {len(row.cells)} cells where {width} are expected; {remedy}", line=row.line
            )
    mark = _decimal_mark([row.cells[column] for row in body for column in columns.values()])
    hertz = _frequency_unit(titles[columns["frequency"]] if titles else "", unit)
    values = {role: _column(body, column, mark, role, hertz) for role, column in columns.items()}
    return checked(NetworkData(values["frequency"], _reflection(values)[:, None, None]))


def _rows(text: str) -> list[_Row]:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip(' \t,;"')]

    def split(chosen: list[tuple[int, str]], delimiter: str) -> list[_Row]:
        rows = []
        for number, line in chosen:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise StudyError(f"cannot split this row ({error}); mend it", line=number) from None
            cells = [
                re.sub(r'^="(.*)"$', r"\1", cell.strip() if cell.isascii() else tidy(cell)) for cell in cells
            ]
            while len(cells) > 1 and not cells[-1]:
                cells.pop()
            if delimiter == " ":
                cells = re.sub(r"\t([(\[])", r" \1", "\t".join(filter(None, cells))).split("\t")
            rows.append(_Row(number, cells))
        return rows

    sample = lines[len(lines) // 2 :][:50] + lines[:50]
    # The first of equals wins, so that a semicolon or a tab is preferred to a decimal comma.
    delimiters = ";\t| " if _spaced(sample) else ";\t|, "
    fits = {d: sum(row.is_data and len(row.cells) > 2 for row in split(sample, d)) for d in delimiters}
    return split(lines, max(fits, key=fits.__getitem__))


def _spaced(lines: list[tuple[int, str]]) -> bool:
    """Whether spaces part numbers that hold decimal commas."""
    return any(re.fullmatch(r"\s*([-+]?\d+,\d+\S*\s+){2,}[-+]?\d+,\d+\S*\s*", line) for _, line in lines)


def _role(title: str) -> str | None:
    words = re.findall(r"[^\W\d_]+|[°|]", title.lower())
    return next(
        (role for role, pattern in _ROLES.items() if any(re.fullmatch(pattern, word) for word in words)), None
    )


def _header(above: list[_Row]) -> tuple[list[str], int | None]:
    """The columns' titles, joined with a row of units below them, and the index of the header's last row."""
    named = [i for i, row in enumerate(above) if len(row.cells) > 2 and "frequency" in map(_role, row.cells)]
    if not named:
        return [], None
    top = named[-2] if named[-2:] == [named[-1] - 1, named[-1]] else named[-1]
    titles, below = above[top].cells, above[top + 1].cells if top + 1 < len(above) else []
    if "frequency" not in map(_role, below) or len(below) > len(titles):
        return titles, top
    return [f"{title} {unit}" for title, unit in zip_longest(titles, below, fillvalue="")], top + 1


def _columns(titles: list[str], layout: str | None, first: _Row) -> dict[str, int]:
    roles = list(map(_role, titles))
    found = {role: roles.index(role) for role in _ROLES if role in roles}
    angle = next((role for role in ("deg", "rad", "phase") if role in found), "deg")
    for pair in (("real", "imag"), ("mag", angle), ("db", angle)):
        if all(role in found for role in pair) and layout in (
            None,
            *(k for k, v in FORMATS.items() if v[0] == pair[0]),
        ):
            if any(roles.count(role) > 1 for role in ("frequency", *pair)):
                raise StudyError(
                    "several columns could be the reflection; keep only the three that are meant"
                )
            if any(re.search(r"(?i)ohm|Ω|\b[zy]\b", titles[found[role]]) for role in pair):
                raise StudyError(
                    "the columns hold an impedance or admittance; give the reflection coefficient"
                )
            return {role: found[role] for role in ("frequency", *pair)}
    if layout is None or len(first.cells) != 3 or found.keys() - {"frequency", "phase", *FORMATS[layout]}:
        raise StudyError(
            f"cannot tell what the columns hold; head them like {_EXAMPLE}, "
            "or give `format` (ri, ma or db) and `unit` beside `csv`",
            line=first.line,
        )
    return dict(zip(("frequency", *FORMATS[layout]), range(3), strict=True))


def _frequency_unit(title: str, given: str | None) -> Scale | None:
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


def _column(rows: list[_Row], column: int, mark: str | None, role: str, hertz: Scale | None) -> Floats:
    values = []
    for row in rows:
        try:
            values.append(_value(row.cells[column], mark, role, hertz))
        except StudyError as error:
            raise StudyError(error.message, line=row.line) from None
    return np.array(values)


def _value(cell: str, mark: str | None, role: str, hertz: Scale | None) -> float:
    match = _CELL.fullmatch(cell)
    if match is None:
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
        if symbol and _role(symbol) != role:
            raise StudyError(
                f"the unit in {shown(cell)} does not fit a {role} column; name units in the header"
            )
        return float(value)
    scale = _frequency_unit("", symbol) if symbol else hertz
    if scale is None:
        raise StudyError(
            "the frequency has no unit; head its column `frequency (GHz)`, or give `unit` beside `csv`"
        )
    return float(value * scale.factor)


def _reflection(values: dict[str, Floats]) -> np.ndarray:
    if "real" in values:
        return values["real"] + 1j * values["imag"]
    if "phase" in values and np.abs(values["phase"]).max() <= 2 * np.pi and values["phase"].any():
        raise StudyError(
            "the phase could be in degrees or radians; head its column `phase (deg)` or `phase (rad)`"
        )
    if "mag" in values and values["mag"].min() < 0:
        raise StudyError("a magnitude is negative; if the column is in decibels, head it `mag (dB)`")
    angle = values["rad"] if "rad" in values else np.radians(values.get("deg", values.get("phase", 0.0)))
    with np.errstate(over="ignore"):
        return (values["mag"] if "mag" in values else 10 ** (values["db"] / 20)) * np.exp(1j * angle)
