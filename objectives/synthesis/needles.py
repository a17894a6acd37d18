"""Changes to a stack of layers, the chief of which is the needle: a sliver of another material in a layer."""

from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, islice
from random import Random

import numpy as np

from ...forward.core.spec import Floats
from .growth import Offspring, PartSequence

# (material, thickness)
Layers = list[tuple[int, float]]

# In waves. A needle's gain is of first order, and so the needle function's; a sliver can stay as it is.
_NEEDLE, _SLIVER = 1e-5, 0.015
# Needles are sought in so many zones of depth, so that the best are not all in one place.
_ZONES = 4
# Of needles, those that go between two layers or at an end.
_AT_FACES = 0.25
# In waves, what one move adds at most.
_DEEPEST = 1.5
# Random stacks of more layers are no better a start.
_SEED_LAYERS = 5


def _layers(chain: PartSequence) -> Layers:
    return list(zip(chain.kinds, chain.sizes, strict=True))


@dataclass(frozen=True)
class Needles:
    """`waves` is each material's wavelength in the middle of the band, and 0 for a sheet.

    Each of `budgets` is a limit on Σ weight·thickness, with the weight of each material.
    """

    waves: tuple[float, ...]
    least: float
    largest: float
    budgets: tuple[tuple[float, tuple[float, ...]], ...] = ()

    def tidied(self, chain: PartSequence) -> PartSequence:
        return self._chain(_layers(chain), chain)

    def _merged(self, layers: Layers) -> Layers:
        """Neighbours of one material stay two only where one would be too thick."""
        merged: Layers = []
        for kind, size in layers:
            if not self.waves[kind]:
                merged.append((kind, 0.0))
            elif merged and merged[-1][0] == kind and merged[-1][1] + size <= self.largest:
                merged[-1] = kind, merged[-1][1] + size
            elif size > 0:
                merged.append((kind, size))
        return merged

    def _chain(self, layers: Layers, parent: PartSequence) -> PartSequence:
        kept = [(k, d) for k, d in self._merged(layers) if d > self.least / 2 or not self.waves[k]]
        kept = self._merged(kept) or [(parent.kinds[0], 0.0)]
        sizes = [min(max(d, self.least), self.largest) if self.waves[k] else 0.0 for k, d in kept]
        return PartSequence(tuple(kind for kind, _ in kept), tuple(sizes), parent.rest)

    def _fitted(self, random: Random, layers: Layers, parent: PartSequence, most: int) -> PartSequence:
        """Within the limits on length and on the count."""
        for limit, weights in self.budgets:
            if (total := sum(weights[kind] * size for kind, size in layers)) > 1.01 * limit:
                layers = self._shortened(random, layers, total - limit, weights)
        chain = self._chain(layers, parent)
        while len(chain.kinds) > most:
            chain = self._chain(self._without_one(random, _layers(chain)), parent)
        return chain

    def _shortened(self, random: Random, layers: Layers, excess: float, weights: Sequence[float]) -> Layers:
        """Cut off at one end, which leaves the other layers tuned; or else shrunk evenly."""
        way = random.choice((-1, 0, 1))
        if not way:
            share = 1 - excess / sum(weights[kind] * size for kind, size in layers)
            return [(kind, size * share) for kind, size in layers]
        kept = []
        for kind, size in layers[::way]:
            cut = min(size, excess / weights[kind]) if weights[kind] else 0.0
            excess -= cut * weights[kind]
            kept.append((kind, size - cut))
        return kept[::way]

    def _other(self, random: Random, kind: int) -> int:
        return (kind + 1 + random.randrange(max(len(self.waves) - 1, 1))) % len(self.waves)

    def _thick(self, random: Random, kind: int) -> float:
        return random.random() * min(self.waves[kind] / 2, self.largest)

    def _inserted(self, random: Random, layers: Layers, depth: float, waves: float | None) -> Layers:
        """Another material at this share of the phase: a sliver of so many `waves`, or else a thick layer."""
        depths = list(accumulate(size / (self.waves[kind] or 1) for kind, size in layers))
        host = min(bisect(depths, depth * depths[-1]), len(layers) - 1)
        start = depths[host - 1] if host else 0.0
        share = min((depth * depths[-1] - start) / (depths[host] - start or 1), 1.0)
        if random.random() < self._at_faces or not depths[-1]:
            host, share = random.randrange(len(layers)), float(random.random() < 0.5)
        own, whole = layers[host]
        kind = self._other(random, own)
        size = self._thick(random, kind) if waves is None else waves * self.waves[kind]
        # A sliver takes its host's place, so that the layers behind keep their phase.
        whole = max(whole - (waves or 0) * self.waves[own], 0)
        split = [(own, share * whole), (kind, size), (own, (1 - share) * whole)]
        return [*layers[:host], *split, *layers[host + 1 :]]

    @property
    def _at_faces(self) -> float:
        """Between two materials that alternate, only the ends are of interest."""
        return _AT_FACES if len(self.waves) > 2 else _AT_FACES / 5

    def _with_sliver(self, random: Random, layers: Layers) -> Layers:
        return self._inserted(random, layers, random.random(), _SLIVER)

    def _with_layer(self, random: Random, layers: Layers) -> Layers:
        return self._inserted(random, layers, random.random(), None)

    def _needled(self, random: Random, parent: PartSequence, depths: Floats, most: int) -> list[PartSequence]:
        """A needle at each depth. Where `most` layers leave no room for it, a sliver displaces a layer."""
        chains = []
        for depth in depths.tolist():
            layers = self._merged(self._inserted(random, _layers(parent), depth, _NEEDLE))
            if len(layers) <= most:
                chains.append(
                    PartSequence(tuple(k for k, _ in layers), tuple(d for _, d in layers), parent.rest)
                )
            else:
                chains.append(self._fitted(random, self._with_sliver(random, _layers(parent)), parent, most))
        return chains

    def _extended(self, random: Random, layers: Layers) -> Layers:
        way = random.choice((-1, 1))
        layers = layers[::way]
        for _ in range(random.randint(1, 2)):
            kind = self._other(random, layers[-1][0])
            layers.append((kind, self._thick(random, kind)))
        return layers[::way]

    def _without_one(self, random: Random, layers: Layers) -> Layers:
        """Likelier a thin one. Its neighbour may take over its phase."""
        phases = [size / self.waves[kind] if self.waves[kind] else _SLIVER for kind, size in layers]
        place = min(range(len(layers)), key=lambda k: phases[k] * random.random() ** 2)
        rest = [*layers[:place], *layers[place + 1 :]]
        if rest and random.random() < 0.7:
            heir = min(max(place - random.randrange(2), 0), len(rest) - 1)
            rest[heir] = rest[heir][0], rest[heir][1] + phases[place] * self.waves[rest[heir][0]]
        return rest

    def _recast(self, random: Random, layers: Layers) -> Layers:
        """One or two layers of another material."""
        for place in random.sample(range(len(layers)), min(random.randint(1, 2), len(layers))):
            own, size = layers[place]
            kind = self._other(random, own)
            alike = size * self.waves[kind] / self.waves[own] if self.waves[own] else 0.0
            layers[place] = kind, random.choice((size, alike)) or self._thick(random, kind)
        return layers

    def _resized(self, random: Random, layers: Layers) -> Layers:
        """Half a wave more or less leaves a layer as it was in the middle of the band."""
        place = random.randrange(len(layers))
        kind, size = layers[place]
        half = self.waves[kind] / 2
        if random.random() < 0.5 and half < self.largest:
            layers[place] = kind, size - half if size > half and random.random() < 0.5 else size + half
            return layers
        run = slice(place, place + random.randint(1, 3))
        layers[run] = [(kind, self._thick(random, kind)) for kind, _ in layers[run]]
        return layers

    def _deepened(self, random: Random, layers: Layers) -> Layers:
        """A thick layer at the load, with needles in it. They gain little one by one, and none without it."""
        kind = random.choice((layers[-1][0], self._other(random, layers[-1][0])))
        added = [(kind, min(random.uniform(0.5, _DEEPEST) * self.waves[kind], self.largest))]
        for _ in range(random.randint(1, 2)):
            added = self._with_sliver(random, added)
        return [*layers, *added]

    def _filled(self, random: Random, layers: Layers, most: int) -> Layers:
        """Backed by one material, as far as the limits on length allow or so many layers can use."""
        kind = random.randrange(len(self.waves))
        rooms = (
            (limit - sum(weights[own] * size for own, size in layers)) / weights[kind]
            for limit, weights in self.budgets
            if weights[kind]
        )
        size = max(min([most * self.waves[kind] / 4, *rooms]), 0.0)
        pieces = min(int(size / self.largest) + 1, most)
        return [*layers, *[(kind, size / pieces)] * pieces]

    def seeds(self, rng: np.random.Generator, count: int, most: int, turn: int) -> list[PartSequence]:
        """Needles make a stack no thicker, so two turns in three begin at full length."""
        random, chains, is_thick = Random(int(rng.integers(2**62))), [], turn % 3 != 1
        for _ in range(count):
            kinds = [random.randrange(len(self.waves))]
            for _ in range(random.randrange(_SEED_LAYERS)):
                kinds.append(self._other(random, kinds[-1]))
            layers = [(kind, self._thick(random, kind)) for kind in kinds]
            if is_thick and most > _SEED_LAYERS:
                layers = self._filled(random, layers, most)
            chains.append(self._fitted(random, layers, PartSequence(tuple(kinds), ()), most))
        return chains

    def offspring_of(
        self, rng: np.random.Generator, parents: Sequence[PartSequence], count: int, most: int
    ) -> list[Offspring]:
        # Drawn one by one, for which NumPy is ten times slower.
        random = Random(int(rng.integers(2**62)))
        # Each move, with its share of the chains that are tried and of those that descend.
        moves: list[tuple[Callable[[Random, Layers], Layers], float, float]] = [
            (self._with_layer, 0.08, 0.06),
            (self._extended, 0.08, 0.06),
            (self._deepened, 0.12, 0.12),
            (self._without_one, 0.05, 0.12),
            (self._recast, *((0.3, 0.3) if len(self.waves) > 2 else (0.02, 0.06))),
            (self._resized, 0.08, 0.12),
        ]

        def parent() -> PartSequence:
            return parents[int(len(parents) * random.random() ** 2)]

        found, each = [], count // (3 * _ZONES) + 1
        for zone in range(2 * _ZONES):
            depths = (zone % _ZONES + (np.arange(each) + random.random()) / each) / _ZONES
            found.append(
                (self._needled(random, parents[0] if zone < _ZONES else parent(), depths, most), 0.06)
            )
        for move, tried, descended in moves:
            chosen = [parent() for _ in range(int(tried * count) + 1)]
            found.append(
                ([self._fitted(random, move(random, _layers(c)), c, most) for c in chosen], descended)
            )
        return [
            Offspring([c for c in dict.fromkeys(chains) if c not in parents], share)
            for chains, share in found
        ]


