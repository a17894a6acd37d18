"""Refuses at once a study that the memory cannot hold. Solves go in pieces, but their results are whole."""

from contextlib import suppress
from pathlib import Path

import psutil

from ...forward.core.chunking import part_count
from ...objectives.errors import StudyError
from ...objectives.problem import Problem

# A number of the response is in turn an array's entry, a Python float in a list, and JSON text.
_BYTES_PER_NUMBER = 110
# A complex derivative by one variable at one frequency, in the copies that a descent makes of it.
_BYTES_PER_SLOPE = 100
# Those of dB, loss, VSWR and delay, and of the frequency itself.
_DERIVED_NUMBERS = 7
_USABLE_SHARE = 0.8
_GB = 2**30


def memory_limit() -> float:
    """Bytes: the machine's, or less where a container or `ulimit -v` says so."""
    limits = [psutil.virtual_memory().total]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def check_fits(problem: Problem, limit: float | None = None) -> None:
    device, states = problem.family.device, len(problem.grids)
    spectral = {name: m for name, m in device.measures().items() if m.over == "frequency"}
    per_point = sum(
        part_count(device) ** m.axes * (2 if name[1:].isdigit() else 1) for name, m in spectral.items()
    )
    points = len(problem.sweep.points) if problem.sweep else 0
    response = _BYTES_PER_NUMBER * states * points * (per_point + _DERIVED_NUMBERS)
    samples = sum(len(span.points) for goal in problem.goals for span in goal.spans.values() if span)
    slopes = _BYTES_PER_SLOPE * samples * problem.space.size * problem.differentiable
    # The limit is looked up only for a study large enough to come near any.
    if max(response, slopes) < _GB / 8:
        return
    room = _USABLE_SHARE * (limit or memory_limit())
    if response > room:
        what, where = f"a sweep of {points:,} points" + f" in {states} states" * (states > 1), "sweep"
        remedy = f"use at most {int(points * room / response):,} points"
    elif slopes > room:
        what, where = f"a search of {problem.space.size} variables at {samples:,} frequencies", "goals"
        remedy = "name fewer frequencies, or give a `band`"
    else:
        return
    need = response if response > room else slopes
    sizes = f"about {need / _GB:.1f} GB of memory, and there are {room / _GB:.1f} GB"
    raise StudyError(f"{what} needs {sizes}; {remedy}", (where,))
