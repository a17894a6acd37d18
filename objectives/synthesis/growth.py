"""The seam for a structure that grows during its search: a chain of parts, each of a kind and a size."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from .synthesis import Document, Structure

# Labels a structure whose places need not all be filled.
ROOM = "room"


class Chain(NamedTuple):
    """`kinds` index a Growth's options and `sizes` are in SI. `rest` is the cube of the user's variables."""

    kinds: tuple[int, ...]
    sizes: tuple[float, ...]
    rest: tuple[float, ...] = ()

    def without(self, place: int) -> "Chain":
        kinds, sizes = (
            self.kinds[:place] + self.kinds[place + 1 :],
            self.sizes[:place] + self.sizes[place + 1 :],
        )
        return Chain(kinds, sizes, self.rest)


class Brood(NamedTuple):
    """Chains that one sort of move has made, and the share of a round's descents that the best deserve."""

    chains: list[Chain]
    share: float


class Growth(ABC):
    """A device's part in growing a chain of up to `most` parts. The search solves, descends and selects.

    `label` names the count of parts, and `cap` its limit. `least` is the smallest size that is allowed.
    `extent` is the measure against which gains are shown, beside the count.
    """

    label: str
    cap: str
    extent: str
    most: int
    least: float
    options: Sequence[Any]

    @abstractmethod
    def names(self, place: int) -> tuple[str, str]:
        """Those of the variables for the kind and the size of a part."""

    @abstractmethod
    def has_size(self, kind: int) -> bool: ...

    @abstractmethod
    def room(self, count: int) -> "Structure":
        """The study in which any chain of up to `count` parts is a point. An empty place has the size 0."""

    @abstractmethod
    def listed(self, chain: Chain) -> "Structure":
        """The study of exactly such parts, within the user's limits on their sizes."""

    @abstractmethod
    def plain(self, design: "Document") -> "Document":
        """A listed design as its user would have written it."""

    @abstractmethod
    def seeds(self, rng: np.random.Generator, count: int, most: int, turn: int) -> list[Chain]:
        """Chains to begin with, of up to `most` parts. Each `turn` may draw them another way."""

    @abstractmethod
    def broods(
        self, rng: np.random.Generator, parents: Sequence[Chain], count: int, most: int
    ) -> list[Brood]:
        """About `count` changes of the parents, which are listed best first."""

    @abstractmethod
    def tidied(self, chain: Chain) -> Chain:
        """Without vanished parts, and with every size allowed. At least one part stays."""

    @abstractmethod
    def extent_of(self, chain: Chain) -> float: ...

    @abstractmethod
    def echo(self, count: int, chain: Chain | None = None) -> float:
        """Ample seconds for a round trip through so many usual parts, and through this chain."""

    def simplest(self) -> Chain:
        return self.tidied(Chain((next(filter(self.has_size, range(len(self.options))), 0),), (self.least,)))

    def columns(self) -> list[str]:
        return [self.label, ROOM, *(name for place in range(self.most) for name in self.names(place))]

    def chain_of(self, values: Mapping[str, Any]) -> Chain:
        """From the variables' values by name, with each kind as its index."""
        names = [pair for pair in map(self.names, range(self.most)) if pair[0] in values]
        return Chain(tuple(int(values[k]) for k, _ in names), tuple(values.get(s, 0.0) for _, s in names))
