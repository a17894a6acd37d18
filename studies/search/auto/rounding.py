"""Puts stepped variables on their steps one at a time, letting the others make up for each."""

import numpy as np

from ....forward.core.spec import Floats
from ..evaluator import Evaluator
from ..local.descent import Pace, descend
from ..local.merit import Merit


def _best_distinct(cube: Floats, value: Floats, columns: list[int], count: int) -> tuple[Floats, Floats]:
    order = np.argsort(value, kind="stable")
    keep = order[np.sort(np.unique(cube[order][:, columns], axis=0, return_index=True)[1])][:count]
    return cube[keep], value[keep]


def round_to_steps(evaluator: Evaluator, seeds: Floats, merit: Merit, width: int) -> Floats:
    """Up to `width` designs on the steps, best first: a beam search, then moves to neighbouring steps."""
    space = evaluator.space
    columns = sorted(space.stepped, key=space.cube_step, reverse=True)
    known = np.flatnonzero(~space.smooth).tolist()
    pace = Pace(steps=12, grace=3, interval=3, survivors=width, tolerance=1e-4)
    beam, value = seeds, np.zeros(len(seeds))
    for column in columns:
        below = np.floor(beam[:, column] / space.cube_step(column))
        offsets = (-1, 0, 1, 2) if width > 8 else (0, 1)
        beam = np.tile(beam, (len(offsets), 1))
        beam[:, column] = space.position_of(column, np.concatenate([below + offset for offset in offsets]))
        known.append(column)
        beam, value = descend(evaluator, beam, merit, pace, np.isin(np.arange(space.size), known))
        # Designs from different basins may share the steps fixed so far, so coarse positions count too.
        tagged = np.hstack([beam, np.round(beam * 8)])
        tagged, value = _best_distinct(tagged, value, known + list(range(space.size, 2 * space.size)), width)
        beam = tagged[:, : space.size]

    moves = np.diag(space.cube_steps())[columns]
    moves = np.vstack([moves, -moves])
    first, second = np.triu_indices(len(moves), 1)
    pairs = (moves[first] + moves[second])[evaluator.rng.permutation(len(first))[: 8 * (width - 4)]]
    for _ in range(20):
        before = value[0]
        near = space.snapped(np.clip(beam[0] + np.vstack([moves, pairs]), 0, 1))
        near, found = descend(evaluator, near, merit, pace, ~space.continuous)
        beam, value = _best_distinct(np.vstack([beam, near]), np.concatenate([value, found]), known, width)
        if not value[0] < before - 1e-6 * abs(before):
            break
    return beam
