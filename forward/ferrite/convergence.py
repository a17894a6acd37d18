"""How many modes a design needs, and the error that is left."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..batch import Response
from ..spec import Array, Floats

# Each order has about a fifth of the error of the one before.
ORDERS = (10, 14, 20, 28, 40, 56, 80)
_FIRST_TRUSTED = 40
_FASTEST_GAIN = 8
_ROUNDING = 1e-9


class Converged(NamedTuple):
    """`response` is the solve at `order`, if the last one made covered every frequency."""

    order: int
    error: float
    response: Response | None


def converge(
    solve: Callable[[Floats, int], Response],
    frequency: Floats,
    accuracy: float,
    highest: int,
    treacherous: Array,
) -> Converged:
    """Raise the order, up to `highest`, until the error in complex S is within `accuracy` everywhere.

    Only the frequencies that are still too far off are solved again. At the `treacherous` ones, low
    orders can agree because they all miss the same short resonance, so those orders are not believed.
    """
    before, latest = (s_parameters(solve(frequency, order)) for order in ORDERS[:2])
    change = np.abs(latest - before).max(axis=0)
    errors = np.zeros(len(frequency))
    unsettled = np.arange(len(frequency))
    for order in ORDERS[2 : ORDERS.index(highest) + 1]:
        response = solve(frequency[unsettled], order)
        is_whole = len(unsettled) == len(frequency)
        before, latest = latest, s_parameters(response)
        earlier_change, change = change, np.abs(latest - before).max(axis=0)
        errors[unsettled] = _remaining_error(earlier_change, change)
        again = (errors[unsettled] > accuracy) | (treacherous[unsettled] & (order < _FIRST_TRUSTED))
        if not again.any():
            break
        unsettled, latest, change = unsettled[again], latest[:, again], change[again]
    return Converged(order, float(errors.max()), response if is_whole else None)


def s_parameters(response: Response) -> Array:
    return np.array([response.values[name] for name in ("s11", "s21", "s22") if name in response.values])


def _remaining_error(earlier_change: Array, change: Array) -> Array:
    """At least the last change: more if the changes shrink slowly, or so fast that it may be luck."""
    shrink = np.minimum(change / np.maximum(earlier_change, _ROUNDING), 0.85)
    geometric_tail = change * np.maximum(1, 1.5 * shrink / (1 - shrink))
    return np.maximum(geometric_tail, earlier_change / _FASTEST_GAIN) + _ROUNDING
