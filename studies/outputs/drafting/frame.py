"""The frame of a sheet: its border and heading, the table of parts, the notes and the title block."""

import math
import re
import time
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from ....objectives.parsing.units import LENGTH, format_quantity
from ...store.run_summary import run_name, summarise_result, with_yield, yield_of
from .primitives import Annotation, Segment, SheetText, outline, width_of, wrapped
from .sheet import Sheet

# Sizes are in text heights. The smallest width of the frame:
_MIN_WIDTH = 84
# The pitch of lines of text and of table rows, a cell's padding, and the gap between the frame's areas.
_LINE, _ROW, _PADDING, _GAP = 1.9, 2.2, 0.8, 2.5
# The height of a caption in the title block.
_CAPTION = 0.72
# An entry of the title block that needs more lines is cut short.
_MAX_LINES = 4
# A table with more rows is cut into blocks, side by side as far as they fit.
_ROWS_IN_BLOCK = 14


class TitleFields(NamedTuple):
    """The entries of the title block that come from a result, and not from the device.

    `notes` qualify the `verdict`, and are printed with the sheet's own notes.
    """

    name: str
    date: str = ""
    run: str = ""
    verdict: str = ""
    notes: tuple[str, ...] = ()


def title_fields_of(summary: Mapping[str, Any], sheet: Sheet | None) -> TitleFields:
    """The title block's entries for a result, with a note if rounding the numbers could spoil its verdict.

    A run is dated by its folder's name. A design that was only evaluated has today's date.
    """
    verdict, run = with_yield(summarise_result(summary).verdict, yield_of(summary)), run_name(summary)
    begun = re.match(r"(\d{4})(\d\d)(\d\d)-", run or time.strftime("%Y%m%d-"))
    date = "-".join(begun.groups()) if begun else ""
    title_fields = TitleFields(summary["name"], date, run, verdict[0].upper() + verdict[1:])
    if summary["status"] != "met":
        return title_fields._replace(verdict=verdict.upper())
    # `allowed` is a grid to which the figures that the search chose can be rounded. It must be twice the
    # drawing's step, to leave room for the fixed figures, which the drawing rounds too.
    allowed = (summary.get("rounding") or {}).get("step") or 0.0
    if not sheet or not sheet.step or allowed >= 2 * sheet.step * (1 - 1e-9) or not verdict.startswith("met"):
        return title_fields
    step = format_quantity(sheet.step, LENGTH, 3, sheet.unit)
    note = f"The verdict is for the exact geometry, and may not hold for figures rounded to {step}."
    if "rounding" not in summary:
        return title_fields._replace(notes=(note,))
    remedy = "" if sheet.is_on_grid else " Give the study a resolution for a design on your grid."
    return title_fields._replace(verdict=f"{title_fields.verdict} (see the notes)", notes=(note + remedy,))


def title_block(
    sheet: Sheet | None, title_fields: TitleFields, page: str = ""
) -> list[list[tuple[str, str, float]]]:
    """The title block as rows of cells. A cell is its caption, its text and its fraction of the width.

    `page` says which sheet of several this is, as in "1 of 4".
    """
    rows = [[("Name", title_fields.name, 0.6), ("Verdict", title_fields.verdict, 0.4)]]
    if sheet and (sheet.material or sheet.guide):
        rows.append([("Material", sheet.material, 0.6), ("Guide", sheet.guide, 0.4)])
    if sheet:
        rows.append([("General tolerance", sheet.tolerance, 0.86 if page else 1.0)])
        rows[-1] += [("Sheet", page, 0.14)] if page else []
    run = title_fields.run or "none: evaluated only"
    return [*rows, [("Run", run, 0.6), ("Date", title_fields.date, 0.14), ("Checked by", "", 0.26)]]


def framed(first: Sheet, title_fields: TitleFields) -> list[tuple[Sheet, Annotation]]:
    """A sheet and its details, each with its frame. They are numbered if there are several."""
    sheets = first, *first.details
    return [
        (sheet, frame(sheet, title_fields, f"{number} of {len(sheets)}" if first.details else ""))
        for number, sheet in enumerate(sheets, 1)
    ]


