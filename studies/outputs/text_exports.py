"""Writes CSV tables, such as those of a design's dimensions and of a run's trials."""

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...forward.core.device import Device
from ...objectives.parsing.field_types import numeric_fields
from ...objectives.parsing.units import customary_unit, dimension_of
from ..store import journal, storage, trial_text

# This encoding starts with a byte-order mark, without which spreadsheets misread text that is not ASCII.
_FOR_SPREADSHEETS = "utf-8-sig"


def _escape_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    is_formula = isinstance(cell, str) and (
        cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    )
    return f"'{cell}" if is_formula else cell


def write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    rows = [[_escape_formula(cell) for cell in row] for row in rows]
    encoding = "utf-8" if all(str(cell).isascii() for row in rows for cell in row) else _FOR_SPREADSHEETS
    with (
        storage.atomic_write(path) as temporary,
        temporary.open("w", newline="", encoding=encoding, errors="replace") as file,
    ):
        csv.writer(file).writerows(rows)


def write_trials(folder: Path, path: Path) -> None:
    """Write a run's journal as CSV. It is read block by block, so that memory does not grow with the run."""
    header = journal.read_header(folder)
    if header is None:
        return
    encoding = "utf-8" if str(header).isascii() else _FOR_SPREADSHEETS
    with (
        storage.atomic_write(path) as temporary,
        temporary.open("w", newline="", encoding=encoding, errors="replace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_escape_formula, trial_text.column_names(header)))
        for rows in journal.read_rows(folder):
            if (text := trial_text.csv_text(header, rows)) is not None:
                file.write(text)
            else:
                table = journal.trial_table(header, rows)
                writer.writerows(map(_escape_formula, row) for row in zip(*table.values(), strict=True))


def sizes_of(device: Device) -> dict[str, tuple[float, str]]:
    """A device's sizes by name, as (value, SI unit): its drawing's dimensions, then its other length fields.

    A size that is a length field takes that field's exact value, with its sign.
    """
    drawing = device.drawing()
    if drawing is None:
        return {}
    sizes = {size.name or size.heading: (size.value, size.unit) for size in drawing.dimensions}
    lengths = (path for path, kind in numeric_fields(device).items() if kind.unit == "m")
    return sizes | {path: (float(device.at(path)), "m") for path in lengths}


def dimension_rows(
    parameters: Mapping[str, Any], units: Mapping[str, Sequence[Any]], device: Device | None
) -> list[dict[str, Any]]:
    """The rows of dimensions.csv and dimensions.json: the design variables, then the device's other sizes.

    `units` gives each variable's unit, as its symbol and its size in SI.
    """
    found = {name: (value, *units[name]) for name, value in parameters.items()}
    for name, (value, unit) in (sizes_of(device) if device else {}).items():
        # A variable may have the name of a size but another value. The size is then listed as `device.NAME`.
        other = parameters.get(name, value)
        differs = not isinstance(other, int | float) or not math.isclose(other, value, rel_tol=1e-9)
        found.setdefault(f"device.{name}" if differs else name, (value, *customary_unit(dimension_of(unit))))
    rows: dict[str, dict[str, Any]] = {}
    for path, (value, symbol, size) in found.items():
        # CAD parameters allow ASCII letters, digits and underscores only.
        name = re.sub(r"\W", "_", path, flags=re.ASCII)
        name = name if name[:1].isalpha() else f"p{name}"
        if name in rows:
            name += f"_{len(rows)}"
        shown = float(f"{value / size:.12g}") if isinstance(value, float) else value
        rows[name] = {"name": name, "value": shown, "unit": symbol, "path": path, "si": value}
    return list(rows.values())
