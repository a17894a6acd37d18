"""A least-recently-used cache that is limited by its size in bytes.

It keeps Green functions between solves. They differ too much in size for `functools.lru_cache`, which limits
only the number of entries.
"""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any

# The bytes charged for each entry on top of its arrays, which also limits the number of small entries.
_ENTRY_OVERHEAD = 20_000


class BoundedCache:
    """Wraps a pure function whose results have an `nbytes` attribute. It is safe to call from threads."""

    def __init__(self, function: Callable[..., Any], max_bytes: int) -> None:
        self._function, self._max_bytes = function, max_bytes
        self._entries: dict[Hashable, Any] = {}
        self._bytes, self._lock = 0, Lock()

    def __call__(self, *arguments: Hashable) -> Any:
        with self._lock:
            if arguments in self._entries:
                self._entries[arguments] = value = self._entries.pop(arguments)
                return value
        value = self._function(*arguments)
        with self._lock:
            if arguments not in self._entries and value.nbytes < self._max_bytes:
                self._entries[arguments] = value
                self._bytes += value.nbytes + _ENTRY_OVERHEAD
            while self._bytes > self._max_bytes:
                self._bytes -= self._entries.pop(next(iter(self._entries))).nbytes + _ENTRY_OVERHEAD
        return value
