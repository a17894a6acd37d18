"""The interface for a structure that is built up during its search, such as a stack of layers.

Such a structure is a sequence of parts, each with a kind and a size. The device supplies random sequences and
mutations through `GrowingStructures`, and the search solves, optimises and selects them.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .structures import Structure, StructureSet

# The label of a padded layout, whose value is its number of positions. Journals store this word.
PADDED_COUNT = "room"


class PartSequence(NamedTuple):
    """A design as a sequence of parts.

    `kinds` are indices into `GrowingStructures.options`, and `sizes` are in SI. `user_variables` holds the
    user's own variables, as coordinates of the unit cube.
    """

    kinds: tuple[int, ...]
    sizes: tuple[float, ...]
    user_variables: tuple[float, ...] = ()

    def without(self, position: int) -> "PartSequence":
        """The sequence without the part at this position."""
        return self._replace(
            kinds=self.kinds[:position] + self.kinds[position + 1 :],
            sizes=self.sizes[:position] + self.sizes[position + 1 :],
        )


class Offspring(NamedTuple):
    """The sequences that one kind of mutation has made.

    `descent_share` is the fraction of a round's local descents that should start from the best of them.
    """

    sequences: list[PartSequence]
    descent_share: float


class GrowingStructures(StructureSet, ABC):
    """The structures that are sequences of up to `max_parts` parts, each of which is one of `options`.

    `min_size` is the smallest size that a part may have. Results compare designs by their number of parts and
    by their overall size. `count_key` and `length_key` are the keys of those two figures, such as "layers"
    and "length".
    """

    count_key: str
    length_key: str
    max_parts: int
    min_size: float
    options: Sequence[Any]

    @property
    def structures(self) -> Sequence[Structure]:
        """The padded layout that can hold every sequence."""
        return [self.padded_structure(self.max_parts)]

    @abstractmethod
    def variable_names(self, position: int) -> tuple[str, str]:
        """The names of the two variables that hold the kind and the size of the part at this position."""

    @abstractmethod
    def has_size(self, kind: int) -> bool:
        """Whether a part of this kind has a size. A resistive sheet, for example, has none."""

    @abstractmethod
    def padded_structure(self, count: int) -> Structure:
        """The study in which every sequence of up to `count` parts is a point. Unused parts have size 0."""

    @abstractmethod
    def listed_structure(self, sequence: PartSequence) -> Structure:
        """The study of exactly the sequence's parts, with the user's bounds on their sizes."""

    @abstractmethod
    def random_sequences(
        self, rng: np.random.Generator, count: int, max_count: int, restart: int
    ) -> list[PartSequence]:
        """`count` random sequences of up to `max_count` parts, with which to begin a population.

        `restart` counts the earlier populations, so that each can be drawn in a different way.
        """

    @abstractmethod
    def offspring_of(
        self, rng: np.random.Generator, parents: Sequence[PartSequence], count: int, max_count: int
    ) -> list[Offspring]:
        """About `count` mutations, of up to `max_count` parts each. The parents are listed best first."""

    @abstractmethod
    def clean_up(self, sequence: PartSequence) -> PartSequence:
        """Drops the parts that have shrunk to nothing, and brings every size within its bounds.

        At least one part remains.
        """

    @abstractmethod
    def total_length(self, sequence: PartSequence) -> float:
        """The sequence's overall size, such as its length."""

    @abstractmethod
    def round_trip_delay(self, count: int, sequence: PartSequence | None = None) -> float:
        """A generous estimate of the round-trip delay in seconds, from which the frequency grid follows.

        It covers `count` parts of a usual size, and also `sequence` if that is given.
        """

    def simplest_sequence(self) -> PartSequence:
        """A sequence of one part of the smallest size."""
        kind = next(filter(self.has_size, range(len(self.options))), 0)
        return self.clean_up(PartSequence((kind,), (self.min_size,)))

    def label_names(self) -> list[str]:
        return [self.count_key, PADDED_COUNT]

    def columns(self) -> list[str]:
        return [
            *self.label_names(),
            *(name for k in range(self.max_parts) for name in self.variable_names(k)),
        ]

    def further_structure(self, values: Mapping[str, Any]) -> Structure:
        if PADDED_COUNT in values:
            return self.padded_structure(int(values[PADDED_COUNT]))
        sequence = self.sequence_of(values)
        return self.listed_structure(sequence if sequence.kinds else self.simplest_sequence())

    def sequence_of(self, values: Mapping[str, Any]) -> PartSequence:
        """The sequence that these variables' values describe. Each kind is given by its index."""
        pairs = [pair for pair in map(self.variable_names, range(self.max_parts)) if pair[0] in values]
        return PartSequence(
            kinds=tuple(int(values[kind]) for kind, _ in pairs),
            sizes=tuple(values.get(size, 0.0) for _, size in pairs),
        )
