"""Random starting stacks, and random mutations of a stack, for a search that chooses the layers themselves.

The chief mutation comes from needle optimisation of optical coatings. A needle is a vanishingly thin layer of
another material, inserted at some depth. It changes the merit function in proportion to the derivative by its
thickness, so the search finds the best depth by comparing many needles, and then lets that one grow. The
other mutations add, remove or resize whole layers, or change their materials.

A thickness "in waves" is a fraction of the wavelength in that material, in the middle of the band.
"""

from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice
from random import Random

import numpy as np

from ...forward.core.spec import Floats
from .growth import Offspring, PartSequence

# For each layer from port 1, the index of its material and its thickness in metres.
Layers = list[tuple[int, float]]

# In waves. A needle only probes the derivative, whereas a thin layer is thick enough to stay in the design.
_NEEDLE, _THIN_LAYER = 1e-5, 0.015
# Needles compete within this many zones of depth, so that the best ones are not all in the same place.
_ZONES = 4
# The fraction of insertions that go between two layers, or at an end, instead of inside a layer.
_AT_INTERFACES = 0.25
# The thickest layer that is added at the load, in waves.
_MAX_BACKING = 1.5
# Random stacks of more layers than this are no better as starts.
_MAX_SEED_LAYERS = 5


def _layers(sequence: PartSequence) -> Layers:
    return list(zip(sequence.kinds, sequence.sizes, strict=True))


def _sequence(layers: Layers, parent: PartSequence) -> PartSequence:
    """The parent with these layers. Its values of the user's own variables are kept."""
    return PartSequence(
        tuple(kind for kind, _ in layers), tuple(size for _, size in layers), parent.user_variables
    )


