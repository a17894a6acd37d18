"""Keeps memory management from taking a large share of a run's time."""

import atexit
import gc
from functools import cache


@cache
def reuse_freed_blocks() -> None:
    """glibc hands a batch's arrays back to the kernel and faults them in again, a third of a search's time.

    It stops once it has seen a larger block freed. This one is never touched, so it takes no memory.
    """
    bytes(24 * 2**20)


def collect_garbage_rarely() -> None:
    """For wavefit's own processes only. Their imports make many objects, and little garbage."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
