"""Estimates the memory that a study needs, and refuses the study at the start if it would not fit.

Solvers work in chunks of bounded size, so only two whole results count: the frequency sweep that is reported,
and the Jacobian of the goals' samples.
"""

from contextlib import suppress
from pathlib import Path

import psutil

from ...forward.core.chunking import part_count
from ...forward.network.ports import port_pair
from ...objectives.errors import StudyError
from ...objectives.problem import Problem

# Each number of the response is held as an array entry, as a Python float in a list, and as JSON text.
_BYTES_PER_NUMBER = 110
# One complex entry of the Jacobian, including the copies that a local optimiser makes of it.
_BYTES_PER_DERIVATIVE = 100
# The further numbers stored per frequency: dB values, losses, VSWR, group delay and the frequency itself.
_DERIVED_NUMBERS = 7
_USABLE_SHARE = 0.8
_GB = 2**30


def memory_limit() -> float:
    """Return the machine's memory in bytes, or the lower limit that a container or `ulimit -v` sets."""
    limits = [psutil.virtual_memory().total]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def check_fits(problem: Problem, limit: float | None = None) -> None:
    """Raise StudyError if the problem needs too much of `limit` bytes, by default the machine's memory."""
    device, states = problem.family.device, len(problem.grids)
    spectral = {
        name: m for name, m in device.measures().items() if m.over == "frequency" and not m.on_request
    }
    # An S-parameter, such as s21, is complex and so counts twice.
    per_point = sum(
        part_count(device) ** m.axes * (2 if port_pair(name) else 1) for name, m in spectral.items()
    )
    points = len(problem.sweep.points) if problem.sweep else 0
    response_bytes = _BYTES_PER_NUMBER * states * points * (per_point + _DERIVED_NUMBERS)
    samples = sum(len(span.points) for goal in problem.goals for span in goal.spans.values() if span)
    jacobian_bytes = _BYTES_PER_DERIVATIVE * samples * problem.space.size if problem.differentiable else 0
    # A study this small fits on any machine, so the limit need not be looked up.
    if max(response_bytes, jacobian_bytes) < _GB / 8:
        return
    available = _USABLE_SHARE * (limit or memory_limit())
    if response_bytes > available:
        in_states = f" in {states} states" if states > 1 else ""
        needed, what, where = response_bytes, f"a sweep of {points:,} points{in_states}", "sweep"
        remedy = f"use at most {int(points * available / response_bytes):,} points"
    elif jacobian_bytes > available:
        what = f"a search of {problem.space.size} variables at {samples:,} frequencies"
        needed, where = jacobian_bytes, "goals"
        remedy = "name fewer frequencies, or give a `band`"
    else:
        return
    sizes = f"about {needed / _GB:.1f} GB of memory, and there are {available / _GB:.1f} GB"
    raise StudyError(f"{what} needs {sizes}; {remedy}", (where,))
