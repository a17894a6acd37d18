"""The trust region of a surrogate model: the box around the best point in which the model is believed.

The box grows after a successful step and shrinks after a poor one. Lengths are shares of the unit cube.
"""

from dataclasses import dataclass

import numpy as np

from ....forward.core.spec import Floats

# At MIN_RADIUS a minimum is known to all the digits shown. Beyond _MAX_RADIUS a region is no longer local.
MIN_RADIUS, _MAX_RADIUS = 2e-6, 0.4
# Bounds on the ratio of a step's actual gain to the predicted gain.
POOR_RATIO, GOOD_RATIO = 0.1, 0.6


def box_around(centre: Floats, half_widths: Floats | float) -> Floats:
    """The lower and the upper bounds of a box, cut to the unit cube."""
    return np.clip([centre - half_widths, centre + half_widths], 0, 1)


@dataclass
class TrustRegion:
    """A box with the half-widths `radius` × `shape`. A variable whose shape is 0 does not move.

    `steps` is the spacing of each variable's values, or 0 if it is continuous.
    """

    radius: float
    shape: Floats
    steps: Floats

    def half_widths(self, factor: float = 1.0) -> Floats:
        """For `factor` times the radius. The box always reaches the next step of a stepped variable."""
        return np.maximum(factor * self.radius * self.shape, 1.01 * self.steps * (self.shape > 0))

    def length(self, move: Floats) -> float:
        """The radius that just contains a move."""
        return float((np.abs(move)[self.shape > 0] / self.shape[self.shape > 0]).max(initial=0.0))

    def resize_by_ratio(self, move: Floats, ratio: float) -> None:
        """The classic rule, for one step whose gain was `ratio` times the predicted gain."""
        if ratio > GOOD_RATIO:
            self.radius = min(max(self.radius, 2 * self.length(move)), _MAX_RADIUS)
        elif ratio < POOR_RATIO:
            self.radius = min(self.radius / 2, self.length(move))

    def resize_by_move(self, move: Floats) -> None:
        """The rule for a batch of steps of several lengths. `move` is the best, or zero if none gained."""
        self.radius = float(np.clip(2 * self.length(move), self.radius / 3, _MAX_RADIUS))
