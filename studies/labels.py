"""Turns the keys of a study into labels for people, and names the units in which values are shown.

For example, `layers.0.eps_r` becomes "Layer 1 εr". Labels count parts and entries from 1, as a drawing does,
while the paths in a study count from 0.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

from ..forward.network.ports import port_pair
from ..objectives.goals.goal import Goal
from ..objectives.parsing.digits import DIGITS, digits_of_range, format_number
from ..objectives.parsing.units import (
    FREQUENCY,
    Dimension,
    LengthUnit,
    as_stored,
    format_quantity,
    format_range,
    in_lengths,
    shown_unit,
)

# The label of a key that is not in these tables is the key with spaces for its underscores.
_MEASURES = {"vswr": "VSWR", "loaded_q": "loaded Q"}
# The labels of an S parameter's measures, by the ending of their keys.
_WAVE_FORMS = {"": "|{}|", "_db": "{}", "_phase": "{} phase", "_delay": "{} delay"}
_FIELDS = {
    "eps_r": "εr", "tan_delta": "tan δ", "mu_r": "μr", "magnetic_tan_delta": "magnetic tan δ",
    "ms": "magnetisation", "z": "position", "center": "centre", "a": "width", "b": "height",
}  # fmt: skip
# More entries of a coupling matrix than this are counted, and not listed.
_MOST_ENTRIES = 3


class DisplayUnit(NamedTuple):
    """A unit in which values are shown, with its `size` in SI."""

    symbol: str = ""
    size: float = 1.0

    def number(self, value: float, digits: int = DIGITS, limits: Sequence[float] = ()) -> str:
        """A value in SI as a bare number in this unit. `format_number` explains `limits`, here in SI."""
        return format_number(value / self.size, digits, [limit / self.size for limit in limits])

    def text(self, value: float, digits: int = DIGITS, limits: Sequence[float] = ()) -> str:
        """The `number` with this unit, such as "1.5 mm"."""
        return f"{self.number(value, digits, limits)} {self.symbol}".strip()

    def title(self, name: str) -> str:
        """The heading of an axis or a column in this unit, such as "Length (mm)"."""
        return f"{name} ({self.symbol})" if self.symbol else name


def display_unit(dimension: Dimension | None, lengths: LengthUnit = "mm", near: float = 0.0) -> DisplayUnit:
    """The unit in which the study wrote a dimension, or else a customary one that suits the value `near`."""
    return DisplayUnit._make(shown_unit(dimension, lengths, near))


def goal_limits(goal: Goal) -> tuple[float, ...]:
    """A goal's `limits` for `format_number`. An objective has none."""
    bounds = goal.bounds()
    return (bounds.get("lower", -math.inf), bounds.get("upper", math.inf)) if bounds else ()


def capitalise(text: str) -> str:
    """Capitalise a text that begins with a word. A symbol such as `w1`, εr or tan δ keeps its case."""
    return text[0].upper() + text[1:] if re.match(r"(?!tan )[a-z]{3}", text) else text


def _key_label(key: str, known: Mapping[str, str]) -> str:
    return known.get(key) or key.replace("_", " ").strip() or key


def _measure_name_label(name: str) -> str:
    if name.isupper() and port_pair(name.lower()):
        # This is a label already, whose underscore separates two ports.
        return name
    for ending, form in _WAVE_FORMS.items():
        if name.endswith(ending) and port_pair(wave := name.removesuffix(ending).lower()):
            return form.format(wave.upper())
    return _key_label(name, _MEASURES)


def measure_label(text: str, device_label: str = "") -> str:
    """A text with each measure in it labelled: "S21 − S31" for `s21_db - s31_db`.

    `device_label` is the device's own label for the measure with which the text ends.
    """

    def label(match: re.Match[str]) -> str:
        name = device_label if device_label and match.end() == len(text) else _measure_name_label(match[1])
        entry = "–".join(str(int(index) + 1) for index in re.findall(r"\d+", match[2]))
        return f"{name} {entry}".strip()

    return re.sub(r"(?<![\w.])([^\W\d]\w*)((?:\.\d+|\[[\d, ]+\])*)", label, text).replace(" - ", " − ")


def dimension_label(name: str) -> str:
    """The label of a variable: "Layer 1 thickness" for `layers.0.thickness`. A name like `a` is kept."""
    # A coupling matrix counts its source as 0, so its resonators are counted from 1 already.
    if entry := re.fullmatch(r"matrix\.(\d+)\.(\d+)", name):
        return f"M[{entry[1]},{entry[2]}]"
    keys = name.removeprefix("inputs.").split(".")
    if len(keys) == 1:
        return capitalise(_key_label(keys[0], _FIELDS if "_" in keys[0] else {}))
    # The name of a list loses its plural before an index.
    keys = [
        key.removesuffix("s") if after.isdecimal() else key
        for key, after in zip(keys, [*keys[1:], ""], strict=True)
    ]
    return capitalise(
        " ".join(str(int(key) + 1) if key.isdecimal() else _key_label(key, _FIELDS) for key in keys)
    )


def option_label(shown: str, value: Any) -> str:
    """A chosen part or material as a list of its fields. For any other value, the text `shown` is kept."""
    if not isinstance(value, Mapping):
        return shown
    return ", ".join(f"{_key_label(key, _FIELDS)} {option_label(str(v), v)}" for key, v in value.items())


