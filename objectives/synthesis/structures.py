"""The structures among which `synthesize` chooses, such as filters of each order."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

Document = Mapping[str, Any]


class Structure(NamedTuple):
    """A study document with its parts listed. `labels` say what was chosen, such as the order."""

    document: Document
    labels: Mapping[str, float] = {}


class Parameters(dict[str, Any]):
    """The variables' values in a design whose structure `synthesize` chose.

    The names alone may not tell the structure, since filters of two orders can have the same variables. So it
    is kept beside the items, where a program that iterates over them or writes them out does not meet it.

    labels: those of the structure, such as {"order": 3}.
    design_file: the design.yaml of the run that the values came from, if they came from one.
    """

    def __init__(
        self, values: Any = (), labels: Mapping[str, float] | None = None, design_file: Path | None = None
    ) -> None:
        super().__init__(values)
        self.labels, self.design_file = dict(labels or {}), design_file

    def copy(self) -> "Parameters":
        return Parameters(self, self.labels, self.design_file)

    def __or__(self, other: Any) -> Any:
        return Parameters(super().__or__(other), self.labels, self.design_file)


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
        return self.label_names()

    def label_names(self) -> list[str]:
        """The names of the labels that any of the structures can have."""
        return list(dict.fromkeys(name for structure in self.structures for name in structure.labels))

    def further_structure(self, values: Mapping[str, Any]) -> Structure | None:
        """The structure that these variables' values describe, or None if it is one of `structures`.

        A choice, such as a material, is given by its index.
        """
        return None

    def plain_design(self, design: Document) -> Document:
        """Rewrites a fixed design of one of the structures as a user would have written it."""
        return design
