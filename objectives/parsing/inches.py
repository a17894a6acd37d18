"""Detects whether a study is written in inches, and converts the lengths that wavefit adds to it to match."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

from ..errors import StudyError
from .units import INCH, LENGTH, SYMBOL, LengthUnit, find_unit, normalise_text

_SECTIONS_WITH_LENGTHS = ("device", "variables", "states", "tolerances")
_QUANTITY = re.compile(rf"(?<![\w.,])([\d.,]+)(?:[eE][+-]?\d+)? ?({SYMBOL})")
_IN_MILLIMETRES = re.compile(r"(-?[\d.]+(?:e[+-]?\d+)?) mm")


def length_unit_of(document: Mapping[str, Any]) -> LengthUnit:
    """Return the unit of the study's `resolution`, or else the unit of the majority of its lengths.

    Mils count as inches, and all other units as millimetres.
    """
    for sections in (("resolution",), _SECTIONS_WITH_LENGTHS):
        if flags := [
            flag for key in sections for text in texts_in(document.get(key)) for flag in _inch_flags(text)
        ]:
            return "in" if 2 * sum(flags) > len(flags) else "mm"
    return "mm"


def texts_in(node: Any) -> Iterator[str]:
    """Yield every string value in a document."""
    if isinstance(node, str):
        yield node
    elif isinstance(node, Mapping | list | tuple):
        for child in node.values() if isinstance(node, Mapping) else node:
            yield from texts_in(child)


def _inch_flags(text: str) -> Iterator[bool]:
    """Yield, for each non-zero length in the text, whether it is in inches or mils."""
    for digits, symbol in _QUANTITY.findall(normalise_text(text)):
        with suppress(StudyError):
            if digits.strip("0.,") and (unit := find_unit(symbol)) and unit.dimension == LENGTH:
                yield unit.factor in (INCH, INCH / 1000)


def in_inches(document: Mapping[str, Any], source: Mapping[str, Any]) -> dict[str, Any]:
    """Convert the document's lengths from millimetres to inches, except those that occur in `source`.

    `source` is the study as the user wrote it, whose own spellings are kept.
    """
    original = {text for key in _SECTIONS_WITH_LENGTHS for text in texts_in(source.get(key))}

    def convert(node: Any) -> Any:
        if isinstance(node, Mapping):
            return {key: convert(child) for key, child in node.items()}
        if isinstance(node, list):
            return [convert(child) for child in node]
        match = _IN_MILLIMETRES.fullmatch(node) if isinstance(node, str) and node not in original else None
        return _write_inches(Decimal(match[1]) / 1000) if match else node

    return {
        key: convert(value) if key in _SECTIONS_WITH_LENGTHS else value for key, value in document.items()
    }


def _write_inches(metres: Decimal) -> str:
    """Write a length in inches, with the fewest digits that read back as the same float."""
    candidates = (Decimal(f"{metres / INCH:.{digits}g}") for digits in range(1, 26))
    return f"{next((n for n in candidates if float(n * INCH) == float(metres)), metres / INCH):f} in"
