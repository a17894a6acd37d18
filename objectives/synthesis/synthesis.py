"""The interface through which a device's own theory gives a search its structures, starts and diagnosis."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...forward.core.device import Device
from ...forward.core.spec import Floats
from ..errors import StudyError, Where, split_path, unknown_key
from ..goals.goal import Goal, GoalResult
from ..parsing.documents import with_value
from ..parsing.family import Family
from ..parsing.template import NumberLeaf, leaves
from ..parsing.units import write_quantity
from .growth import GrowingStructures
from .structures import Document, Structure

SYNTHESIZE: Where = ("device", "synthesize")
# A mutation operator. It takes local minima in the unit cube, best first, and a count. It returns up to that
# many new starting points.
MutationOperator = Callable[[np.random.Generator, Floats, int], Floats]


class Guidance(NamedTuple):
    """What a device's theory tells the search before it begins.

    `starts` are points of the unit cube, best first. `frequencies` resolve the ripples that the theory
    expects, and are added to the search's frequency grid. Their keys are a goal's index and a state's name.
    """

    starts: Sequence[Floats] = ()
    frequencies: Mapping[tuple[int, str], Floats] = {}


class Synthesis:
    """The synthesis of one kind of device. This base class offers nothing.

    A subclass that accepts `synthesize` gives the JSON `schema` of that section. It names the device's field
    that the section `replaces`, and any other required fields that it `also_chooses`. It `refuses`
    some further keys, of the device or of the parts in the section.
    """

    replaces: str = ""
    also_chooses: tuple[str, ...] = ()
    refuses: ClassVar[tuple[str, ...]] = ()
    schema: Mapping[str, Any] = {}

    @contextmanager
    def offering_own_keys(self, device: Document) -> Iterator[None]:
        """In this block, the error for an unknown key offers `synthesize`, and no key that it refuses."""
        try:
            yield
        except StudyError as error:
            if not (self.replaces and error.offered_keys and error.where[:1] == ("device",)):
                raise
            offered = [*error.offered_keys, "synthesize"] if len(error.where) == 2 else error.offered_keys
            if "synthesize" in device:
                refused = (self.replaces, *self.also_chooses, *self.refuses)
                offered = [key for key in offered if key not in refused]
            raise unknown_key(error.where, offered) from None

    def with_data(self, read: Callable[[], Document]) -> "Synthesis":
        """This synthesis for one study. `read` returns its document with the data files read in."""
        return self

    def structures(self, document: Document) -> Iterator[Structure]:
        """The studies to search, with their parts listed, simplest first."""
        yield Structure(document)

    def written_out(self, design: Document) -> Document:
        """A fixed design, without any shorthand that `structures` brought in for the search."""
        return design

    def unlabelled_choices(self, device: Any) -> dict[str, Any]:
        """What tells this device's structure from others that have the same labels, if anything does."""
        return {}

    def structure_with(self, document: Document, choices: Document) -> Structure:
        """The structure of these labels and unlabelled choices, which `structures` did not offer."""
        raise StudyError("`synthesize` offers no such structure for this study")

    def warnings(self, goals: Sequence[Goal]) -> list[str]:
        """Messages on where `synthesize` has read the goals otherwise than the user may have meant them."""
        return []

    def growing_structures(self, document: Document, resolved: Document) -> GrowingStructures | None:
        """The structures of a study whose structure is built up during the search, or else None.

        `resolved` is the same document with its data files read in.
        """
        return None

    def guidance(self, family: Family, goals: Sequence[Goal]) -> Guidance:
        """Starts and frequencies for a device whose parts are listed, by the user or by `structures`."""
        return Guidance()

    def mutation_operator(self, family: Family, goals: Sequence[Goal]) -> MutationOperator | None:
        """The device's own mutation operator, if it has one that suits the parts that the user listed."""
        return None

    def diagnosis(self, device: Device, goals: Sequence[Goal], results: Sequence[GoalResult]) -> list[str]:
        """Messages on why the design misses its limits or will be hard to make, where theory can tell."""
        return []

    def diagnosis_of_design(
        self, family: Family, point: Floats, goals: Sequence[Goal], results: Sequence[GoalResult]
    ) -> list[str]:
        """As `diagnosis`, for a theory that needs every state or the variables' ranges."""
        return self.diagnosis(next(iter(family.devices(point).values())), goals, results)


def without_variables(
    document: Document, family: Family, point: Floats, names: Collection[str]
) -> dict[str, Any]:
    """Removes the named variables from a design, and writes their values into the fields that use them."""
    columns = {column for column, variable in enumerate(family.space.variables) if variable.name in names}
    for path, leaf in leaves(next(iter(family.trees.values())), point):
        if isinstance(leaf, NumberLeaf) and leaf.expression.columns & columns:
            # Fifteen digits drop the rounding error of a sum, so that lengths on a grid stay on it.
            value = write_quantity(float(f"{leaf.expression(point):.15g}"), leaf.expression.dimension)
            document = with_value(document, ("device", *split_path(path)), value)
    kept = {name: raw for name, raw in document["variables"].items() if name not in names}
    return (
        {**document, "variables": kept} if kept else {k: v for k, v in document.items() if k != "variables"}
    )
