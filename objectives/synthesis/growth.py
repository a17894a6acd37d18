"""The seam for a structure that grows during its search: a chain of parts, each of a kind and a size."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .structures import Structure, StructureSet

# Labels a structure whose places need not all be filled.
PADDED_COUNT = "room"


class PartSequence(NamedTuple):
    """`kinds` index a Growth's options and `sizes` are in SI. `rest` is the cube of the user's variables."""

    kinds: tuple[int, ...]
    sizes: tuple[float, ...]
    rest: tuple[float, ...] = ()

    def without(self, place: int) -> "PartSequence":
        kinds, sizes = (
            self.kinds[:place] + self.kinds[place + 1 :],
            self.sizes[:place] + self.sizes[place + 1 :],
        )
        return PartSequence(kinds, sizes, self.rest)


class Offspring(NamedTuple):
    """Chains that one sort of move has made, and the share of a round's descents that the best deserve."""

    chains: list[PartSequence]
    share: float


class Growth(StructureSet, ABC):
    """A device's part in growing a chain of up to `most` parts. The search solves, descends and selects.

    `label` names the count of parts, and `least` is the smallest size that is allowed.
    `extent` is the measure against which gains are shown, beside the count.
    """

    label: str
    extent: str
    most: int
    least: float
    options: Sequence[Any]

    @property
    def structures(self) -> Sequence[Structure]:
        """The padded layout that can hold every sequence."""
        return [self.padded(self.most)]

    @abstractmethod
    def names(self, place: int) -> tuple[str, str]:
        """Those of the variables for the kind and the size of a part."""

    @abstractmethod
    def has_size(self, kind: int) -> bool: ...

    @abstractmethod
    def padded(self, count: int) -> Structure:
        """The study in which any chain of up to `count` parts is a point. An empty place has the size 0."""

    @abstractmethod
    def listed(self, chain: PartSequence) -> Structure:
        """The study of exactly such parts, within the user's limits on their sizes."""

    @abstractmethod
    def seeds(self, rng: np.random.Generator, count: int, most: int, turn: int) -> list[PartSequence]:
        """Chains to begin with, of up to `most` parts. Each `turn` may draw them another way."""

    @abstractmethod
    def offspring_of(
        self, rng: np.random.Generator, parents: Sequence[PartSequence], count: int, most: int
    ) -> list[Offspring]:
        """About `count` changes of the parents, which are listed best first."""

    @abstractmethod
    def tidied(self, chain: PartSequence) -> PartSequence:
        """Without vanished parts, and with every size allowed. At least one part stays."""

    @abstractmethod
    def extent_of(self, chain: PartSequence) -> float: ...

    @abstractmethod
    def round_trip_delay(self, count: int, chain: PartSequence | None = None) -> float:
        """Ample seconds for a round trip through so many usual parts, and through this chain."""

    def simplest(self) -> PartSequence:
        return self.tidied(
            PartSequence((next(filter(self.has_size, range(len(self.options))), 0),), (self.least,))
        )

    def columns(self) -> list[str]:
        return [self.label, PADDED_COUNT, *(name for place in range(self.most) for name in self.names(place))]

    def further_structure(self, values: Mapping[str, Any]) -> Structure:
        if PADDED_COUNT in values:
            return self.padded(int(values[PADDED_COUNT]))
        sequence = self.sequence_of(values)
        return self.listed(sequence if sequence.kinds else self.simplest())

    def sequence_of(self, values: Mapping[str, Any]) -> PartSequence:
        """From the variables' values by name, with each kind as its index."""
        names = [pair for pair in map(self.names, range(self.most)) if pair[0] in values]
        return PartSequence(
            tuple(int(values[k]) for k, _ in names), tuple(values.get(s, 0.0) for _, s in names)
        )
