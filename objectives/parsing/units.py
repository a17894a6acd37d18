"""Reads numerals and units as people write them, and formats quantities for display and for study files.

Input that could mean two things, such as `1,000 mm` or `mHz`, is refused and never guessed. Unit factors are
Decimals, so `0.3 mm` becomes the same float as 0.0003.
"""

import copy
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import Literal, Self

from ..errors import StudyError, suggestion
from .digits import DIGITS, digits_of_range, format_number

# Exponents of metre, kilogram, second, ampere, kelvin and decibel.
Dimension = tuple[float, ...]
PURE: Dimension = (0, 0, 0, 0, 0, 0)
LENGTH: Dimension = (1, 0, 0, 0, 0, 0)
TIME: Dimension = (0, 0, 1, 0, 0, 0)
FREQUENCY: Dimension = (0, 0, -1, 0, 0, 0)

INCH = Decimal("0.0254")
# The unit in which lengths are displayed.
LengthUnit = Literal["mm", "in"]


@dataclass(frozen=True)
class Scale:
    """A unit: its size in SI units and its dimension. A dimension of None fits any field."""

    factor: Decimal
    dimension: Dimension | None


def product(first: Dimension | None, second: Dimension | None, power: float = 1) -> Dimension | None:
    """Return the dimension of first · second^power, or None if either dimension is None."""
    if first is None or second is None:
        return None
    return tuple(a + power * b for a, b in zip(first, second, strict=True))


def _unit_table() -> dict[str, Scale]:
    prefixes = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "k": 3, "M": 6, "G": 9, "T": 12}
    # Each SI unit's dimension, and the prefixes that are accepted for it.
    bases = {
        "m": ((1, 0, 0, 0, 0, 0), "numck"),
        "kg": ((0, 1, 0, 0, 0, 0), ""),
        "s": ((0, 0, 1, 0, 0, 0), "fpnum"),
        "A": ((0, 0, 0, 1, 0, 0), "umkM"),
        "K": ((0, 0, 0, 0, 1, 0), ""),
        "dB": ((0, 0, 0, 0, 0, 1), ""),
        "Hz": ((0, 0, -1, 0, 0, 0), "kMGT"),
        "W": ((2, 1, -3, 0, 0, 0), "umkM"),
        "J": ((2, 1, -2, 0, 0, 0), "mk"),
        "Pa": ((-1, 1, -2, 0, 0, 0), "mkM"),
        "V": ((2, 1, -3, -1, 0, 0), "umkM"),
        "ohm": ((2, 1, -3, -2, 0, 0), "mkM"),
        "S": ((-2, -1, 3, 2, 0, 0), "umkM"),
        "F": ((-2, -1, 4, 2, 0, 0), "fpnum"),
        "H": ((2, 1, -2, -2, 0, 0), "pnum"),
        "T": ((0, 1, -2, -1, 0, 0), "um"),
    }
    units = {"SI": Scale(Decimal(1), None)}
    for symbol, (dimension, allowed) in bases.items():
        units[symbol] = Scale(Decimal(1), dimension)
        units |= {p + symbol: Scale(Decimal(10) ** prefixes[p], dimension) for p in allowed}
    others = {
        "mil": ("25.4e-6", "m"), "in": ("0.0254", "m"), "g": ("1e-3", "kg"), "min": ("60", "s"),
        "h": ("3600", "s"), "bar": ("1e5", "Pa"), "psi": ("6894.757293168", "Pa"),
        "G": ("1e-4", "T"), "kG": ("0.1", "T"),
    }  # fmt: skip
    units |= {name: Scale(Decimal(size), units[base].dimension) for name, (size, base) in others.items()}
    oersted, field, volume = Decimal(250 / math.pi), (-1, 0, 0, 1, 0, 0), (3, 0, 0, 0, 0, 0)
    return units | {
        "Oe": Scale(oersted, field),
        "kOe": Scale(1000 * oersted, field),
        "L": Scale(Decimal("1e-3"), volume),
        "mL": Scale(Decimal("1e-6"), volume),
        "cP": Scale(Decimal("1e-3"), (-1, 1, -1, 0, 0, 0)),
        "%": Scale(Decimal("0.01"), PURE),
        "rad": Scale(Decimal(1), PURE),
        "deg": Scale(Decimal(math.pi) / 180, PURE),
    }


