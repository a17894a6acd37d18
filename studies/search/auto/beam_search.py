"""Rounds variables with coarse steps by beam search.

One variable at a time, coarsest first, is fixed on the steps around its value, and a descent lets the others
compensate. Only the best few designs go on to the next variable. Hill climbing over the steps follows.
"""

import numpy as np

from ....forward.core.spec import Floats
from ..evaluator import Evaluator
from ..local.descent import descend_merit
from ..local.merit import Merit
from ..numerics.descent import Schedule

# Designs from different basins may share the steps fixed so far. They are told apart by cutting each range
# into this many cells.
_CELLS = 8
_MAX_CLIMBS = 20


def _best_distinct(cube: Floats, value: Floats, keys: Floats, count: int) -> tuple[Floats, Floats]:
    """The `count` best points, best first, of which no two have equal rows of `keys`."""
    order = np.argsort(value, kind="stable")
    keep = order[np.sort(np.unique(keys[order], axis=0, return_index=True)[1])][:count]
    return cube[keep], value[keep]


def round_by_beam_search(evaluator: Evaluator, beam: Floats, merit: Merit, width: int) -> Floats:
    """Return up to `width` designs on the steps, best first, found from the points in `beam`."""
    space, fixed = evaluator.space, ~evaluator.space.smooth
    columns = sorted(space.stepped, key=space.cube_step, reverse=True)
    schedule = Schedule(steps=12, first_halving=3, interval=3, survivors=width, tolerance=1e-4)
    offsets = (-1, 0, 1, 2) if width > 8 else (0, 1)
    for column in columns:
        below = np.floor(beam[:, column] / space.cube_step(column))
        beam, fixed[column] = np.tile(beam, (len(offsets), 1)), True
        beam[:, column] = space.position_of(column, np.concatenate([below + offset for offset in offsets]))
        beam, value = descend_merit(evaluator, beam, merit, schedule, fixed)
        beam, value = _best_distinct(beam, value, np.hstack([beam[:, fixed], np.round(beam * _CELLS)]), width)

    # The moves are one step of one variable, and a random sample of pairs of those.
    moves = np.diag(space.cube_steps())[columns]
    moves = np.vstack([moves, -moves])
    first, second = np.triu_indices(len(moves), 1)
    pairs = (moves[first] + moves[second])[evaluator.rng.permutation(len(first))[: 8 * (width - 4)]]
    for _ in range(_MAX_CLIMBS):
        before, neighbours = value[0], space.snap(np.clip(beam[0] + np.vstack([moves, pairs]), 0, 1))
        neighbours, merits = descend_merit(evaluator, neighbours, merit, schedule, fixed)
        beam = np.vstack([beam, neighbours])
        beam, value = _best_distinct(beam, np.concatenate([value, merits]), beam[:, fixed], width)
        if not value[0] < before - 1e-6 * abs(before):
            break
    return beam
