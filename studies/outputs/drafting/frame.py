"""What stands under the view: the table of parts, the notes and the title block."""

import math
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from ....objectives.parsing.units import LENGTH, format_quantity
from ...store.run_summary import headline, run_name, with_yield, yield_of
from .sheet import Sheet
from .strokes import Mark, Segment, Text, outline, width_of, wrapped

# All in heights of a capital.
_LEAST_WIDTH = 84
_LINE, _ROW, _PADDING, _APART = 1.9, 2.2, 0.8, 2.5
_CAPTION = 0.72
# A name or a list of materials that needs more lines is cut short.
_MOST_LINES = 4
# A table with more rows is cut into blocks, side by side as far as they fit.
_ROWS_IN_BLOCK = 14


class Stamp(NamedTuple):
    """Whose drawing it is. `notes` qualify the `verdict`."""

    name: str
    date: str = ""
    run: str = ""
    verdict: str = ""
    notes: tuple[str, ...] = ()


def stamp_of(summary: Mapping[str, Any], sheet: Sheet | None) -> Stamp:
    """A run is known by its folder's name, which begins with its date. Without one, it is today."""
    verdict, run = with_yield(headline(summary).verdict, yield_of(summary)), run_name(summary)
    begun = re.match(r"(\d{4})(\d\d)(\d\d)-", run)
    date = "-".join(begun.groups()) if begun else "" if run else time.strftime("%Y-%m-%d")
    stamp = Stamp(summary["name"], date, run, verdict[0].upper() + verdict[1:])
    if summary["status"] != "met":
        return stamp._replace(verdict=verdict.upper())
    # Two faces, each rounded by half a digit, move the length between them by a whole one.
    allowed = (summary.get("rounding") or {}).get("step") or 0.0
    if not sheet or not sheet.step or allowed >= 2 * sheet.step * (1 - 1e-9) or not verdict.startswith("met"):
        return stamp
    step = format_quantity(sheet.step, LENGTH, 3, sheet.unit)
    note = f"The verdict is for the exact geometry, and may not hold for figures rounded to {step}."
    if "rounding" not in summary:
        return stamp._replace(notes=(note,))
    remedy = "" if sheet.is_on_grid else " Give the study a resolution for a design on your grid."
    return stamp._replace(verdict=f"{stamp.verdict} (see the notes)", notes=(note + remedy,))


def title_block(sheet: Sheet | None, stamp: Stamp) -> list[list[tuple[str, str, float]]]:
    """Rows of cells, each with its caption, its text and its share of the width."""
    about = [("Material", sheet.material, 0.6), ("Guide", sheet.guide, 0.4)] if sheet else []
    rows = [
        [("Name", stamp.name, 0.6), ("Verdict", stamp.verdict, 0.4)],
        about if any(text for _, text, _ in about) else [],
        [
            ("Run", stamp.run or "none: evaluated only", 0.6),
            ("Date", stamp.date, 0.14),
            ("Checked by", "", 0.26),
        ],
    ]
    return [row for row in rows if row]


def frame(sheet: Sheet, stamp: Stamp) -> Mark:
    """With a border around the whole sheet."""
    height = sheet.height
    left, bottom, right, top = (edge / height for edge in sheet.bounds)
    cells = [[next(_shortened(cell, _LEAST_WIDTH / 2, 1)) for cell in row] for row in sheet.table]
    widths = [max(map(width_of, column)) + 2 * _PADDING for column in zip(*cells, strict=True)]
    width = max(right - left, sum(widths), _LEAST_WIDTH)
    pen = _Pen((left + right - width) / 2, bottom - _APART, width)
    title = pen.left, top + _APART
    pen.texts.append(Text(sheet.drawing.title, *title, 1, 0))
    if sheet.table:
        pen.table(cells, widths)
    for note in (*sheet.notes, *stamp.notes):
        pen.paragraph(note)
    pen.title_block(title_block(sheet, stamp))
    pen.lines += outline((pen.left - _APART, pen.y - _APART, pen.left + width + _APART, top + 2 * _APART))
    return Mark(
        tuple(Text(t.text, t.x * height, t.y * height, t.height * height, t.align) for t in pen.texts),
        tuple(((a[0] * height, a[1] * height), (b[0] * height, b[1] * height)) for a, b in pen.lines),
    )


def _shortened(text: str, width: float, most: int) -> Iterator[str]:
    lines = list(wrapped(text[:2000], width))
    yield from lines[: most - 1]
    yield from lines[most - 1 :] if len(lines) <= most else [next(wrapped(lines[most - 1], width - 2)) + "…"]


class _Pen:
    """Writes downwards from `y`, in heights of a capital."""

    def __init__(self, left: float, y: float, width: float) -> None:
        self.left, self.y, self.width = left, y, width
        self.texts: list[Text] = []
        self.lines: list[Segment] = []

    def table(self, cells: Sequence[Sequence[str]], widths: list[float]) -> None:
        head, *rows = cells
        pitch = sum(widths) + _APART
        blocks = min(max(int((self.width + _APART) / pitch), 1), math.ceil(len(rows) / _ROWS_IN_BLOCK))
        size = math.ceil(len(rows) / blocks)
        for block, first in enumerate(range(0, len(rows), size)):
            own = [head, *rows[first : first + size]]
            xs = list(accumulate(widths, initial=self.left + block * pitch))
            ys = [self.y - _ROW * row for row in range(len(own) + 1)]
            self.lines += [((x, ys[0]), (x, ys[-1])) for x in xs] + [((xs[0], y), (xs[-1], y)) for y in ys]
            for row, y in zip(own, ys, strict=False):
                filled = ((cell, x) for cell, x in zip(row, xs[1:], strict=True) if cell)
                self.texts += [Text(cell, x - _PADDING, y - _ROW / 2, 1, 1) for cell, x in filled]
        self.y -= _ROW * (size + 1) + _APART / 2

    def paragraph(self, text: str) -> None:
        for line in wrapped(text, self.width):
            self.texts.append(Text(line, self.left, self.y - _LINE / 2, 1, 0))
            self.y -= _LINE

    def title_block(self, rows: list[list[tuple[str, str, float]]]) -> None:
        self.y -= _APART / 2
        for row in rows:
            xs = list(accumulate((share * self.width for *_, share in row), initial=self.left))
            depth = 1
            for (caption, text, share), x in zip(row, xs, strict=False):
                lines = list(_shortened(text, share * self.width - 2 * _PADDING, _MOST_LINES))
                self.texts.append(Text(caption, x + _PADDING, self.y - _LINE / 2, _CAPTION, 0))
                places = (self.y - _LINE * (index + 1.35) for index in range(len(lines)))
                self.texts += [
                    Text(line, x + _PADDING, y, 1, 0) for line, y in zip(lines, places, strict=True) if line
                ]
                depth = max(depth, len(lines))
            bottom = self.y - _LINE * (depth + 1.1)
            self.lines += [
                *outline((xs[0], bottom, xs[-1], self.y)),
                *(((x, bottom), (x, self.y)) for x in xs[1:-1]),
            ]
            self.y = bottom
