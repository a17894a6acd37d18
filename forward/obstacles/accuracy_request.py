"""The accuracy asked of one group of obstacles, from which its mesh or basis is sized."""

from typing import NamedTuple


class AccuracyRequest(NamedTuple):
    """A request for an error in S near 10^−`digits`, and the conditions under which it must hold.

    k_max: the largest |k| at which the group will be solved.
    clearance: the distance along the guide to the nearest other group; infinite if there is none.
    skin_depth: the skin depth at the cutoff frequency, or 0 for perfect metal.
    """

    digits: float
    k_max: float
    clearance: float
    skin_depth: float
