"""`StudyError`, which reports bad input, and helpers that check a study's values and word the messages."""

import functools
import inspect
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from ..forward.core.errors import DeviceError
from ..forward.core.spelling import list_names
from ..forward.core.spelling import suggestion as suggestion
from .secrets import mask_secrets, mask_value

# The keys and list indices that lead to a value in a study, such as ("device", "layers", 0).
Where = tuple[str | int, ...]
_Class = TypeVar("_Class", bound=type)


OWN_SOLVER = "model it in your own solver, as a device of the kind python or command"
# What no built-in device models, and a pattern of the words by which a study may ask for it.
_NOT_BUILT_IN = {
    "junctions": r"junction|(^|_)tee$|hybrid|coupler|plexer|divider|splitter|combiner|circulator|wilkinson"
    r"|branch_?line|rat_?race|^(open_|short_|shorted_)?stubs?$",
    "changes of a waveguide's height": r"height_(step|change)|^(e_plane_)?step$|corrugat|waffle|ridge"
    r"|capacitive_(iris|diaphragm|window)",
    "coupled printed lines": r"coupled_(line|microstrip|strip)|(edge|parallel)_coupled|hairpin|interdigital",
}


class StudyError(ValueError):
    """A study, or a file that it names, is not valid input.

    message: what is wrong and how to put it right. Passwords and tokens in URIs are masked.
    where: the keys and list indices that lead to the faulty value, such as ("goals", 0, "band").
    file: the file that holds the fault, if it is known.
    line: the line of that file, counted from 1, if it is known.
    """

    # For an unknown key, the keys that the message offers in its place.
    offered_keys: tuple[str, ...] = ()

    def __init__(self, message: str, where: Where = (), file: str | None = None, line: int | None = None):
        super().__init__(message := mask_secrets(message))
        self.message, self.where, self.file, self.line = message, where, file, line

    @property
    def field(self) -> str:
        """`where` as a dotted path, such as "goals.0.band"."""
        return dotted_path(self.where)

    def __str__(self) -> str:
        place = [self.file, f"line {self.line}" if self.line else None, self.field]
        prefix = ", ".join(part for part in place if part)
        return f"{prefix}: {self.message}" if prefix else self.message


class KeywordError(StudyError, TypeError):
    """A constructor got a keyword that it lacks. It is a TypeError too, as Python's own error is."""


def checks_keywords(cls: _Class) -> _Class:
    """A class decorator: an unknown keyword of the constructor raises a StudyError with the remedy."""
    construct = vars(cls)["__init__"]
    known = list(inspect.signature(construct).parameters)[1:]

    @functools.wraps(construct)
    def checked(self: Any, /, *arguments: Any, **keywords: Any) -> None:
        for key in keywords:
            if key not in known:
                raise KeywordError(f"unknown key; {suggestion(key, known)}", (cls.__name__, key))
        construct(self, *arguments, **keywords)

    type.__setattr__(cls, "__init__", checked)
    return cls


@contextmanager
def errors_at(where: Where) -> Iterator[None]:
    """Turn a DeviceError into a StudyError at `where`, and give `where` to a StudyError that has no place."""
    try:
        yield
    except DeviceError as error:
        raise StudyError(str(error), (*where, *split_path(error.field))) from None
    except StudyError as error:
        error.where = error.where or where
        raise


def dotted_path(where: Where) -> str:
    return ".".join(map(str, where))


def split_path(path: str) -> Where:
    return tuple(int(key) if key.isdecimal() else key for key in path.split(".") if key)


def short_repr(value: Any) -> str:
    """Quote a user's value for a message, with its secrets masked and its length limited."""
    text = repr(mask_value(value)) if isinstance(value, str) else mask_secrets(repr(value))
    return text if len(text) <= 70 else text[:67] + "..."


def kind_suggestion(word: Any, known: Iterable[str]) -> str:
    """Like `suggestion`, for the kind of a device or of a part. It says so if wavefit has no such model."""
    typed = re.sub(r"[\s-]", "_", str(word)[:100].lower())
    for feature, pattern in _NOT_BUILT_IN.items():
        if re.search(pattern, typed):
            return f"no built-in device models {feature}; {OWN_SOLVER}, or {list_names(list(known))}"
    return suggestion(word, known)


def unknown_key(where: Where, offered: Collection[str]) -> StudyError:
    """The error for the key that ends `where`. `offered` are the keys that may stand there."""
    error = StudyError(f"unknown key {short_repr(where[-1])}; {suggestion(where[-1], offered)}", where)
    error.offered_keys = tuple(offered)
    return error


def as_mapping(raw: Any, where: Where, known: Collection[str] | None = None) -> Mapping[str, Any]:
    """Check that `raw` is a mapping whose keys are text and, if `known` is given, all in `known`."""
    if not isinstance(raw, Mapping):
        keys = f" with keys such as {', '.join(list(known)[:4])}" if known else ""
        raise StudyError(f"found {short_repr(raw)}; write a mapping{keys}", where)
    for key in raw:
        if not isinstance(key, str):
            raise StudyError(f"the key {short_repr(key)} is not text; put it in quotes", where)
        if known is not None and key not in known:
            raise unknown_key((*where, key), known)
    return raw


def as_list(raw: Any, where: Where, max_length: int) -> list[Any]:
    if not isinstance(raw, list | tuple):
        raise StudyError(
            f"found {short_repr(raw)}; write a list, in [ ] or as lines that begin with -", where
        )
    if len(raw) > max_length:
        raise StudyError(f"{len(raw):,} entries are more than the limit of {max_length:,}; use fewer", where)
    return list(raw)


def as_keyword(raw: Any, where: Where, known: Collection[str]) -> str:
    """Return `raw` in lower case, after checking that it is one of the `known` keywords."""
    word = str(raw).strip().lower()
    if word not in known:
        raise StudyError(f"unknown value {short_repr(raw)}; {suggestion(raw, known)}", where)
    return word
