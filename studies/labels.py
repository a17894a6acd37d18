"""A study's keys as people say them."""

import re
from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

from ..objectives.goals.goal import Goal
from ..objectives.parsing.units import LengthUnit, dimension_of, format_quantity

# Any other key only loses its underscores.
_MEASURES = {f"s{ports}": f"|S{ports}|" for ports in (11, 21, 12, 22)} | {
    "vswr": "VSWR",
    "loaded_q": "loaded Q",
}
_MEASURES |= {f"s{ports}_db": f"S{ports}" for ports in (11, 21, 12, 22)}
_FIELDS = {
    "eps_r": "εr", "tan_delta": "tan δ", "mu_r": "μr", "magnetic_tan_delta": "magnetic tan δ",
    "ms": "magnetisation", "z": "position", "center": "centre", "a": "width", "b": "height",
}  # fmt: skip
_HERTZ = dimension_of("Hz")


def capitalised(text: str) -> str:
    """A symbol such as `w1`, εr or tan δ keeps its case."""
    return text[0].upper() + text[1:] if re.match(r"(?!tan )[a-z]{3}", text) else text


def _words(key: str, known: Mapping[str, str]) -> str:
    return known.get(key) or key.replace("_", " ").strip() or key


def measure_words(text: str, own: str = "") -> str:
    """`own` is what its device calls it. Entries of lists count from 1, as parts do in a drawing."""
    indices = re.search(r"(\.\d+|\[[\d, ]+\])*\Z", text)
    name = text[: indices.start()] if indices else text
    entry = "–".join(str(int(index) + 1) for index in re.findall(r"\d+", text[len(name) :]))
    return f"{own or _words(name, _MEASURES)} {entry}".strip()


def dimension_words(name: str) -> str:
    """`layers.0.thickness` is "Layer 1 thickness". A variable's own short name stays as it is."""
    name = name.removeprefix("inputs.")
    if "." not in name:
        return capitalised(_words(name, _FIELDS if "_" in name else {}))
    keys = name.split(".")
    numbered = (
        str(int(key) + 1)
        if key.isdecimal()
        else _words(key.removesuffix("s") if after.isdecimal() else key, _FIELDS)
        for key, after in zip(keys, [*keys[1:], ""], strict=True)
    )
    return capitalised(" ".join(numbered))


def option_words(shown: str, value: Any) -> str:
    """A chosen part or material by its fields; any other value as it is `shown`."""
    if not isinstance(value, Mapping):
        return shown
    return ", ".join(f"{_words(key, _FIELDS)} {option_words(str(own), own)}" for key, own in value.items())


def grouped_names(names: Iterable[str]) -> list[str]:
    """Names that differ only in their first number become one: "Layer 1–3, 5 thickness"."""
    groups: dict[tuple[str, ...], list[int]] = {}
    for words in map(dimension_words, names):
        match = re.fullmatch(r"(.*? )([1-9]\d*)( .*|)", words, re.DOTALL)
        groups.setdefault((match[1], match[3]) if match else (words,), []).extend(
            [int(match[2])] if match else []
        )
    return [_ranges(numbers).join(around) for around, numbers in groups.items()]


def _ranges(numbers: list[int]) -> str:
    runs = [
        [n for _, n in run] for _, run in groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    ]
    return ", ".join(f"{run[0]}–{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def axis_words(label: str) -> str:
    """Of a stored panel's label: measures, and perhaps a unit in brackets."""
    names, bracket, unit = label.partition(" (")
    return capitalised(", ".join(map(measure_words, names.split(", ")))) + bracket + unit


def curve_words(label: str) -> str:
    """Of a stored curve's label: perhaps a wave, a state, and an entry of a list."""
    label = re.sub(r"^s(\d\d)_db", r"S\1", re.sub("^target", "Target", label))
    return re.sub(r"\bentry (\d+)$", lambda match: f"no. {int(match[1]) + 1}", label)


def _reading_words(goal: Goal) -> str:
    text = goal.reading.text
    if getattr(goal, "compare", "magnitude") != "magnitude":
        return text.upper()
    if goal.reading.form != "parameter":
        return measure_words(text, goal.reading.words)
    words = dimension_words(text)
    return words[0].lower() + words[1:] if words[0] != text[0] else words


def quantity_words(goal: Goal) -> str:
    return capitalised(_reworded(goal.quantity(), goal))


def _reworded(text: str, goal: Goal) -> str:
    return re.sub(
        rf"(?<!\S){re.escape(goal.reading.text)}(?!\S)", lambda _: _reading_words(goal), text, count=1
    )


def goal_words(goal: Goal, lengths: LengthUnit) -> str:
    """A name that the study gives stays as it is."""
    label = goal.label()
    if not re.fullmatch(rf"{re.escape(label)}( \(\d+\))?", goal.name):
        return goal.name
    for end in goal.sides().values():
        usual, own = format_quantity(end, goal.dimension, 9), format_quantity(end, goal.dimension, 9, lengths)
        label = label.replace(f" {usual}", f" {own}", 1)
    return capitalised(_reworded(label, goal))


def relabelled(sentence: str, goals: Iterable[Mapping[str, Any]]) -> str:
    """A warning that begins with a goal's name, begun with its label instead. `goals` are a result's."""
    for goal in goals:
        if "label" in goal["shown"] and sentence.startswith(f"{goal['name']}: "):
            return goal["shown"]["label"] + sentence.removeprefix(goal["name"])
    return sentence


def band_words(goal: Goal) -> str:
    """Where a goal holds."""
    spans = list(dict.fromkeys(span for span in goal.spans.values() if span))
    if len(spans) != 1:
        return "by state" if spans else ""
    (span,) = spans
    low, high = (format_quantity(end, _HERTZ) for end in span.ends)
    if low.split()[1] == high.split()[1]:
        low = low.split()[0]
    if len(span.points) == 1:
        return high
    if span.is_band:
        return f"{low} to {high}"
    return f"{low} and {high}" if len(span.points) == 2 else f"{len(span.points):,} points, {low} to {high}"
