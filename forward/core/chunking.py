"""Solves a long sweep or a wide batch in pieces, so that memory is bounded and time is linear."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .batch import Batch, Solution
from .spec import Array, Floats, Spec

if TYPE_CHECKING:
    from .device import Device, Measure

# Frequencies × parts in one piece. A stack of layers keeps about 600 bytes for each.
_ENTRIES = 600_000
# A batch may hold this many pieces' worth, so that a search's usual chunk is solved whole.
_PIECES_IN_A_BATCH = 2.5
# Longer arrays leave the cache, and gain nothing on the cost of a call.
_MOST_POINTS = 16_384

# Solves some designs at some frequencies; with False, only for the measures that have a value at each.
Solve = Callable[[Batch["Device"], Floats, bool], Solution]


def part_count(device: Spec) -> int:
    """The length of its longest list: layers, sections, obstacles."""
    return (
        max((len(value) for value in vars(device).values() if isinstance(value, tuple | list)), default=1)
        or 1
    )


def solve_in_pieces(
    batch: Batch["Device"], frequency: Floats, solve: Solve, points_each: int = 1
) -> Solution:
    """`solve` takes `points_each` solves for one frequency.

    The user's own model is never split: it may cost the same for any sweep, or reduce over it.
    """
    parts, points = points_each * part_count(batch.device), len(frequency)
    length = max(min(points, _MOST_POINTS, _ENTRIES // parts), 1)
    designs = max(int(_PIECES_IN_A_BATCH * _ENTRIES / (parts * length)), 1)
    if batch.device.external or not points or (points <= length and batch.size <= designs):
        return solve(batch, frequency, True)
    pieces = np.array_split(frequency, -(-points // length))
    groups = np.array_split(np.arange(batch.size), -(-batch.size // designs))
    return _stacked([_swept(batch.take(rows), pieces, solve) for rows in groups], groups, points)


def _swept(batch: Batch["Device"], pieces: list[Floats], solve: Solve) -> Solution:
    solved: list[Solution] = []
    for piece in pieces:
        solved.append(solve(batch, piece, not solved))
        if len(solved[-1].failures) == batch.size:
            return Solution({}, failures=solved[-1].failures)
    offered, lengths = batch.device.measures(), [len(piece) for piece in pieces]
    whole = Solution(
        _joined([part.values for part in solved], lengths, offered),
        _joined([part.derivatives for part in solved], lengths, offered),
    )
    if estimates := [part.error_estimate for part in solved if part.error_estimate is not None]:
        whole.error_estimate = np.max(estimates, axis=0)
    if any(part.unreliable is not None for part in solved):
        whole.unreliable = np.hstack(
            [
                np.zeros((batch.size, length), dtype=bool) if part.unreliable is None else part.unreliable
                for part, length in zip(solved, lengths, strict=True)
            ]
        )
    for part in solved:
        whole.failures = part.failures | whole.failures
        for row, warnings in part.warnings.items():
            whole.warnings[row] = list(dict.fromkeys([*whole.warnings.get(row, []), *warnings]))
    return whole


def _joined(
    pieces: Sequence[dict[str, Array]], lengths: list[int], offered: Mapping[str, "Measure"]
) -> dict[str, Array]:
    """End to end along frequency. What does not depend on that is the first piece's."""
    joined = {}
    for name in list(pieces[0]):
        if name in offered and offered[name].over != "frequency":
            joined[name] = pieces[0][name]
        elif [np.shape(piece.get(name, 0))[1:2] for piece in pieces] == [(length,) for length in lengths]:
            joined[name] = np.concatenate([piece.pop(name) for piece in pieces], axis=1)
    return joined


def _stacked(solved: list[Solution], groups: list[Array], points: int) -> Solution:
    if len(solved) == 1:
        return solved[0]
    size = sum(map(len, groups))
    whole = Solution(
        _padded([part.values for part in solved], groups),
        _padded([part.derivatives for part in solved], groups),
    )
    for part, rows in zip(solved, groups, strict=True):
        if part.error_estimate is not None:
            whole.error_estimate = np.zeros(size) if whole.error_estimate is None else whole.error_estimate
            whole.error_estimate[rows] = part.error_estimate
        if part.unreliable is not None:
            whole.unreliable = (
                np.zeros((size, points), bool) if whole.unreliable is None else whole.unreliable
            )
            whole.unreliable[rows] = part.unreliable
        whole.failures |= {int(rows[row]): reason for row, reason in part.failures.items()}
        whole.warnings |= {int(rows[row]): warnings for row, warnings in part.warnings.items()}
    return whole


def _padded(parts: list[dict[str, Array]], groups: list[Array]) -> dict[str, Array]:
    """One below the other, with NaN where a list is shorter or a whole group has failed."""
    padded = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        arrays = [(part[name], rows) for part, rows in zip(parts, groups, strict=True) if name in part]
        shape = np.max([array.shape[1:] for array, _ in arrays], axis=0).astype(int)
        kind = np.result_type(float, *(array.dtype for array, _ in arrays))
        padded[name] = np.full((sum(map(len, groups)), *shape), np.nan, dtype=kind)
        for array, rows in arrays:
            padded[name][(slice(rows[0], rows[-1] + 1), *map(slice, array.shape[1:]))] = array
    return padded
