"""Shortens the numbers of a long search, which are most of what it leaves on the disk."""

import numpy as np

from ...forward.spec import Floats
from ...objectives.language.variables import Space

# A search that ends before this trial leaves a few megabytes in any case.
LONG_SEARCH = 10_000
# Of a variable's range: far below the tolerance of any descent or population.
_GRAIN = 1e-9


def shortened(points: Floats, space: Space) -> Floats:
    """Continuous variables on a decimal grid, so that each is written exactly in about ten digits."""
    decimals = -np.floor(np.log10(_GRAIN * np.where(space.width > 0, space.width, 1)))
    up, down = 10 ** np.maximum(decimals, 0), 10 ** np.maximum(-decimals, 0)
    rounded = np.clip(np.rint(points * up / down) * down / up, space.low, space.high)
    return np.where(space.continuous & (points > space.low) & (points < space.high), rounded, points)