@dataclass(eq=False)
class LayerMutations:
    """Draws and mutates stacks of a given set of materials. `GrowingStructures` describes the methods.

    `wavelengths` holds each material's wavelength in the middle of the band, or 0 for a resistive sheet,
    which has no thickness. A layer's thickness lies between `min_size` and `max_size`. Each of
    `length_limits` is an upper bound on Σ weight·thickness, followed by the weight of each material.

    Random numbers are drawn one at a time, which the standard library does ten times faster than NumPy.
    """

    wavelengths: tuple[float, ...]
    min_size: float
    max_size: float
    length_limits: tuple[tuple[float, tuple[float, ...]], ...] = ()

    def random_sequences(
        self, rng: np.random.Generator, count: int, max_count: int, restart: int
    ) -> list[PartSequence]:
        # Needles never make a stack thicker, so two restarts in three begin with stacks of full length.
        random, sequences, is_full_length = Random(int(rng.integers(2**62))), [], restart % 3 != 1
        for _ in range(count):
            kinds = [random.randrange(len(self.wavelengths))]
            for _ in range(random.randrange(_MAX_SEED_LAYERS)):
                kinds.append(self._other_material(random, kinds[-1]))
            layers = [(kind, self._random_thickness(random, kind)) for kind in kinds]
            if is_full_length and max_count > _MAX_SEED_LAYERS:
                layers = self._fill_to_length(random, layers, max_count)
            sequences.append(self._repair(random, layers, PartSequence(tuple(kinds), ()), max_count))
        return sequences

    def offspring_of(
        self, rng: np.random.Generator, parents: Sequence[PartSequence], count: int, max_count: int
    ) -> list[Offspring]:
        random = Random(int(rng.integers(2**62)))
        # Each mutation, with its fraction of `count` and its share of the descents.
        mutations: list[tuple[Callable[[Random, Layers], Layers], float, float]] = [
            (self._insert_layer, 0.08, 0.06),
            (self._add_at_end, 0.08, 0.06),
            (self._add_backing, 0.12, 0.12),
            (self._remove_layer, 0.05, 0.12),
            (self._change_materials, *((0.3, 0.3) if len(self.wavelengths) > 2 else (0.02, 0.06))),
            (self._resize, 0.08, 0.12),
        ]

        def pick_parent() -> PartSequence:
            """Draws a parent. The square favours the better ones, which come first."""
            return parents[int(len(parents) * random.random() ** 2)]

        # Each zone gets needles twice: first in the best parent, then in a random one.
        groups, per_zone = [], count // (3 * _ZONES) + 1
        for zone in range(2 * _ZONES):
            depths = (zone % _ZONES + (np.arange(per_zone) + random.random()) / per_zone) / _ZONES
            parent = parents[0] if zone < _ZONES else pick_parent()
            groups.append(
                ([self._insert_needle(random, parent, d, max_count) for d in depths.tolist()], 0.06)
            )
        for mutate, fraction, descents in mutations:
            chosen = [pick_parent() for _ in range(int(fraction * count) + 1)]
            groups.append(
                ([self._repair(random, mutate(random, _layers(p)), p, max_count) for p in chosen], descents)
            )
        return [
            Offspring([child for child in dict.fromkeys(children) if child not in parents], descents)
            for children, descents in groups
        ]

    def clean_up(self, sequence: PartSequence) -> PartSequence:
        return self._clean_up(_layers(sequence), sequence)

    def _merge_neighbours(self, layers: Layers) -> Layers:
        """Drops empty layers, and joins neighbours of one material unless the result would be too thick."""
        merged: Layers = []
        for kind, size in layers:
            if not self.wavelengths[kind]:
                merged.append((kind, 0.0))
            elif merged and merged[-1][0] == kind and merged[-1][1] + size <= self.max_size:
                merged[-1] = kind, merged[-1][1] + size
            elif size > 0:
                merged.append((kind, size))
        return merged

    def _clean_up(self, layers: Layers, parent: PartSequence) -> PartSequence:
        """Drops layers under half the minimum thickness, and brings the others within their bounds."""
        merged = self._merge_neighbours(layers)
        kept = [
            (kind, size) for kind, size in merged if size > self.min_size / 2 or not self.wavelengths[kind]
        ]
        clipped = [
            (kind, min(max(size, self.min_size), self.max_size) if self.wavelengths[kind] else 0.0)
            for kind, size in self._merge_neighbours(kept) or [(parent.kinds[0], 0.0)]
        ]
        return _sequence(clipped, parent)

    def _repair(self, random: Random, layers: Layers, parent: PartSequence, max_count: int) -> PartSequence:
        """Brings a mutated stack back within the limits on its length and on its number of layers."""
        for limit, weights in self.length_limits:
            if (total := sum(weights[kind] * size for kind, size in layers)) > 1.01 * limit:
                layers = _shorten(random, layers, total, limit, weights)
        sequence = self._clean_up(layers, parent)
        while len(sequence.kinds) > max_count:
            sequence = self._clean_up(self._remove_layer(random, _layers(sequence)), parent)
        return sequence

    def _other_material(self, random: Random, kind: int) -> int:
        return (kind + 1 + random.randrange(max(len(self.wavelengths) - 1, 1))) % len(self.wavelengths)

    def _random_thickness(self, random: Random, kind: int) -> float:
        return random.random() * min(self.wavelengths[kind] / 2, self.max_size)

    def _insert_layer(
        self, random: Random, layers: Layers, waves: float | None = None, depth: float | None = None
    ) -> Layers:
        """Inserts a layer of another material, `waves` thick, at `depth`. Either is random if it is None.

        `depth` is a fraction of the stack's electrical length. Some insertions go to an interface instead.
        """
        ends = list(accumulate(size / (self.wavelengths[kind] or 1) for kind, size in layers))
        position = (random.random() if depth is None else depth) * ends[-1]
        host = min(bisect(ends, position), len(layers) - 1)
        start = ends[host - 1] if host else 0.0
        fraction = min((position - start) / (ends[host] - start or 1), 1.0)
        # With only two materials, an insertion between two layers merely thickens one, so fewer are tried.
        at_interfaces = _AT_INTERFACES if len(self.wavelengths) > 2 else _AT_INTERFACES / 5
        if random.random() < at_interfaces or not ends[-1]:
            host, fraction = random.randrange(len(layers)), float(random.random() < 0.5)
        host_kind, host_size = layers[host]
        kind = self._other_material(random, host_kind)
        size = self._random_thickness(random, kind) if waves is None else waves * self.wavelengths[kind]
        # The host gives up as many waves as a thin insertion adds, so that the layers behind keep their
        # phase.
        host_size = max(host_size - (waves or 0) * self.wavelengths[host_kind], 0)
        split = [(host_kind, fraction * host_size), (kind, size), (host_kind, (1 - fraction) * host_size)]
        return [*layers[:host], *split, *layers[host + 1 :]]

    def _insert_needle(
        self, random: Random, parent: PartSequence, depth: float, max_count: int
    ) -> PartSequence:
        """Inserts a needle or, if that makes too many layers, a thin layer in place of another."""
        layers = self._merge_neighbours(self._insert_layer(random, _layers(parent), _NEEDLE, depth))
        if len(layers) <= max_count:
            return _sequence(layers, parent)
        return self._repair(
            random, self._insert_layer(random, _layers(parent), _THIN_LAYER), parent, max_count
        )

    def _add_at_end(self, random: Random, layers: Layers) -> Layers:
        """Adds one or two layers at either end."""
        direction = random.choice((-1, 1))
        layers = layers[::direction]
        for _ in range(random.randint(1, 2)):
            kind = self._other_material(random, layers[-1][0])
            layers.append((kind, self._random_thickness(random, kind)))
        return layers[::direction]

    def _remove_layer(self, random: Random, layers: Layers) -> Layers:
        """Removes one layer, most likely a thin one. Usually a neighbour takes over its electrical length."""
        waves = [size / self.wavelengths[k] if self.wavelengths[k] else _THIN_LAYER for k, size in layers]
        index = min(range(len(layers)), key=lambda k: waves[k] * random.random() ** 2)
        kept = [*layers[:index], *layers[index + 1 :]]
        if kept and random.random() < 0.7:
            neighbour = min(max(index - random.randrange(2), 0), len(kept) - 1)
            kind, size = kept[neighbour]
            kept[neighbour] = kind, size + waves[index] * self.wavelengths[kind]
        return kept

    def _change_materials(self, random: Random, layers: Layers) -> Layers:
        """Gives one or two layers another material. Each keeps its thickness or its electrical length."""
        for index in random.sample(range(len(layers)), min(random.randint(1, 2), len(layers))):
            old, size = layers[index]
            new = self._other_material(random, old)
            rescaled = size * self.wavelengths[new] / self.wavelengths[old] if self.wavelengths[old] else 0.0
            layers[index] = new, random.choice((size, rescaled)) or self._random_thickness(random, new)
        return layers

    def _resize(self, random: Random, layers: Layers) -> Layers:
        """Changes one layer by half a wave, or gives up to three adjacent layers random thicknesses.

        Half a wave leaves the response unchanged in the middle of the band, and changes it towards the edges.
        """
        index = random.randrange(len(layers))
        kind, size = layers[index]
        half = self.wavelengths[kind] / 2
        if random.random() < 0.5 and half < self.max_size:
            layers[index] = kind, size - half if size > half and random.random() < 0.5 else size + half
        else:
            adjacent = slice(index, index + random.randint(1, 3))
            layers[adjacent] = [(kind, self._random_thickness(random, kind)) for kind, _ in layers[adjacent]]
        return layers

    def _add_backing(self, random: Random, layers: Layers) -> Layers:
        """Adds a thick layer at the load, with one or two thin layers inside it.

        They are added together, since each gains little alone, and the thin ones nothing without the thick
        one.
        """
        kind = random.choice((layers[-1][0], self._other_material(random, layers[-1][0])))
        added = [(kind, min(random.uniform(0.5, _MAX_BACKING) * self.wavelengths[kind], self.max_size))]
        for _ in range(random.randint(1, 2)):
            added = self._insert_layer(random, added, _THIN_LAYER)
        return [*layers, *added]

    def _fill_to_length(self, random: Random, layers: Layers, max_count: int) -> Layers:
        """Adds `max_count` quarter waves of one material at the load, within the limits on length."""
        kind = random.randrange(len(self.wavelengths))
        allowed = (
            (limit - sum(weights[k] * size for k, size in layers)) / weights[kind]
            for limit, weights in self.length_limits
            if weights[kind]
        )
        size = max(min([max_count * self.wavelengths[kind] / 4, *allowed]), 0.0)
        pieces = min(int(size / self.max_size) + 1, max_count)
        return [*layers, *[(kind, size / pieces)] * pieces]


