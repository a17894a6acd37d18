"""Whether a study is written in inches, and keeping it so when wavefit writes lengths into it."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

from ..errors import StudyError
from .units import INCH, LENGTH, SYMBOL, LengthUnit, find_unit, tidy

_WITH_LENGTHS = ("device", "variables", "states", "tolerances")
_QUANTITY = re.compile(rf"(?<![\w.,])([\d.,]+)(?:[eE][+-]?\d+)? ?({SYMBOL})")
_IN_MILLIMETRES = re.compile(r"(-?[\d.]+(?:e[+-]?\d+)?) mm")


def length_unit_of(document: Mapping[str, Any]) -> LengthUnit:
    """That of `resolution`, or else of most lengths. Mils count as inches, and all others as millimetres."""
    for sections in (("resolution",), _WITH_LENGTHS):
        if votes := [vote for key in sections for text in _texts(document.get(key)) for vote in _votes(text)]:
            return "in" if 2 * sum(votes) > len(votes) else "mm"
    return "mm"


def _texts(node: Any) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, Mapping | list | tuple):
        for child in node.values() if isinstance(node, Mapping) else node:
            yield from _texts(child)


def _votes(text: str) -> Iterator[bool]:
    """For each length but 0, whether it is in inches."""
    for digits, symbol in _QUANTITY.findall(tidy(text)):
        with suppress(StudyError):
            if digits.strip("0.,") and (unit := find_unit(symbol)) and unit.dimension == LENGTH:
                yield unit.factor in (INCH, INCH / 1000)


def in_inches(document: Mapping[str, Any], source: Mapping[str, Any]) -> dict[str, Any]:
    """The document, with the lengths in mm that its `source` did not have written in inches."""
    own = {text for key in _WITH_LENGTHS for text in _texts(source.get(key))}

    def converted(node: Any) -> Any:
        if isinstance(node, Mapping):
            return {key: converted(child) for key, child in node.items()}
        if isinstance(node, list):
            return [converted(child) for child in node]
        match = _IN_MILLIMETRES.fullmatch(node) if isinstance(node, str) and node not in own else None
        return _shortest(Decimal(match[1]) / 1000) if match else node

    return {key: converted(value) if key in _WITH_LENGTHS else value for key, value in document.items()}


def _shortest(metres: Decimal) -> str:
    """The fewest digits that read back as the same float."""
    tries = (Decimal(f"{metres / INCH:.{digits}g}") for digits in range(1, 26))
    return f"{next((n for n in tries if float(n * INCH) == float(metres)), metres / INCH):f} in"