def grouped_labels(names: Iterable[str]) -> list[str]:
    """Labels of variables, merged where only their first number differs: "Layer 1–3, 5 thickness"."""
    labels = [dimension_label(name) for name in names]
    if len(entries := [label for label in labels if label.startswith("M[")]) > _MOST_ENTRIES:
        labels = [
            f"{entries[0]} and {len(entries) - 1} other entries",
            *(x for x in labels if x not in entries),
        ]
    groups: dict[tuple[str, ...], list[int]] = {}
    for label in labels:
        if match := re.fullmatch(r"(.*? )([1-9]\d*)( .*|)", label, re.DOTALL):
            groups.setdefault((match[1], match[3]), []).append(int(match[2]))
        else:
            groups[label,] = []
    return [_number_ranges(numbers).join(around) for around, numbers in groups.items()]


def _number_ranges(numbers: list[int]) -> str:
    """Numbers with each consecutive run written as a range, such as "1–3, 5"."""
    runs = [
        [n for _, n in run] for _, run in groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    ]
    return ", ".join(f"{run[0]}–{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def axis_label(stored: str) -> str:
    """The text to show for a panel's label in response.json: "Return loss (dB)" for "return_loss (dB)"."""
    return capitalise(measure_label(stored))


def curve_label(stored: str) -> str:
    """The text to show for a curve's label in response.json, which may name a wave, a state and an entry."""
    label = re.sub(r"^s(\d\d|\d+_\d+)_db", r"S\1", re.sub("^target", "Target", stored))
    return re.sub(r"\bentry (\d+)$", lambda match: f"no. {int(match[1]) + 1}", label)


def reading_label(goal: Goal) -> str:
    """The label of the measure or dimension that a goal reads, for use inside a sentence."""
    text = goal.measure.text
    # A match that compares more than magnitudes is of "S11", and not of "|S11|".
    if getattr(goal, "compare", "magnitude") != "magnitude":
        return text.upper()
    if goal.measure.form != "parameter":
        return measure_label(text, goal.measure.label)
    label = dimension_label(text)
    return label[0].lower() + label[1:] if label[0] != text[0] else label


def _with_reading_label(text: str, goal: Goal) -> str:
    """A text about a goal, capitalised, in which the key of the goal's measure is replaced by its label."""
    key = rf"(?<!\S){re.escape(goal.measure.text)}(?!\S)"
    return capitalise(re.sub(key, lambda _: reading_label(goal), text, count=1))


def quantity_label(goal: Goal) -> str:
    """What a goal's value is, such as "Mean |S11|"."""
    return _with_reading_label(goal.quantity(), goal)


def _has_default_name(goal: Goal) -> bool:
    label = replace(goal, dimension=as_stored(goal.dimension)).label()
    return bool(re.fullmatch(rf"{re.escape(label)}( \(\d+\))?", goal.name))


def _label_in_units(goal: Goal, lengths: LengthUnit) -> str:
    return replace(goal, dimension=in_lengths(goal.dimension, lengths)).label()


def goal_name(goal: Goal, lengths: LengthUnit) -> str:
    """The goal's name with its limits in the study's units. The name itself is a key, and never changes."""
    if not _has_default_name(goal):
        return goal.name
    number = re.search(r" \(\d+\)\Z", goal.name)
    return _label_in_units(goal, lengths) + (number[0] if number else "")


def goal_label(goal: Goal, lengths: LengthUnit) -> str:
    """The label of a goal, such as "Return loss at least 20 dB". A name that the study gives is kept."""
    return _with_reading_label(_label_in_units(goal, lengths), goal) if _has_default_name(goal) else goal.name


def with_goal_label(warning: str, goals: Iterable[Mapping[str, Any]]) -> str:
    """Replace a goal's name at the start of a warning by its label. `goals` are those of result.json."""
    for goal in goals:
        if "label" in goal["shown"] and warning.startswith(f"{goal['name']}: "):
            return goal["shown"]["label"] + warning.removeprefix(goal["name"])
    return warning


def band_label(goal: Goal) -> str:
    """The frequencies at which a goal applies, such as "14 to 14.5 GHz". Empty for a goal without any."""
    spans = list(dict.fromkeys(span for span in goal.spans.values() if span))
    if len(spans) != 1:
        return "by state" if spans else ""
    (span,) = spans
    if len(span.points) == 1:
        return format_quantity(span.points[0], span.dimension, digits_of_range(span.points))
    if span.is_band:
        return format_range(*span.ends, span.dimension)
    if len(span.points) == 2:
        return format_range(*span.ends, span.dimension, "and")
    return f"{len(span.points):,} points, {format_range(*span.ends, span.dimension)}"


def frequency_label(goal: Goal, frequency: float) -> str:
    """One of a goal's frequencies, such as its worst case's, with the digits that place it among them."""
    spans = [span for span in goal.spans.values() if span]
    span = next((each for each in spans if each.ends[0] <= frequency <= each.ends[1]), None)
    if span is None:
        return format_quantity(frequency, spans[0].dimension if spans else FREQUENCY)
    if frequency in span.points:
        return format_quantity(frequency, span.dimension, digits_of_range([frequency, *span.ends]))
    return format_quantity(frequency, span.dimension, limits=span.ends)