_UNITS = _unit_table()

# Spellings that are accepted in upper or lower case, because the case cannot change their meaning.
_ANY_CASE = "Hz kHz MHz GHz THz mm cm um nm mil in ohm kohm dB ps ns kA kPa kW W Oe kOe L mL min bar deg"
_CASELESS = {name.lower(): name for name in _ANY_CASE.split()} | {
    "mils": "mil", "thou": "mil", "inch": "in", "inches": "in", '"': "in", "micron": "um", "microns": "um",
    "ohms": "ohm", "gauss": "G", "gs": "G", "oersted": "Oe", "sec": "s", "seconds": "s", "minutes": "min",
    "hours": "h", "°": "deg", "degree": "deg", "degrees": "deg",
    "м": "m", "см": "cm", "мм": "mm", "мкм": "um", "нм": "nm", "гц": "Hz", "кгц": "kHz", "мгц": "MHz",
    "ггц": "GHz", "тгц": "THz", "ом": "ohm", "ком": "kohm", "дб": "dB", "с": "s", "нс": "ns", "пс": "ps",
    "мин": "min", "хв": "min", "а": "A", "ка": "kA", "э": "Oe", "кэ": "kOe", "гс": "G", "тл": "T",
    "вт": "W", "квт": "kW", "дж": "J", "кг": "kg", "к": "K", "па": "Pa", "кпа": "kPa", "л": "L",
}  # fmt: skip
# Cyrillic spellings whose case matters: См is siemens, but см is centimetres.
_CASE_SENSITIVE = {"См": "S", "МСм": "MS", "мПа": "mPa", "МПа": "MPa", "мТл": "mT"}
_AMBIGUOUS = {
    "mHz": "millihertz or megahertz; write MHz, or give the value in Hz",
    "мГц": "millihertz or megahertz; write МГц, or give the value in Hz",
    "Mm": "megametres or millimetres; write mm",
    "°C": "a temperature or a difference of two; give it in K",
}

SYMBOL = r'°C|[%°"]|[^\W\d_]+'
NUMERAL = r"(?:\d{1,3}(?:[ ']\d{3})+(?!\d)|\d+|(?=[.,]\d))(?:[.,]\d+)*\.?(?:[eE][+-]?\d+)?"


def normalise_text(text: str) -> str:
    """Replace typographic spaces, signs and superscripts by plain ones, and collapse white space."""
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: "^" + power[0], text)
    plain = str.maketrans("−–—‐‑×·⋅∙’", "-----****'", "\u200b\ufeff\u00ad")
    text = unicodedata.normalize("NFKC", text.replace("″", '"')).translate(plain)
    return " ".join(text.split())


def read_numeral(text: str) -> Decimal:
    """Read an unsigned numeral, which may have a decimal point or comma and thousands separators."""
    digits, _, exponent = text.lower().partition("e")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits) and not exponent:
        raise StudyError(
            f"the comma in {text!r} is ambiguous, a decimal or a thousands mark; "
            f"write {digits.replace(',', '.')} or {digits.replace(',', '')}"
        )
    digits = re.sub("[ ']", "", digits)
    if re.fullmatch(r"[1-9]\d{0,2}((,\d{3})+\.\d*|(,\d{3}){2,})", digits):
        digits = digits.replace(",", "")
    elif re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+,\d+", digits):
        digits = digits.replace(".", "")
    digits = digits.replace(",", ".")
    if digits.count(".") > 1 or len(exponent.lstrip("+-0")) > 3:
        raise StudyError(f"cannot read the number {text!r}; write it like 1234.5 or 1.2e-3")
    return Decimal(f"{digits}e{exponent or 0}")


