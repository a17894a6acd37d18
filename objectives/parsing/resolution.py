"""`resolution`: the grid on which a workshop sets lengths."""

import math
from collections.abc import Sequence
from typing import Any

from ..errors import StudyError
from .expressions import Names, read_constant
from .units import LENGTH
from .variables import Variable

# Of a step; a bound or a choice this near the grid is on it.
_ON_GRID = 1e-6


def put_on_grid(variables: Sequence[Variable], raw: Any, names: Names) -> float | None:
    """Make every free length a multiple of the resolution, which is returned."""
    if raw is None:
        return None
    size = read_constant(raw, "m", ("resolution",), names).constant
    if size <= 0:
        raise StudyError("it must be positive; give a length such as 0.01 mm", ("resolution",))
    for variable in (variable for variable in variables if variable.dimension == LENGTH):
        if given := variable.numbers or ((variable.low, variable.step) if variable.step else ()):
            if any(abs(value / size - round(value / size)) > _ON_GRID for value in given):
                remedy = "make them multiples of it, or remove `resolution`"
                raise StudyError(
                    f"its choices or steps are not on the resolution of {raw}; {remedy}", variable.where
                )
            continue
        first, last = math.ceil(variable.low / size - _ON_GRID), math.floor(variable.high / size + _ON_GRID)
        if first >= last or last - first > 1e12:
            fault = "fewer than two" if first >= last else "too many"
            raise StudyError(
                f"the range of {variable.name} holds {fault} multiples of it; change one of them",
                ("resolution",),
            )
        variable.low, variable.high = (float(f"{count * size:.15g}") for count in (first, last))
        variable.step = size
        if variable.start is not None:
            variable.start = min(max(variable.start, variable.low), variable.high)
    return size
