"""The structures among which `synthesize` chooses, such as filters of each order."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

Document = Mapping[str, Any]


class Structure(NamedTuple):
    """A study document with its parts listed. `labels` say what was chosen, such as the order."""

    document: Document
    labels: Mapping[str, float] = {}


class StructureSet:
    """What a study's `synthesize` offers: `structures`, simplest first.

    This class is a finite list. Its subclass `GrowingStructures` makes further structures during the search.
    `size_key` is the key of `synthesize` with which the user allows a larger structure.
    """

    size_key = "order"

    def __init__(self, structures: Sequence[Structure]) -> None:
        self._structures = structures

    @property
    def structures(self) -> Sequence[Structure]:
        return self._structures

    def columns(self) -> list[str]:
        """The names of the journal's first columns, which say to which structure a trial belongs."""
        return [name for structure in self.structures for name in structure.labels]

    def further_structure(self, values: Mapping[str, Any]) -> Structure | None:
        """The structure that these variables' values describe, or None if it is one of `structures`.

        A choice, such as a material, is given by its index.
        """
        return None

    def plain_design(self, design: Document) -> Document:
        """Rewrites a fixed design of one of the structures as a user would have written it."""
        return design
