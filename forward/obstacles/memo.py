"""Work that does not depend on frequency, kept between solves within a bounded memory."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Generic, Protocol, TypeVar


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


V = TypeVar("V", bound=Sized)

# What an entry takes beside its arrays, so that many small ones are bounded too.
_OVERHEAD = 20_000


class Memo(Generic[V]):
    """Remembers what a pure function returns, and drops the least recently used above `most_bytes`."""

    def __init__(self, function: Callable[..., V], most_bytes: int) -> None:
        self._function, self._most_bytes = function, most_bytes
        self._kept: dict[Hashable, V] = {}
        self._bytes, self._lock = 0, Lock()

    def __call__(self, *arguments: Hashable) -> V:
        with self._lock:
            if arguments in self._kept:
                self._kept[arguments] = value = self._kept.pop(arguments)
                return value
        value = self._function(*arguments)
        with self._lock:
            if arguments not in self._kept and value.nbytes < self._most_bytes:
                self._kept[arguments] = value
                self._bytes += value.nbytes + _OVERHEAD
            while self._bytes > self._most_bytes:
                self._bytes -= self._kept.pop(next(iter(self._kept))).nbytes + _OVERHEAD
        return value