def _shorten(random: Random, layers: Layers, total: float, limit: float, weights: Sequence[float]) -> Layers:
    """Lowers Σ weight·thickness from `total` to `limit`.

    The stack is either shrunk evenly, or cut off at one end, which leaves the other layers tuned.
    """
    direction, excess, kept = random.choice((-1, 0, 1)), total - limit, []
    if not direction:
        return [(kind, size * (1 - excess / total)) for kind, size in layers]
    for kind, size in layers[::direction]:
        cut = min(size, excess / weights[kind]) if weights[kind] else 0.0
        excess -= cut * weights[kind]
        kept.append((kind, size - cut))
    return kept[::direction]


@dataclass(frozen=True)
class ListedStackMutations:
    """Applies the same mutations to a stack that the user has listed, in which any thickness may be 0.

    For each listed layer, `kinds` holds its material and `columns` the index of its variable. `upper_bounds`
    holds each variable's maximum. Since layers can be left out, one design corresponds to many distant points
    of the unit cube, and a needle that has no listed layer at one of those points may have one at another.
    """

    mutations: LayerMutations
    kinds: tuple[int, ...]
    columns: list[int]
    upper_bounds: Floats

    def __call__(self, rng: np.random.Generator, parents: Floats, count: int) -> Floats:
        """Up to `count` mutations of the parents, as points of the cube. With no parents, random starts."""
        if not len(parents):
            return self._random_starts(rng, count)
        rows = (parents * self.upper_bounds)[:, self.columns].tolist()
        sequences = [self.mutations.clean_up(PartSequence(self.kinds, tuple(sizes))) for sizes in rows]
        # Twice as many are drawn, since many need a material at a position where the list does not have it.
        groups = self.mutations.offspring_of(rng, sequences, 2 * count, len(self.kinds))
        children = [child for group in groups for child in group.sequences]
        placed = (
            self._listed_thicknesses(children[row], 1 if row % 2 else -1)
            for row in rng.permutation(len(children)).tolist()
        )
        sizes = np.array(list(islice(filter(None, placed), count))).reshape(-1, len(self.kinds))
        return np.minimum(sizes[:, np.argsort(self.columns)] / self.upper_bounds, 1)

    def _random_starts(self, rng: np.random.Generator, count: int) -> Floats:
        """Stacks that use only some of the layers, none above half a wave, which leaves room for needles."""
        half_waves = np.take(self.mutations.wavelengths, self.kinds)[np.argsort(self.columns)] / 2
        fractions = rng.random((count, len(half_waves))) * rng.uniform(0.3, 1, (count, 1))
        is_kept = rng.random(fractions.shape) < rng.uniform(0.3, 0.9, (count, 1))
        return fractions * is_kept * np.minimum(half_waves / self.upper_bounds, 1)

    def _listed_thicknesses(self, sequence: PartSequence, direction: int) -> list[float] | None:
        """The thicknesses of the listed layers that make this sequence, or None if it does not fit the list.

        Working from one end, each layer of the sequence takes the next listed layer of its material.
        """
        sizes, remaining = [0.0] * len(self.kinds), iter(range(len(self.kinds))[::direction])
        for kind, size in _layers(sequence)[::direction]:
            if (index := next((index for index in remaining if self.kinds[index] == kind), None)) is None:
                return None
            sizes[index] = size
        return sizes