def find_unit(symbol: str) -> Scale | None:
    """Look up one symbol, such as `GHz`. Returns None if it is unknown, and raises if it is ambiguous."""
    if symbol in _AMBIGUOUS:
        raise StudyError(f"the unit {symbol!r} is ambiguous, {_AMBIGUOUS[symbol]}")
    plain = symbol.replace("μ", "u").replace("Ω", "ohm")
    return _UNITS.get(_CASE_SENSITIVE.get(plain, plain)) or _UNITS.get(_CASELESS.get(plain.lower(), ""))


def is_angle_unit(text: str) -> bool:
    """Whether `text` is the degree or the radian, which their dimension does not tell from a pure number."""
    return any(find_unit(text.strip()) is _UNITS[symbol] for symbol in ("deg", "rad"))


def unknown_unit(symbol: str) -> StudyError:
    return StudyError(f"unknown unit {symbol!r}; {suggestion(symbol, [u for u in _UNITS if u != 'SI'])}")


@cache
def read_unit(text: str) -> Scale | None:
    """Read a compound unit such as `kA/m` or `J/(kg*K)`, or return None. Every factor after a `/` divides."""
    scale = Scale(Decimal(1), PURE)
    for side, part in enumerate(text.split("/") if text else []):
        part = part.strip()
        if part.startswith("(") and part.endswith(")"):
            part = part[1:-1].strip()
        elif side and "*" in part:
            return None
        for factor in re.split(r"\s*[*.]\s*|\s+", part.replace("**", "^")):
            match = re.fullmatch(rf"({SYMBOL})(?:\^?(-?\d))?", factor)
            unit = find_unit(match[1]) if match else None
            if match is None or unit is None:
                return None
            power = int(match[2] or 1) * (-1 if side else 1)
            scale = Scale(scale.factor * unit.factor**power, product(scale.dimension, unit.dimension, power))
    return scale


def dimension_of(unit: str) -> Dimension | None:
    """Return the dimension of the unit that a field or a measure declares. For `SI` it is None."""
    scale = read_unit(unit)
    if scale is None:
        raise ValueError(f"{unit!r} is not a known unit")
    return scale.dimension


# The unit in which each kind of quantity is shown to people.
_CUSTOMARY = (
    "mm", "GHz", "ps", "ohm", "dB", "kA/m", "W", "K", "kPa", "L/min", "S/m", "W/cm^2", "pF/m", "nH/m", "pF",
    "nH", "kg/m^3", "J/(kg*K)", "W/(m*K)", "mPa*s", "V", "A", "mT", "S", "J", "kV/m",
)  # fmt: skip


# The units in which a time may be shown, largest first.
_TIMES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


class WrittenUnit(tuple[float, ...]):
    """A dimension that also carries the unit in which it is shown: its `symbol`, and its `size` in SI.

    It equals the plain dimension. If `shown_in` made it, `stored` is the dimension that it replaced.
    """

    symbol: str
    size: float
    stored: Dimension | None = None

    @classmethod
    def of(cls, symbol: str, scale: Scale) -> Self:
        """The unit that `symbol` stands for, under its usual spelling."""
        unit = cls(scale.dimension or PURE)
        unit.symbol = next((name for name, each in _UNITS.items() if each == scale), symbol)
        unit.size = float(scale.factor)
        return unit


# The dimension of a phase. It equals PURE, since a radian is a pure number, but is shown in degrees.
ANGLE: Dimension = WrittenUnit.of("deg", _UNITS["deg"])


def shown_in(dimension: Dimension | None, unit: WrittenUnit | None) -> Dimension | None:
    """Return the dimension such that it is shown in `unit`, if that is a choice of the user's.

    Programs write a bare SI unit or the customary one whatever a value's size, so those leave the choice to
    `shown_unit`. Delays span so many decades that no unit of time is customary.
    """
    dimension = as_stored(dimension)
    if unit is None or (unit.size == 1 and unit != PURE):
        return dimension
    if unit != TIME and unit.symbol == customary_unit(unit)[0]:
        return dimension
    shown = copy.copy(unit)
    shown.stored = dimension
    return shown


