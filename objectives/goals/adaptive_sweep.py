"""Adaptive frequency sweep: subdivides a band until every resonance in it is resolved, however narrow.

The band is divided into panels of nine equally spaced points. The eighth finite difference of each complex S
parameter on a panel, called its roughness here, estimates the error of the polynomial through those points.
Rough panels are cut into two or four until the roughness falls to the solver's noise.

This finds a resonance that lies between the points. A pole p of residue r adds r/(f − p) to S. That tail
decays slowly, so with a point spacing h it gives an eighth difference of at least 10 r/h, whereas a resolved
response gives almost none. The tail shows in the phase even when the magnitude is flat, and in a
transmission relative to its size whatever the Q.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...forward.core.spec import Array, Floats
from ...forward.network.ports import port_count, s_parameters
from ..solver_traits import SolverTraits
from .measures import TINY

# The S parameters that show the resonances of a two-port.
SWEPT_S_PARAMETERS = ("s11", "s21")
# The number of intervals in a panel.
PANEL_INTERVALS = 8

# The weights of the eighth difference, scaled so that their sizes sum to 1. They are also the barycentric
# weights of equally spaced points.
_DIFFERENCE_WEIGHTS = (
    np.array([(-1) ** k * math.comb(PANEL_INTERVALS, k) for k in range(PANEL_INTERVALS + 1)])
    / 2**PANEL_INTERVALS
)
# The lowest noise floor. It finds a pole that shows only in S11 up to a Q of about 1e9, and takes about 40
# points for each ripple.
_MIN_NOISE_FLOOR = 1e-8
# The roughness allowed in a transmission, relative to its largest value on the panel. A pole exactly on a
# panel's last point gives 1/256, so this must be smaller.
_RELATIVE_ROUGHNESS = 2e-3
# An isolated port's wave is a difference of waves of about 1, so below this size it is only rounding error.
CANCELLATION_NOISE = 1e-14
# The noise that the mesh of the user's own solver may add to S from one frequency to the next.
_MESH_NOISE = 3e-3
# If that solver proves quieter, a panel is rough at this multiple of the roughness that three quarters of the
# band's panels stay below. The least such level lies above the rounding of a file of six digits.
_QUIET_FACTOR, _MIN_MESH_NOISE = 30, 1e-6
# The smallest point spacing, relative to the frequency. Closer points would not be distinct floats.
_MIN_SPACING = 1e-14
# The roughness that remains at a branch point or a corner is below this. That of a missed pole is not.
_MAX_FINAL_ROUGHNESS = 1e-2


@dataclass(frozen=True)
class Refinement:
    """When to stop refining a frequency grid.

    tolerance: gives the absolute error that is allowed in a value of a given size.
    max_rounds, max_points: limits on the rounds of subdivision and on the size of the grid.
    measures_noise: whether the noise floor is only assumed, so that the response may show a lower one.
    """

    tolerance: Callable[[float], float]
    max_rounds: int
    max_points: int
    measures_noise: bool = False


def split(low: Floats, high: Floats, parts: int) -> Floats:
    """Cut each interval into `parts` equal parts, a power of two. The shape is (intervals, parts + 1)."""
    points, step = np.empty((len(low), parts + 1)), parts
    points[:, 0], points[:, -1] = low, high
    # Repeated halving makes a point the same float however it is reached, so it is solved only once.
    while step > 1:
        points[:, step // 2 :: step] = (points[:, :-1:step] + points[:, step::step]) / 2
        step //= 2
    return points


def subdivide(edges: Floats, parts: int) -> Floats:
    """Return the sorted grid that cuts each interval between `edges` into `parts` equal parts."""
    return np.unique(split(edges[:-1], edges[1:], parts))


def noise_floor(error_estimate: float, traits: SolverTraits) -> float:
    """Return the roughness that the solver's own error can cause."""
    return max(_MESH_NOISE if traits.is_opaque else _MIN_NOISE_FLOOR, 2 * error_estimate)


def roughness(values: Array) -> Floats:
    """Return the size of each panel's scaled eighth difference. A panel's values lie along the last axis."""
    return np.nan_to_num(np.abs(values @ _DIFFERENCE_WEIGHTS), posinf=0.0)


