"""Finds the resonances between a grid's points, however narrow, from the complex response around them.

A pole of residue r adds r/(f − p) to S. That tail falls slowly, so on a panel of nine points with spacing h
it leaves an eighth difference of at least 10 r/h, where a resolved response leaves almost none. It shows in
the phase when the magnitude is flat, and in S21 relative to its own size, whatever the Q.
"""

import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np

from ...forward.core.spec import Array, Floats
from ..solver_traits import SolverTraits
from . import adaptive
from .measures import TINY

WAVES = ("s11", "s21")
# Intervals of a panel.
STEPS = 8

_DIFFERENCE = np.array([(-1) ** k * math.comb(STEPS, k) for k in range(STEPS + 1)]) / 2**STEPS
# Finds a pole that shows in S11 alone up to a Q of 1e9 or so, with about 40 points to a ripple.
_FINEST = 1e-8
# A pole right on a panel's last point leaves 1/256 of the largest |S21| there.
_RELATIVE = 2e-3
# What the mesh of a user's own solver may add to S from one frequency to the next.
_MESH_NOISE = 3e-3
# Relative; narrower panels have no distinct points.
_NARROWEST = 1e-14
# Roughness that is left over at a branch point or a corner stays below this; a missed pole does not.
UNRESOLVED = 1e-2


def noise_floor(error_estimate: float, traits: SolverTraits) -> float:
    """The roughness that a solver's own error can cause."""
    return max(_MESH_NOISE if traits.is_opaque else _FINEST, 2 * error_estimate)


def roughness(values: Array) -> Floats:
    """Of each panel, whose points lie along the last axis: about the error of its polynomial."""
    return np.nan_to_num(np.abs(values @ _DIFFERENCE), posinf=0.0)


def pieces_needed(waves: Mapping[str, Array], nodes: Floats, floor: float) -> Array:
    """Into how many pieces to cut each panel: 1 if the waves at its `nodes` are resolved, else 2 or 4."""
    excess = np.zeros(len(nodes))
    for name, wave in waves.items():
        allowed: Floats | float = floor
        if name == "s21":
            allowed = np.minimum(floor, max(_RELATIVE, 5 * floor) * np.abs(wave).max(axis=-1) + TINY)
        excess = np.fmax(excess, roughness(wave) / allowed)
    # Halving a panel divides its roughness by 2^8.
    return np.where(is_divisible(nodes), 1 + (excess > 1) + 2 * (excess > 2**STEPS), 1)


def is_divisible(nodes: Floats) -> Array:
    return nodes[:, -1] - nodes[:, 0] > 4 * STEPS * _NARROWEST * nodes[:, -1]


def panel_nodes(low: Floats, high: Floats) -> Floats:
    return adaptive.split(low, high, STEPS)


def interpolated(edges: Floats, values: Array, frequency: Floats) -> Array:
    """Each panel's polynomial through `values` at its nodes, in barycentric form."""
    panel = np.clip(np.searchsorted(edges, frequency) - 1, 0, len(edges) - 2)
    offsets = STEPS * (frequency - edges[panel]) / (edges[panel + 1] - edges[panel])
    distances = offsets[:, None] - np.arange(STEPS + 1)
    weights = _DIFFERENCE / np.where(distances == 0, 1e-30, distances)
    return (weights * values[panel]).sum(axis=1) / weights.sum(axis=1)


def resolved_edges(
    probe_waves: Callable[[Floats], tuple[dict[str, Array], Array, float]],
    edges: Floats,
    refinement: adaptive.Refinement,
) -> tuple[Floats, bool]:
    """Cut panels until each is resolved, and say whether all are.

    `probe_waves` gives the waves at some frequencies, which of those are unreliable, and the noise floor.
    """
    for step in itertools.count(1):
        nodes = panel_nodes(edges[:-1], edges[1:])
        waves, unreliable, floor = probe_waves(nodes)
        pieces = np.where(unreliable.any(axis=1), 1, pieces_needed(waves, nodes, floor))
        if pieces.max() == 1 or step >= refinement.rounds or STEPS * pieces.sum() > refinement.points:
            break
        edges = np.unique(np.concatenate([edges, nodes[pieces == 2, 4], nodes[pieces == 4, ::2].ravel()]))
    left = max(
        (roughness(wave[~unreliable.any(axis=1)]).max(initial=0.0) for wave in waves.values()), default=0.0
    )
    return edges, bool(left < max(UNRESOLVED, 10 * floor))
