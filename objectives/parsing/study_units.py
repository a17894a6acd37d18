"""Finds the units in which a study is written, so that its results can be shown in them."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..errors import StudyError, Where
from .digits import DIGITS, GIVEN_DIGITS, format_number
from .documents import value_at
from .frequencies import FrequencySet
from .inches import length_unit_of, texts_in
from .temperature import in_scale, scale_of
from .units import (
    FREQUENCY,
    LENGTH,
    PURE,
    SYMBOL,
    Dimension,
    WrittenUnit,
    normalise_text,
    read_unit,
    shown_in,
    shown_unit,
)

_FACTOR = rf"(?:{SYMBOL})(?:\^?\d)?"
_QUANTITY = re.compile(rf"(?<![\w.,])[\d.,]+(?:[eE][+-]?\d+)? ?({_FACTOR}(?:/{_FACTOR})?)(?!\w)")
# The keys of a goal or a variable whose values are of its own dimension.
_OWN_KEYS = ("at_least", "at_most", "equals", "within", "ripple", "max", "min", "choices")
# In metres. A `resolution` in a smaller unit, such as µm, does not make that the unit of every length.
_MIN_RESOLUTION_UNIT = 1e-5
# The units in which messages are written: the dimension, the size in SI, and the digits after conversion.
_IN_MESSAGES = {
    "GHz": (FREQUENCY, 1e9, GIVEN_DIGITS),
    "MHz": (FREQUENCY, 1e6, GIVEN_DIGITS),
    "mm": (LENGTH, 1e-3, DIGITS),
}
_NUMBER = r"\d+(?:\.\d+)?(?:e[+-]\d+)?"
# A quantity, or a range such as "8 to 9.5 GHz". The end of any other list of numbers is not matched, since
# they share its unit, and nor is a lower bound, which must not be rounded down.
_MESSAGE_QUANTITY = re.compile(
    r"(?<![\w.,+±–-])(?<!\d, )(?<!\d [×±] )(?<!\d or )(?<!\d to )(?<!\d and )(?<!at least )"
    rf"(?:({_NUMBER})( to | and ))?({_NUMBER}) ({'|'.join(_IN_MESSAGES)})\b"
)


def _units_in(node: Any) -> Iterator[WrittenUnit]:
    """Yield the unit of every quantity in a part of a document."""
    for text in texts_in(node):
        for symbol in _QUANTITY.findall(normalise_text(text)):
            with suppress(StudyError):
                if (scale := read_unit(symbol)) and scale.dimension:
                    yield WrittenUnit.of(symbol, scale)


def _commonest(units: list[WrittenUnit], dimension: Dimension | None) -> WrittenUnit | None:
    """The unit of this dimension that is written most often, or the first of several such."""
    by_symbol = {unit.symbol: unit for unit in units if unit == dimension}
    counts = Counter(unit.symbol for unit in units if unit == dimension)
    return by_symbol[counts.most_common(1)[0][0]] if counts else None


class StudyUnits:
    """The units of a study's document.

    Its methods return dimensions that carry their unit, which `format_quantity` then uses.
    """

    def __init__(self, document: Mapping[str, Any]) -> None:
        self._document = document
        self._of_spec = list(_units_in([document.get(key) for key in ("goals", "sweep")]))
        self._of_device = list(_units_in([document.get(key) for key in ("device", "variables", "states")]))

    def of(self, dimension: Dimension | None) -> Dimension | None:
        """The dimension in the unit of the study's goals, or else in that of its device."""
        if dimension == PURE:
            # Pure numbers are too unlike: an angle in degrees says nothing about a permittivity.
            return dimension
        if dimension == LENGTH:
            return shown_in(dimension, self._length_unit())
        return shown_in(
            dimension, _commonest(self._of_spec, dimension) or _commonest(self._of_device, dimension)
        )

    def at(self, where: Where, dimension: Dimension | None) -> Dimension | None:
        """The dimension of the goal or the variable at `where`, in the unit of its limits or its range."""
        own = self._written_at(where, _OWN_KEYS, dimension)
        return shown_in(dimension, own) if own else self.of(dimension)

    def as_in(self, raw: Any, dimension: Dimension | None) -> Dimension | None:
        """The dimension in the unit of `raw`, such as a tolerance. A percentage is relative."""
        own = _commonest([unit for unit in _units_in(raw) if unit.symbol != "%"], dimension)
        return shown_in(dimension, own) if own else dimension

    def spans_at(
        self, where: Where, spans: Mapping[str, FrequencySet | None]
    ) -> dict[str, FrequencySet | None]:
        """The frequencies in each state of the goal at `where`, to be shown in their unit."""
        own = self._written_at(where, ("band", "at"), FREQUENCY)
        dimension = shown_in(FREQUENCY, own) if own else self.of(FREQUENCY)
        return {state: span and replace(span, dimension=dimension) for state, span in spans.items()}

    def with_temperatures(self, text: str) -> str:
        """A text with its temperatures, which are in °C, on the scale of the study's `temperature`."""
        section = self._document.get("temperature")
        return in_scale(text, scale_of(section)) if section else text

    def reworded(self, message: str) -> str:
        """A warning or a piece of advice, with its quantities in the study's units.

        The solvers and the syntheses know nothing of a study, and write °C, GHz, MHz and mm. A frequency or
        a length that the study itself holds, as in the name of a file or a state, stays as it is.
        """
        texts = [*texts_in(self._document), *map(str, self._document.get("states") or ())]
        own = {match[0] for text in texts for match in _MESSAGE_QUANTITY.finditer(text)}

        def convert(match: re.Match[str]) -> str:
            first, link, last, symbol = match.groups()
            dimension, size, digits = _IN_MESSAGES[symbol]
            shown, shown_size = shown_unit(self.of(dimension), length_unit_of(self._document))
            if shown in ("GHz", "mm") or match[0] in own:
                return match[0]
            numbers = (format_number(float(n) * size / shown_size, digits) for n in (first, last) if n)
            return f"{(link or '').join(numbers)} {shown}"

        return _MESSAGE_QUANTITY.sub(convert, self.with_temperatures(message))

    def _written_at(
        self, where: Where, keys: tuple[str, ...], dimension: Dimension | None
    ) -> WrittenUnit | None:
        # A variable that wavefit adds itself has no place in the document.
        with suppress(LookupError, TypeError):
            raw = value_at(self._document, where)
            return _commonest(list(_units_in([raw[key] for key in keys if key in raw])), dimension)
        return None

    def _length_unit(self) -> WrittenUnit | None:
        """The unit of `resolution`, or else mil, µm or nm if the study writes no length in a larger unit."""
        resolution = _commonest(list(_units_in(self._document.get("resolution"))), LENGTH)
        if resolution and resolution.size >= _MIN_RESOLUTION_UNIT:
            return resolution
        is_in_inches = length_unit_of(self._document) == "in"
        of_system = [
            unit
            for unit in (*self._of_spec, *self._of_device)
            if unit == LENGTH and (unit.symbol in ("in", "mil")) == is_in_inches
        ]
        largest = max(of_system, key=lambda unit: unit.size, default=None)
        return largest if largest and largest.symbol in ("mil", "um", "nm") else None