def as_written(dimension: Dimension | None, raw: object) -> Dimension | None:
    """Return the dimension such that a time is shown in the unit of `raw`, such as "2 ns"."""
    symbols = re.findall(SYMBOL, normalise_text(str(raw))) if dimension == TIME else []
    unit = find_unit(symbols[-1]) if symbols and symbols[-1] not in _AMBIGUOUS else None
    if unit and unit.dimension == TIME and _TIMES["ps"] <= float(unit.factor) < 1:
        return WrittenUnit.of(symbols[-1], unit)
    return dimension


def as_stored(dimension: Dimension | None) -> Dimension | None:
    """Return the dimension as it was before `shown_in`, which is how goals' names and files have it."""
    if isinstance(dimension, WrittenUnit) and dimension.stored:
        return dimension.stored
    return dimension


def in_lengths(dimension: Dimension | None, lengths: LengthUnit) -> Dimension | None:
    """Return the dimension such that a length without a written unit is shown in `lengths`."""
    if dimension == LENGTH and lengths == "in" and not isinstance(dimension, WrittenUnit):
        return WrittenUnit.of("in", _UNITS["in"])
    return dimension


@cache
def customary_unit(dimension: Dimension | None, lengths: LengthUnit = "mm") -> tuple[str, float]:
    """Return the symbol of the unit in which files give this dimension, and that unit's size in SI."""
    if dimension == LENGTH and lengths == "in":
        return "in", float(INCH)
    if dimension is None or dimension == PURE:
        return "", 1.0
    for symbol in _CUSTOMARY:
        scale = read_unit(symbol)
        if scale and scale.dimension == dimension:
            return symbol, float(scale.factor)
    powers = zip(("m", "kg", "s", "A", "K", "dB"), dimension, strict=True)
    return "*".join(f"{base}^{power:g}" for base, power in powers if power), 1.0


def shown_unit(
    dimension: Dimension | None, lengths: LengthUnit = "mm", near: float = 0.0
) -> tuple[str, float]:
    """Return the symbol and the size in SI of the unit in which people are shown this dimension.

    That is the unit that the study wrote, or the customary one with a prefix to suit the value `near`.
    """
    if isinstance(dimension, WrittenUnit):
        return dimension.symbol, dimension.size
    (symbol, size), near = customary_unit(dimension, lengths), abs(near)
    if symbol == "mm" and 0 < near < 1e-6:
        return "nm", 1e-9
    if symbol == "GHz" and 0 < near < 1e8:
        return "MHz", 1e6
    if symbol in ("W", "kV/m") and near >= 1e6:
        return "M" + symbol.removeprefix("k"), 1e6
    if symbol == "W" and near >= 1e3:
        return "kW", 1e3
    if symbol == "ps":
        return next((unit for unit in _TIMES.items() if unit[1] <= near), (symbol, size))
    return symbol, size


def format_quantity(
    value: float,
    dimension: Dimension | None,
    digits: int = DIGITS,
    lengths: LengthUnit = "mm",
    limits: Sequence[float] = (),
) -> str:
    """Format a value in SI units for people, in its `shown_unit`. `format_number` explains `limits`."""
    symbol, size = shown_unit(dimension, lengths, value)
    return f"{format_number(value / size, digits, [limit / size for limit in limits])} {symbol}".strip()


def format_range(low: float, high: float, dimension: Dimension | None = FREQUENCY, link: str = "to") -> str:
    """Format two ends such as "14 to 14.5 GHz", with the digits that keep them apart."""
    digits = digits_of_range([low, high])
    first, last = (format_quantity(end, dimension, digits) for end in (low, high))
    if first.partition(" ")[2] == last.partition(" ")[2]:
        first = first.partition(" ")[0]
    return f"{first} {link} {last}"


def write_quantity(value: float, dimension: Dimension | None) -> str | float:
    """Write a value in SI units for a study file, so that it reads back as exactly the same float."""
    if dimension == PURE:
        return value
    symbol = "SI" if dimension is None else customary_unit(dimension)[0]
    scale = read_unit(symbol)
    assert scale is not None
    number = Decimal(repr(float(value))) / scale.factor
    text = f"{number.normalize():f}" if Decimal("1e-6") < abs(number) < Decimal("1e9") else f"{number:e}"
    return f"{text if value else 0} {symbol}"
