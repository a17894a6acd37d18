"""Tolerances as text for people."""

from collections.abc import Iterable

from ...objectives.parsing.units import LengthUnit, format_quantity
from ..labels import grouped_names
from .tolerances import Tolerance


def tolerance_words(
    tolerance: Tolerance, size: float, lengths: LengthUnit, factor: float = 1.0, is_absolute: bool = False
) -> str:
    """As the study states it, times a `factor`; `size` is its absolute size."""
    sign = "σ " if tolerance.is_normal else "±"
    if tolerance.is_relative and not is_absolute:
        return f"{sign}{100 * factor * tolerance.size:.4g}%"
    return sign + format_quantity(factor * size, tolerance.dimension, 4, lengths)


def listed_tolerances(
    sizes: Iterable[tuple[Tolerance, float]], lengths: LengthUnit, factor: float = 1.0
) -> str:
    alike: dict[str, list[str]] = {}
    for tolerance, size in sizes:
        alike.setdefault(tolerance_words(tolerance, size, lengths, factor), []).append(tolerance.name)
    return "; ".join(f"{words} {text}" for text, names in alike.items() for words in grouped_names(names))
