"""Puts a design that was found between the steps of its variables onto them, all at once.

Rounding each alone lets the errors add up. An integer programme on the linearised goals lets them cancel.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import milp

from ....forward.core.spec import Floats
from ....objectives.parsing.variables import Space
from ..evaluator import Evaluator
from ..ranking import Rank
from .merit import Scalarisation
from .minimax import Strains
from .polish import BACKOFF, Pieces, Programme, polish, polished

# In steps from the design; the linearisation holds no further.
_REACH = 2
# Each round linearises again at the best design so far.
_ROUNDS = 4
# Of branch and bound, which a limit on time would make differ from run to run.
_NODES = 200
# What a broken limit weighs against objectives, which are scaled to a change of 1 over the reach.
_LIMIT_WEIGHT = 1e4
# Plain rounding will do if it keeps this share of the margin.
_KEPT_MARGIN = 0.95
# A walk over the steps sees what a linear model cannot: this many neighbours at a time, this many times.
_NEIGHBOURS, _WALKS = 700, 6


def _integer_step(
    space: Space, cube: Floats, values: Floats, jacobian: Floats, lift: Floats, cost: Floats, ends: Floats
) -> Floats | None:
    """Minimises cost·t within `ends`, subject to values + slopes·step ≤ lift·t, from a point on the steps."""
    grain = space.cube_steps()
    # A continuous variable may move about as far as the stepped ones.
    grain = np.where(space.continuous, grain[space.stepped].max(), grain) * space.smooth
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.nan_to_num(np.clip(np.array([-cube, 1 - cube]) / grain, -_REACH, _REACH)) * space.smooth
    room = np.where(space.continuous, room, np.trunc(room * (1 + 1e-9)))
    jacobian = np.nan_to_num(jacobian, posinf=0.0, neginf=0.0) * grain
    # Most rows cannot come into play within the reach.
    swing = _REACH * np.abs(jacobian).sum(axis=1)
    least = [
        (values - swing)[column > 0].max(initial=end) for column, end in zip(lift.T, ends[0], strict=True)
    ]
    matters = values + swing >= lift @ least
    found = milp(
        np.concatenate([np.zeros(space.size), cost]),
        integrality=np.concatenate([~space.continuous, np.zeros(len(cost))]),
        bounds=tuple(np.hstack([room, ends])),
        constraints=(np.hstack([jacobian, -lift])[matters], -np.inf, -values[matters]),
        options={"node_limit": _NODES, "mip_rel_gap": 0.01},
    )
    return None if found.x is None else space.snapped(np.clip(cube + found.x[: space.size] * grain, 0, 1))


def _on_steps(
    solve: Callable[[Floats], Floats],
    start: Floats,
    pieces: Pieces,
    rank: Callable[[Floats], Any],
    step: Callable[[Floats, Floats, Floats], Floats | None],
    enough: Any,
) -> Floats:
    """The best design on the steps by `rank`, where `step` proposes the next from a design's pieces."""
    best, best_rank, cube = start, None, start
    seen: set[bytes] = set()
    for _ in range(_ROUNDS + 1):
        seen.add(cube.tobytes())
        row = solve(cube[None])[0]
        values, jacobian = row[: pieces.count], row[pieces.count :].reshape(pieces.count, -1)
        if best_rank is None or rank(values) < best_rank:
            best, best_rank = cube, rank(values)
        if best_rank <= enough or not np.isfinite(values).all():
            break
        if (proposed := step(cube, values, jacobian)) is None or proposed.tobytes() in seen:
            break
        cube = proposed
    return best


def centred_on_steps(
    solve: Callable[[Floats], Floats], space: Space, start: Floats, pieces: Strains, strain: float
) -> Floats:
    """The design with the largest least margin on the steps near `start`, whose worst strain is `strain`."""

    def step(cube: Floats, values: Floats, jacobian: Floats) -> Floats | None:
        values, jacobian, is_limit = pieces.linearised(values, jacobian)
        ends = np.array([[-1.0], [np.inf]])
        return _integer_step(space, cube, values, jacobian, 1.0 * is_limit[:, None], np.ones(1), ends)

    # A design that breaks its limits between the steps will not meet them on the steps.
    enough = _KEPT_MARGIN * strain if strain < 0 else math.inf
    return _on_steps(solve, space.snapped(start), pieces, pieces.worst, step, enough)


def best_neighbour(evaluator: Evaluator, cube: Floats) -> Floats:
    """Walks to the nearby steps with the largest least margin. Only for solves that cost next to nothing."""
    space, pieces = evaluator.space, Strains(evaluator.problem, derivatives=False)
    count = len(space.stepped)
    for _ in range(_WALKS):
        if (2 * _REACH + 1) ** count <= _NEIGHBOURS:
            moves = np.array(list(itertools.product(range(-_REACH, _REACH + 1), repeat=count)))
        else:
            moves = evaluator.rng.integers(-1, 2, (_NEIGHBOURS, count)) * (
                evaluator.rng.random((_NEIGHBOURS, count)) < 4 / count
            )
        near = np.tile(cube, (1 + len(moves), 1))
        near[1:, space.stepped] += moves * space.cube_steps()[space.stepped]
        near = space.snapped(np.clip(near, 0, 1))
        if not (
            best := int(np.argmin([pieces.worst(row) for row in evaluator.solve(near, pieces).feedback]))
        ):
            break
        cube = near[best]
    return cube


def polish_on_steps(
    evaluator: Evaluator,
    start: Floats,
    scalarisation: Scalarisation,
    backoff: float = BACKOFF,
    steps: int = 150,
) -> Rank:
    """As `polish`, but stepped variables move too, where that is worth the solves."""
    problem = evaluator.problem
    if evaluator.space.stepped and (
        problem.differentiable or not problem.traits.is_costly or problem.resolution
    ):
        start = polished(evaluator, start, scalarisation, backoff, steps, relaxed=True)[0]
    if not (evaluator.space.stepped and problem.differentiable):
        return polish(evaluator, start, scalarisation, backoff, steps)
    pieces = Pieces(evaluator.problem, derivatives=True)

    def step(cube: Floats, values: Floats, jacobian: Floats) -> Floats | None:
        lift = np.zeros((pieces.count, len(pieces.objectives) + 1))
        values, jacobian, lift[pieces.limits, -1] = values.copy(), jacobian.copy(), 1.0
        sizes, caps = [], []
        for column, (block, cap) in enumerate(zip(pieces.objectives, scalarisation.caps, strict=True)):
            size, top = (
                np.abs(jacobian[block] * evaluator.space.cube_steps()).max() + 1e-300,
                values[block].max(),
            )
            values[block], jacobian[block], lift[block, column] = (
                (values[block] - top) / size,
                jacobian[block] / size,
                1.0,
            )
            sizes.append(size)
            caps.append((cap - top) / size)
        weights = np.multiply(scalarisation.weights, sizes)
        cost = np.append(weights / (weights.sum() or 1.0), _LIMIT_WEIGHT)
        margin = backoff if pieces.objectives else pieces.aims.max(initial=backoff)
        ends = np.array([[*np.full(len(caps), -np.inf), -margin], [*caps, np.inf]])
        return _integer_step(evaluator.space, cube, values, jacobian, lift, cost, ends)

    def solve(cube: Floats) -> Floats:
        return evaluator.solve(cube, pieces).feedback

    cube = _on_steps(
        solve,
        evaluator.space.snapped(start),
        pieces,
        Programme(pieces, scalarisation).rank,
        step,
        (-math.inf,),
    )
    return polish(evaluator, cube, scalarisation, backoff, steps)
