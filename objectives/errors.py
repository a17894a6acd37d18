"""Bad input, and the small checks that find it."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from ..forward.core.errors import DeviceError
from .secrets import masked, masked_value

Where = tuple[str | int, ...]


class StudyError(ValueError):
    """Bad input. `message` gives the fault and the remedy; `file`, `line` and `field` say where."""

    def __init__(self, message: str, where: Where = (), file: str | None = None, line: int | None = None):
        super().__init__(message := masked(message))
        self.message, self.where, self.file, self.line = message, where, file, line

    @property
    def field(self) -> str:
        return dotted(self.where)

    def __str__(self) -> str:
        place = [self.file, f"line {self.line}" if self.line else None, self.field]
        prefix = ", ".join(part for part in place if part)
        return f"{prefix}: {self.message}" if prefix else self.message

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.message, self.where, self.file, self.line)


@contextmanager
def errors_at(where: Where) -> Iterator[None]:
    """Report a fault of the description or value at `where` as bad input there."""
    try:
        yield
    except DeviceError as error:
        raise StudyError(str(error), (*where, *undotted(error.field))) from None
    except StudyError as error:
        error.where = error.where or where
        raise


def dotted(where: Where) -> str:
    return ".".join(map(str, where))


def undotted(path: str) -> Where:
    return tuple(int(key) if key.isdecimal() else key for key in path.split(".") if key)


def shown(value: Any) -> str:
    """A user's value, short enough for a message."""
    text = repr(masked_value(value)) if isinstance(value, str) else masked(repr(value))
    return text if len(text) <= 70 else text[:67] + "..."


def suggestion(word: Any, known: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest known one, or the list of them."""
    by_lower = {name.lower(): name for name in known}
    nearest = get_close_matches(str(word).lower()[:100], by_lower, n=1, cutoff=0.6)
    if nearest:
        return f"did you mean {by_lower[nearest[0]]!r}?"
    return "use one of " + ", ".join(list(by_lower.values())[:30]) if by_lower else "remove it"


def as_mapping(raw: Any, where: Where, known: Collection[str] | None = None) -> Mapping[str, Any]:
    """`raw`, checked to be a mapping with text keys, all of them `known` if that is given."""
    if not isinstance(raw, Mapping):
        keys = f" with keys such as {', '.join(list(known)[:4])}" if known else ""
        raise StudyError(f"found {shown(raw)}; write a mapping{keys}", where)
    for key in raw:
        if not isinstance(key, str):
            raise StudyError(f"the key {shown(key)} is not text; put it in quotes", where)
        if known is not None and key not in known:
            raise StudyError(f"unknown key {shown(key)}; {suggestion(key, known)}", (*where, key))
    return raw


def as_list(raw: Any, where: Where, longest: int) -> list[Any]:
    if not isinstance(raw, list | tuple):
        raise StudyError(f"found {shown(raw)}; write a list, in [ ] or as lines that begin with -", where)
    if len(raw) > longest:
        raise StudyError(f"{len(raw):,} entries are more than the limit of {longest:,}; use fewer", where)
    return list(raw)


def as_word(raw: Any, where: Where, known: Collection[str]) -> str:
    word = str(raw).strip().lower()
    if word not in known:
        raise StudyError(f"unknown value {shown(raw)}; {suggestion(raw, known)}", where)
    return word
