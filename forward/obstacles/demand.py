"""What the orders of a group are chosen for."""

from typing import NamedTuple


class Demand(NamedTuple):
    """An error near 10^−`digits` for |k| up to `k_max`, with the next group `clearance` away along the guide.

    `skin_depth` is that at the cutoff frequency, or 0 for perfect metal.
    """

    digits: float
    k_max: float
    clearance: float
    skin_depth: float
