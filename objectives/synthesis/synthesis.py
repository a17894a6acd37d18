"""The seam through which a device's own theory reaches a search."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...forward.core.device import Device
from ...forward.core.spec import Floats
from ..errors import undotted
from ..goals.goal import Goal, GoalResult
from ..parsing.documents import with_value
from ..parsing.family import Family
from ..parsing.template import Slot, leaves
from ..parsing.units import write_quantity
from .growth import Growth
from .structures import Document, Structure

# Makes up to so many new starts from minima in the cube, which are listed best first.
Breeder = Callable[[np.random.Generator, Floats, int], Floats]


class Guidance(NamedTuple):
    """`starts` are points of the cube, best first. `frequencies`, by goal and state, are where theory
    expects ripples, which a search's grid must follow.
    """

    starts: Sequence[Floats] = ()
    frequencies: Mapping[tuple[int, str], Floats] = {}


class Synthesis:
    """Serves one kind of device. This one offers nothing.

    One that takes `synthesize` names the field that this `replaces` and any that it `also_chooses`, and gives
    its JSON `schema`.
    """

    replaces: ClassVar[str] = ""
    also_chooses: ClassVar[tuple[str, ...]] = ()
    schema: ClassVar[Mapping[str, Any]] = {}

    def structures(self, document: Document) -> Iterator[Structure]:
        """The study written out, simplest first."""
        yield Structure(document)

    def growth(self, document: Document, resolved: Document) -> Growth | None:
        """For a study whose structure is to grow in the search. `resolved` has its data files read in."""
        return None

    def guidance(self, family: Family, goals: Sequence[Goal]) -> Guidance:
        """For a device whose parts are listed, by hand or by `structures`."""
        return Guidance()

    def breeder(self, family: Family, goals: Sequence[Goal]) -> Breeder | None:
        """The device's own moves from one minimum towards others, for parts listed by hand."""
        return None

    def diagnosis(self, device: Device, goals: Sequence[Goal], results: Sequence[GoalResult]) -> list[str]:
        """Why the design found misses its limits, or will be hard to make, where theory can tell."""
        return []


def without_variables(
    document: Document, family: Family, point: Floats, names: Collection[str]
) -> dict[str, Any]:
    """A design with the values of these variables written into the fields that use them."""
    columns = {column for column, variable in enumerate(family.space.variables) if variable.name in names}
    for path, leaf in leaves(next(iter(family.trees.values())), point):
        if isinstance(leaf, Slot) and leaf.expression.columns & columns:
            # Fifteen digits drop the rounding of a sum, so that lengths on a grid stay on it.
            value = write_quantity(float(f"{leaf.expression(point):.15g}"), leaf.expression.dimension)
            document = with_value(document, ("device", *undotted(path)), value)
    kept = {name: raw for name, raw in document["variables"].items() if name not in names}
    return {
        key: kept if key == "variables" else value
        for key, value in document.items()
        if kept or key != "variables"
    }