def frame(sheet: Sheet, title_fields: TitleFields, page: str = "") -> Annotation:
    """Lay out everything around the sheet's view, as one annotation."""
    height = sheet.height
    left, bottom, right, top = (edge / height for edge in sheet.bounds)
    cells = [[_wrap_and_truncate(cell, _MIN_WIDTH / 2, 1)[0] for cell in row] for row in sheet.table]
    widths = [max(map(width_of, column)) + 2 * _PADDING for column in zip(*cells, strict=True)]
    width = max(right - left, sum(widths), _MIN_WIDTH)
    writer = _FrameWriter((left + right - width) / 2, bottom - _GAP, width)
    writer.texts.append(SheetText(sheet.drawing.title, writer.left, top + _GAP, height=1, align=0))
    if sheet.table:
        writer.table(cells, widths)
    for note in (*sheet.notes, *title_fields.notes):
        writer.paragraph(note)
    writer.title_block(title_block(sheet, title_fields, page))
    writer.lines += outline((writer.left - _GAP, writer.y - _GAP, writer.left + width + _GAP, top + 2 * _GAP))
    return Annotation(
        tuple(
            SheetText(t.text, t.x * height, t.y * height, t.height * height, t.align) for t in writer.texts
        ),
        tuple(((a[0] * height, a[1] * height), (b[0] * height, b[1] * height)) for a, b in writer.lines),
    )


def _wrap_and_truncate(text: str, width: float, max_lines: int) -> list[str]:
    """Wrap a text to at most `max_lines` lines, and end it with an ellipsis if it needs more."""
    lines = list(wrapped(text[:2000], width))
    if len(lines) <= max_lines:
        return lines
    return [*lines[: max_lines - 1], next(wrapped(lines[max_lines - 1], width - 2)) + "…"]


class _FrameWriter:
    """Collects the frame's texts and lines, working downwards from `y`. Coordinates are in text heights."""

    def __init__(self, left: float, y: float, width: float) -> None:
        self.left, self.y, self.width = left, y, width
        self.texts: list[SheetText] = []
        self.lines: list[Segment] = []

    def table(self, cells: Sequence[Sequence[str]], widths: list[float]) -> None:
        head, *rows = cells
        pitch = sum(widths) + _GAP
        blocks = min(max(int((self.width + _GAP) / pitch), 1), math.ceil(len(rows) / _ROWS_IN_BLOCK))
        size = math.ceil(len(rows) / blocks)
        for block, first in enumerate(range(0, len(rows), size)):
            own = [head, *rows[first : first + size]]
            xs = list(accumulate(widths, initial=self.left + block * pitch))
            ys = [self.y - _ROW * row for row in range(len(own) + 1)]
            self.lines += [((x, ys[0]), (x, ys[-1])) for x in xs] + [((xs[0], y), (xs[-1], y)) for y in ys]
            for row, y in zip(own, ys, strict=False):
                filled = ((cell, x) for cell, x in zip(row, xs[1:], strict=True) if cell)
                self.texts += [SheetText(cell, x - _PADDING, y - _ROW / 2, 1, 1) for cell, x in filled]
        self.y -= _ROW * (size + 1) + _GAP / 2

    def paragraph(self, text: str) -> None:
        for line in wrapped(text, self.width):
            self.texts.append(SheetText(line, self.left, self.y - _LINE / 2, 1, 0))
            self.y -= _LINE

    def title_block(self, rows: list[list[tuple[str, str, float]]]) -> None:
        self.y -= _GAP / 2
        for row in rows:
            xs = list(accumulate((fraction * self.width for *_, fraction in row), initial=self.left))
            line_count = 1
            for (caption, text, fraction), x in zip(row, xs, strict=False):
                lines = _wrap_and_truncate(text, fraction * self.width - 2 * _PADDING, _MAX_LINES)
                self.texts.append(SheetText(caption, x + _PADDING, self.y - _LINE / 2, _CAPTION, 0))
                self.texts += [
                    SheetText(line, x + _PADDING, self.y - _LINE * (index + 1.35), height=1, align=0)
                    for index, line in enumerate(lines)
                    if line
                ]
                line_count = max(line_count, len(lines))
            bottom = self.y - _LINE * (line_count + 1.1)
            self.lines += [
                *outline((xs[0], bottom, xs[-1], self.y)),
                *(((x, bottom), (x, self.y)) for x in xs[1:-1]),
            ]
            self.y = bottom
