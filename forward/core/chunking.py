"""Splits a long frequency sweep or a large batch into chunks, solves each, and joins the results.

The solver's memory then stays bounded, and its time grows only in proportion to the work.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .batch import Batch, Solution, stack_padded
from .spec import Array, Floats, Spec

if TYPE_CHECKING:
    from .device import Device, Measure

# The limit on frequencies × parts for one design in a chunk. A layer stack takes about 600 bytes for each.
_MAX_ENTRIES = 600_000
# All the designs of a chunk together may have this many times as much, so that a search's usual batch is
# solved in one call.
_BATCH_ALLOWANCE = 2.5
# Arrays of more frequencies no longer fit the CPU cache, and the overhead of a call is already negligible.
_MAX_POINTS = 16_384

# Takes designs, frequencies, and whether the chunk is the first of its sweep. Later chunks need only the
# measures over frequency.
Solve = Callable[[Batch["Device"], Floats, bool], Solution]


def part_count(device: Spec) -> int:
    """The length of the device's longest list (of layers, sections or obstacles), and at least 1."""
    return max([1, *(len(value) for value in vars(device).values() if isinstance(value, tuple | list))])


def solve_in_chunks(
    batch: Batch["Device"], frequency: Floats, solve: Solve, points_each: int = 1
) -> Solution:
    """Solve the batch at all frequencies, in as few chunks as the limits allow.

    `points_each` is the number of frequencies that `solve` uses for each one that it is given, such as
    three for a group delay. The user's own solver is never given chunks, because it may cost the same
    for any sweep, or may reduce over the sweep itself.
    """
    parts, points = points_each * part_count(batch.device), len(frequency)
    max_points = max(min(points, _MAX_POINTS, _MAX_ENTRIES // parts), 1)
    max_designs = max(int(_BATCH_ALLOWANCE * _MAX_ENTRIES / (parts * max_points)), 1)
    if batch.device.external or not points or (points <= max_points and batch.size <= max_designs):
        return solve(batch, frequency, True)
    chunks = np.array_split(frequency, -(-points // max_points))
    groups = np.array_split(np.arange(batch.size), -(-batch.size // max_designs))
    return _join_designs([_solve_sweep(batch.take(rows), chunks, solve) for rows in groups], groups, points)


def _solve_sweep(batch: Batch["Device"], chunks: list[Floats], solve: Solve) -> Solution:
    """Solve the chunks of frequencies in turn, and stop early at one in which every design fails."""
    solved: list[Solution] = []
    for chunk in chunks:
        solved.append(solve(batch, chunk, not solved))
        if len(solved[-1].failures) == batch.size:
            return Solution({}, failures=solved[-1].failures)
    measures, lengths = batch.device.measures(), [len(chunk) for chunk in chunks]
    estimates = [part.error_estimate for part in solved if part.error_estimate is not None]
    whole = Solution(
        values=_join_frequencies([part.values for part in solved], lengths, measures),
        derivatives=_join_frequencies([part.derivatives for part in solved], lengths, measures),
        error_estimate=np.max(estimates, axis=0) if estimates else None,
        unreliable=_concatenate_optional(
            [part.unreliable for part in solved], [np.zeros((batch.size, n), bool) for n in lengths], axis=1
        ),
    )
    for part in solved:
        whole.failures = part.failures | whole.failures
        for row, warnings in part.warnings.items():
            whole.warnings[row] = list(dict.fromkeys([*whole.warnings.get(row, []), *warnings]))
    return whole


def _join_frequencies(
    chunks: Sequence[dict[str, Array]], lengths: list[int], measures: Mapping[str, "Measure"]
) -> dict[str, Array]:
    """Concatenate the measures over frequency, and take every other measure from the first chunk.

    The arrays are removed from `chunks` as they are joined, to free their memory.
    """
    joined = {}
    for name in list(chunks[0]):
        if name in measures and measures[name].over != "frequency":
            joined[name] = chunks[0][name]
        elif [np.shape(chunk.get(name, 0))[1:2] for chunk in chunks] == [(length,) for length in lengths]:
            joined[name] = np.concatenate([chunk.pop(name) for chunk in chunks], axis=1)
    return joined


def _join_designs(solved: list[Solution], groups: list[Array], points: int) -> Solution:
    """Stack the solutions of consecutive groups of designs. `groups` holds each one's rows in the batch."""
    if len(solved) == 1:
        return solved[0]
    size, parts = sum(map(len, groups)), {int(rows[0]): s for rows, s in zip(groups, solved, strict=True)}
    return Solution(
        values=stack_padded({first: part.values for first, part in parts.items()}, size),
        derivatives=stack_padded({first: part.derivatives for first, part in parts.items()}, size),
        error_estimate=_concatenate_optional(
            [part.error_estimate for part in solved], [np.zeros(len(rows)) for rows in groups]
        ),
        unreliable=_concatenate_optional(
            [part.unreliable for part in solved], [np.zeros((len(rows), points), bool) for rows in groups]
        ),
        failures={first + row: text for first, part in parts.items() for row, text in part.failures.items()},
        warnings={first + row: text for first, part in parts.items() for row, text in part.warnings.items()},
    )


def _concatenate_optional(arrays: list[Array | None], defaults: list[Array], axis: int = 0) -> Array | None:
    """Concatenate the arrays, with its default in place of each None. If all are None, so is the result."""
    if all(array is None for array in arrays):
        return None
    pairs = zip(arrays, defaults, strict=True)
    return np.concatenate([default if array is None else array for array, default in pairs], axis=axis)