@dataclass(frozen=True)
class Embedding:
    """The same moves on a listed stack of these `kinds`, whose layers may be left out.

    One design is then many points, far apart, and a needle that has no place in one may have it in another.
    """

    needles: Needles
    kinds: tuple[int, ...]
    columns: list[int]
    highs: Floats

    def __call__(self, rng: np.random.Generator, parents: Floats, count: int) -> Floats:
        """Without parents, starts from nothing."""
        if not len(parents):
            return self._thin(rng, count)
        rows = (parents * self.highs)[:, self.columns].tolist()
        chains = [self.needles.tidied(PartSequence(self.kinds, tuple(sizes))) for sizes in rows]
        # Many changes need a material where the list has none.
        offspring_of = self.needles.offspring_of(rng, chains, 2 * count, len(self.kinds))
        young = [chain for brood in offspring_of for chain in brood.chains]
        placed = (self._placed(young[row], (-1, 1)[row % 2]) for row in rng.permutation(len(young)).tolist())
        sizes = np.array(list(islice(filter(None, placed), count))).reshape(-1, len(self.kinds))
        return np.minimum(sizes[:, np.argsort(self.columns)] / self.highs, 1)

    def _thin(self, rng: np.random.Generator, count: int) -> Floats:
        """Some of the layers, none above half a wave: what needles can grow from."""
        halves = np.take(self.needles.waves, self.kinds)[np.argsort(self.columns)] / 2
        shares = rng.random((count, len(halves))) * rng.uniform(0.3, 1, (count, 1))
        is_kept = rng.random(shares.shape) < rng.uniform(0.3, 0.9, (count, 1))
        return shares * is_kept * np.minimum(halves / self.highs, 1)

    def _placed(self, chain: PartSequence, way: int) -> list[float] | None:
        """Each layer in the first place of its material, counted from one end."""
        sizes, places = [0.0] * len(self.kinds), iter(range(len(self.kinds))[::way])
        for kind, size in _layers(chain)[::way]:
            place = next((place for place in places if self.kinds[place] == kind), None)
            if place is None:
                return None
            sizes[place] = size
        return sizes
