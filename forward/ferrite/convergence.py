"""How many modes a design needs, and the error that is left."""

from collections.abc import Callable
from itertools import takewhile

import numpy as np

from ..core.batch import Response
from ..core.refinement import Attempt, refine
from ..core.spec import Array, Floats

# Each order has about a fifth of the error of the one before.
ORDERS = (10, 14, 20, 28, 40, 56, 80)
_FIRST_TRUSTED = 40
_FASTEST_GAIN = 8
_ROUNDING = 1e-9


def converge(
    solve: Callable[[Floats, int], Response],
    frequency: Floats,
    accuracy: float,
    highest: int,
    treacherous: Array,
) -> Attempt[int, Response | None]:
    """Raise the order, up to `highest`, until the error in complex S is within `accuracy` everywhere.

    Only the frequencies that are still too far off are solved again. At the `treacherous` ones, low
    orders can agree because they all miss the same short resonance, so those orders are not believed.
    The result is the last solve, if that covered every frequency.
    """
    before, latest = (s_parameters(solve(frequency, order)) for order in ORDERS[:2])
    change = np.abs(latest - before).max(axis=0)
    errors = np.zeros(len(frequency))
    rows = np.arange(len(frequency))

    def attempt(order: int, _: object = None) -> Attempt[int, Response | None]:
        nonlocal rows, latest, change
        response = solve(frequency[rows], order)
        found, whole = s_parameters(response), response if len(rows) == len(frequency) else None
        earlier_change, change = change, np.abs(found - latest).max(axis=0)
        errors[rows] = _remaining_error(earlier_change, change)
        again = (errors[rows] > accuracy) | (treacherous[rows] & (order < _FIRST_TRUSTED))
        rows, latest, change = rows[again], found[:, again], change[again]
        return Attempt(order, whole, float(errors.max()), trusted=not again.any())

    finer = takewhile(lambda order: len(rows) and order <= highest, ORDERS[3:])
    return refine(attempt(ORDERS[2]), finer, attempt, accuracy)


def s_parameters(response: Response) -> Array:
    return np.array([response.values[name] for name in ("s11", "s21", "s22") if name in response.values])


def _remaining_error(earlier_change: Array, change: Array) -> Array:
    """At least the last change: more if the changes shrink slowly, or so fast that it may be luck."""
    shrink = np.minimum(change / np.maximum(earlier_change, _ROUNDING), 0.85)
    geometric_tail = change * np.maximum(1, 1.5 * shrink / (1 - shrink))
    return np.maximum(geometric_tail, earlier_change / _FASTEST_GAIN) + _ROUNDING
