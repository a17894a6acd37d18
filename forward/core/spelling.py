"""Words the remedy for an unknown name."""

import os
import re
from collections.abc import Iterable
from typing import Any

# A word needs this many letters to be recognised in spite of one slip of the keyboard, and of two. With a
# looser rule, `step` would pass for a misspelling of `strip`.
_LETTERS_FOR_SLIPS = (3, 9)
# The most names that a message lists.
_MAX_LISTED = 30


def _is_within_slips(typed: str, name: str, slips: int) -> bool:
    """Whether so many letters, each added, dropped, changed or swapped with the next, explain `typed`."""
    same = len(os.path.commonprefix([typed, name]))
    typed, name = typed[same:], name[same:]
    if typed == name or not slips:
        return typed == name
    rests = [(typed[1:], name), (typed, name[1:]), (typed[1:], name[1:])]
    if typed[:2] == name[1::-1]:
        rests.append((typed[2:], name[2:]))
    return any(_is_within_slips(*rest, slips - 1) for rest in rests)


def _meant_name(word: str, names: list[str]) -> str | None:
    """The name of which `word` is a misspelling or a short form, or None if it is another word."""
    typed = re.sub(r"[\s_-]", "", word.lower())
    plain = {name: re.sub(r"[\s_-]", "", name.lower()) for name in names}
    # Another number names another thing, as s31 and s21 do.
    digits = re.findall(r"\d+", typed)
    alike = {name: text for name, text in plain.items() if not digits or re.findall(r"\d+", text) == digits}
    for slips in range(1 + sum(len(typed) >= length for length in _LETTERS_FOR_SLIPS)):
        if found := [name for name, text in alike.items() if _is_within_slips(typed, text, slips)]:
            return found[0]
    longer = [name for name, text in alike.items() if text.startswith(typed) or text.endswith(f":{typed}")]
    return longer[0] if len(longer) == 1 and len(typed) >= _LETTERS_FOR_SLIPS[0] else None


def suggestion(word: Any, known: Iterable[str]) -> str:
    """Word the remedy for an unknown name: give the one that was misspelt, or else list the known names."""
    names = list(dict.fromkeys(known))
    if meant := _meant_name(str(word)[:100], names):
        return f"did you mean {meant!r}?"
    return list_names(names) if names else "remove it"


def list_names(names: list[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED:,} more" if len(names) > _MAX_LISTED else ""
    return f"use one of {', '.join(names[:_MAX_LISTED])}{more}"
