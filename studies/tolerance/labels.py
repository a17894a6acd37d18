"""Writes tolerances as text, such as "±0.02 mm" or "σ 1%", for results and drawings."""

from collections.abc import Iterable

from ...objectives.parsing.units import LengthUnit, format_quantity
from ..labels import grouped_labels
from .tolerances import Tolerance


def tolerance_label(
    tolerance: Tolerance,
    size: float | None,
    lengths: LengthUnit,
    factor: float = 1.0,
    is_absolute: bool = False,
) -> str:
    """A tolerance multiplied by `factor`. `size` is its absolute size in SI, if it has only one.

    A relative tolerance is written as a percentage, unless `is_absolute` asks for its absolute size.
    """
    sign = "σ " if tolerance.is_normal else "±"
    if size is None or (tolerance.is_relative and not is_absolute):
        return f"{sign}{100 * factor * tolerance.size:.4g}%"
    return sign + format_quantity(factor * size, tolerance.dimension, 4, lengths)


def format_tolerances(
    sizes: Iterable[tuple[Tolerance, float | None]], lengths: LengthUnit, factor: float = 1.0
) -> str:
    """Pairs of (tolerance, absolute size) in one line, with equal ones grouped: "Layer 1–3 thickness ±1%"."""
    names_by_label: dict[str, list[str]] = {}
    for tolerance, size in sizes:
        label = tolerance_label(tolerance, size, lengths, factor)
        names_by_label.setdefault(label, []).append(tolerance.name)
    return "; ".join(
        f"{group} {label}" for label, names in names_by_label.items() for group in grouped_labels(names)
    )