def _measured_noise(waves: Mapping[str, Array]) -> float:
    """Return the roughness above which a panel stands out from the noise in the rest of its band."""
    usual = np.quantile(roughness(np.array(list(waves.values()))), 0.75, axis=-1).max() if waves else 0.0
    return max(_QUIET_FACTOR * float(usual), _MIN_MESH_NOISE)


def pieces_needed(
    waves: Mapping[str, Array], nodes: Floats, floor: float, ceiling: float = math.inf
) -> Array:
    """Return how many pieces to cut each panel into: 1 if it is resolved, and otherwise 2 or 4.

    `waves` holds each S parameter at the `nodes`, of shape (panels, 9), and `floor` is the noise floor. No
    panel that is rougher than `ceiling` counts as resolved.
    """
    excess = np.zeros(len(nodes))
    least = CANCELLATION_NOISE if port_count(waves) > 2 else TINY
    for name, (out, into) in s_parameters(waves).items():
        wave = waves[name]
        allowed: Floats | float = floor
        if out != into:
            allowed = np.minimum(
                floor, max(_RELATIVE_ROUGHNESS, 5 * floor) * np.abs(wave).max(axis=-1) + least
            )
        excess = np.fmax(excess, roughness(wave) / np.minimum(allowed, ceiling))
    # Halving a panel divides its roughness by 2^8.
    return np.where(is_divisible(nodes), np.select([excess > 2**PANEL_INTERVALS, excess > 1], [4, 2], 1), 1)


def is_divisible(nodes: Floats) -> Array:
    """Flag the panels that are wide enough to be cut into four."""
    return nodes[:, -1] - nodes[:, 0] > 4 * PANEL_INTERVALS * _MIN_SPACING * nodes[:, -1]


def panel_nodes(low: Floats, high: Floats) -> Floats:
    return split(low, high, PANEL_INTERVALS)


def interpolate(edges: Floats, values: Array, frequency: Floats) -> Array:
    """Evaluate the panels' polynomials at `frequency`, by barycentric Lagrange interpolation.

    `values`, of shape (panels, 9), are those at the nodes of the panels between `edges`.
    """
    panel = np.clip(np.searchsorted(edges, frequency) - 1, 0, len(edges) - 2)
    offsets = PANEL_INTERVALS * (frequency - edges[panel]) / (edges[panel + 1] - edges[panel])
    distances = offsets[:, None] - np.arange(PANEL_INTERVALS + 1)
    weights = _DIFFERENCE_WEIGHTS / np.where(distances == 0, 1e-30, distances)
    return (weights * values[panel]).sum(axis=1) / weights.sum(axis=1)


def refine_panels(
    solve: Callable[[Floats], tuple[dict[str, Array], Array, float]],
    edges: Floats,
    refinement: Refinement,
) -> tuple[Floats, bool]:
    """Subdivide the panels between `edges`. Returns the new edges, and whether every panel is resolved.

    `solve` takes frequencies and returns the S parameters there, a flag for each frequency at which the model
    does not hold, and the noise floor. A panel with such a frequency is left as it is.
    """
    ceiling = math.inf
    for step in itertools.count(1):
        nodes = panel_nodes(edges[:-1], edges[1:])
        waves, unreliable, floor = solve(nodes)
        if step == 1 and refinement.measures_noise:
            ceiling = _measured_noise(waves)
        pieces = np.where(unreliable.any(axis=1), 1, pieces_needed(waves, nodes, floor, ceiling))
        if (
            pieces.max() == 1
            or step >= refinement.max_rounds
            or PANEL_INTERVALS * pieces.sum() > refinement.max_points
        ):
            break
        edges = np.unique(np.concatenate([edges, nodes[pieces == 2, 4], nodes[pieces == 4, ::2].ravel()]))
    remaining = max(
        (roughness(wave[~unreliable.any(axis=1)]).max(initial=0.0) for wave in waves.values()), default=0.0
    )
    return edges, bool(remaining < max(_MAX_FINAL_ROUGHNESS, 10 * floor))
