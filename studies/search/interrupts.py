"""Defers Ctrl-C, so that it never falls between solving a trial and recording it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Interrupts:
    """Inside `held`, a first Ctrl-C waits for the next `allowed` block. A second one acts at once."""

    def __init__(self) -> None:
        self.pending = False
        self._allowed = False

    def _handle(self, *_: Any) -> None:
        if self._allowed or self.pending:
            self.pending = False
            raise KeyboardInterrupt
        self.pending = True

    @contextmanager
    def held(self) -> Iterator[None]:
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, self._handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    @contextmanager
    def allowed(self) -> Iterator[None]:
        self._allowed = True
        try:
            if self.pending:
                self._handle()
            yield
        finally:
            self._allowed = False
