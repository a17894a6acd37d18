"""Derivative-free search on radial-basis-function (RBF) models, for functions that are costly to evaluate.

A local search interpolates every function of a NonlinearProgram through the nearest evaluated points, and
minimises that model by SQP within a trust region. Each batch of evaluations holds the model's minima, points
that improve the model, and a point that explores the whole cube. Further local searches start from good
points that have no better one nearby.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy.spatial.distance import cdist

from ....forward.core.spec import Floats
from .program import Model, NonlinearProgram, Rank
from .rounding import StepGrid
from .sqp import sqp
from .trust_region import MIN_RADIUS, TrustRegion, box_around

# At most this many points are kept, since the time to choose a start is quadratic in their number.
MAX_POINTS = 3000
# A local search begins with the first radius, which is about the spacing of the first sample. Below the
# second it stops exploring. At the third it ends, unless it holds the best point of all.
_FIRST_RADIUS, _EXPLORING_RADIUS, _ROUGH_RADIUS = 0.2, 0.02, 2e-3
# A start within the first distance of a better point would descend to the same minimum. A search within the
# second distance of a known minimum is repeating it.
_SAME_BASIN, _SAME_MINIMUM = 0.12, 0.03
# The model is minimised within these multiples of the trust region, as far as the batch has room.
_REGION_FACTORS = (1.0, 0.35, 2.5)
# In choosing points that explore, the distance from known points weighs this much against expected rank.
_DISTANCE_WEIGHT = 1.5


def _quadratic_terms(size: int) -> int:
    """The number of coefficients of a quadratic in `size` variables."""
    return (size + 1) * (size + 2) // 2


class RadialBasis:
    """Cubic RBF interpolation of `values` (sites, functions) at `sites` (sites, variables).

    The polynomial trend is linear, or quadratic once there are enough sites for that.
    """

    def __init__(self, sites: Floats, values: Floats) -> None:
        self._sites, (count, size) = sites, sites.shape
        self._pairs = np.triu_indices(size if count >= _quadratic_terms(size) + 2 else 0)
        trend = self._trend(sites)
        kernel = cdist(sites, sites) ** 3 + 1e-12 * np.eye(count)
        system = np.block([[kernel, trend], [trend.T, -1e-12 * np.eye(trend.shape[1])]])
        right = np.vstack([values, np.zeros((trend.shape[1], values.shape[1]))])
        # Least squares copes with the nearly singular systems of a few sites, but is too slow for many.
        self._weights = (
            np.linalg.lstsq(system, right, rcond=1e-14)[0] if count < 60 else np.linalg.solve(system, right)
        )

    def _trend(self, x: Floats) -> Floats:
        return np.hstack([np.ones((len(x), 1)), x, x[:, self._pairs[0]] * x[:, self._pairs[1]]])

    def __call__(self, x: Floats) -> Floats:
        return np.hstack([cdist(x, self._sites) ** 3, self._trend(x)]) @ self._weights

    def jacobian(self, x: Floats) -> Floats:
        """At a single point, with the shape (functions, variables)."""
        offsets, identity, (first, second) = x - self._sites, np.eye(len(x)), self._pairs
        radial = 3 * np.linalg.norm(offsets, axis=1, keepdims=True) * offsets
        quadratic = identity[first] * x[second, None] + identity[second] * x[first, None]
        return self._weights.T @ np.vstack([radial, 0 * x, identity, quadratic])


class RadialBasisSearch:
    """Holds the evaluated `points` with their `values` and `ranks`, and makes local searches among them.

    `evaluate` is asked for up to `batch` points at a time. It returns (point, values) for each one that it
    evaluated, and may move points or skip known ones. The variables that `grid` does not mark as free are
    unordered choices, which no model covers. The caller lists its local searches in `starts` and `minima`.
    """

    def __init__(
        self,
        program: NonlinearProgram,
        evaluate: Callable[[Floats], Iterable[tuple[Floats, Floats]]],
        grid: StepGrid,
        batch: int,
        rng: np.random.Generator,
    ) -> None:
        self.program, self._evaluate, self.grid, self.batch, self.rng = program, evaluate, grid, batch, rng
        self.size = len(grid.steps)
        self.points = np.empty((0, self.size))
        self.values: list[Floats] = []
        self.ranks: list[Rank] = []
        self.starts: list[Floats] = []
        self.minima: list[Floats] = []

    def solve(self, points: Floats) -> None:
        self.add(self._evaluate(points))

    def add(self, evaluated: Iterable[tuple[Floats, Floats]]) -> None:
        for point, values in evaluated:
            self.points = np.vstack([self.points, point])
            self.values.append(values)
            self.ranks.append(self.program.rank(values))

    def _best_first(self) -> list[int]:
        return sorted(range(len(self.ranks)), key=self.ranks.__getitem__)

    def keep(self, rows: list[int]) -> None:
        """Keep only these points, in this order."""
        self.points = self.points[rows]
        self.values, self.ranks = [self.values[row] for row in rows], [self.ranks[row] for row in rows]

    def next_start(self) -> Floats | None:
        """The best point that has no better one nearby, and lies away from the earlier local searches."""
        self.keep(self._best_first()[:MAX_POINTS])
        for row, (point, rank) in enumerate(zip(self.points, self.ranks, strict=True)):
            others = np.vstack([self.points[:row], *self.starts, *self.minima])
            if rank.violation < math.inf and (np.abs(others - point).max(axis=1) > _SAME_BASIN).all():
                return point
        return None

    def local_search(self, start: Floats, is_enough: Callable[[Rank], bool]) -> Floats:
        """Descend from an evaluated point, and return the minimum or the first point that `is_enough`."""
        centre = int(np.abs(self.points - start).max(axis=1).argmin())
        region = TrustRegion(_FIRST_RADIUS, 1.0 * self.grid.free, self.grid.steps)
        for step in range(30 + 20 * self.size):
            here, known = self.points[centre], len(self.points)
            if not (proposals := self._proposals(here, region)):
                break
            self.solve(np.vstack([*proposals, *self.exploring_points(self.batch - len(proposals))]))
            centre = min(
                [centre, *range(known, len(self.points))[: len(proposals)]], key=self.ranks.__getitem__
            )
            region.resize_by_move(self.points[centre] - here)

            is_repeat = any(np.abs(self.points[centre] - end).max() < _SAME_MINIMUM for end in self.minima)
            if self.ranks[centre] <= min(self.ranks):
                is_over = region.radius < MIN_RADIUS
            else:
                is_over = region.radius < _ROUGH_RADIUS or (step > 1 and is_repeat)
            if is_over or is_enough(self.ranks[centre]):
                break
        return self.points[centre]

    def _proposals(self, centre: Floats, region: TrustRegion) -> list[Floats]:
        """New points in the trust region: the model's minima, then points that fill gaps in the model."""
        grid, radius, half_widths = self.grid, region.radius, region.half_widths()
        wanted = self.batch - 1 if self.batch > 2 and radius > _EXPLORING_RADIUS else self.batch
        chosen: list[Floats] = []
        if model := self._model(centre, half_widths):
            for factor in _REGION_FACTORS[: wanted - 1]:
                box = box_around(centre, factor * half_widths)
                with np.errstate(all="ignore"):
                    point = grid.snap(sqp(self.program, model, centre, grid.free, box, 25, 1e-9)[0])
                is_new = cdist([point], self.points).min() > 1e-3 * radius
                if is_new and all(np.linalg.norm(point - other) > 0.1 * radius for other in chosen):
                    chosen.append(point)
        around = centre + half_widths * self.rng.uniform(-1, 1, (40, self.size))
        if not grid.free.all():
            is_redrawn = ~grid.free & (self.rng.random(around.shape) < 0.5 / (~grid.free).sum())
            around = np.where(is_redrawn, self.rng.random(around.shape), around)
        around = grid.snap(np.clip(around, 0, 1))
        while len(chosen) < wanted:
            distance = cdist(around, np.vstack([self.points, *chosen])).min(axis=1)
            if distance.max() < 1e-12:
                break
            chosen.append(around[distance.argmax()])
        return chosen

    def _model(self, centre: Floats, half_widths: Floats) -> Model | None:
        """Interpolate the nearest points that share the centre's choices. None if there are too few."""
        free, size, values = self.grid.free, int(self.grid.free.sum()), np.array(self.values)
        usable = np.isfinite(values).all(axis=1) & (self.points == centre)[:, ~free].all(axis=1)
        if size == 0 or usable.sum() < size + 1:
            return None
        offsets, count = (
            (self.points[usable] - centre)[:, free],
            min(_quadratic_terms(size) + size + 4, 6 * size + 40),
        )
        nearest = np.argsort(np.linalg.norm(offsets / half_widths[free], axis=1), kind="stable")[:count]
        unit = half_widths[free] * np.abs(offsets[nearest] / half_widths[free]).max()
        if not unit.all():
            return None
        interpolant = RadialBasis(
            (self.points[usable][nearest] - centre)[:, free] / unit, values[usable][nearest]
        )

        def model(point: Floats) -> tuple[Floats, Callable[[], Floats]]:
            x = (point - centre)[free] / unit
            return interpolant(x[None])[0], lambda: (interpolant.jacobian(x) / unit) @ np.eye(self.size)[free]

        return model

    def exploring_points(self, count: int) -> list[Floats]:
        """Points far from all known ones, where a kernel regression of the ranks expects good values."""
        if count <= 0:
            return []
        # The regression uses the best points, thinned so that a local search's cluster counts as one.
        sites = self.points[self._best_first()[:600]]
        sites = sites[~np.tril(cdist(sites, sites) < _SAME_MINIMUM, -1).any(axis=1)][:150]
        candidates = self.grid.snap(self.rng.random((300, self.size)))
        kernel = np.exp(-cdist(candidates, sites, "sqeuclidean") * len(sites) ** (2 / self.size) / 2) + 1e-30
        expected_rank = kernel @ np.linspace(0, 1, len(sites)) / kernel.sum(axis=1)
        distance, chosen = cdist(candidates, self.points).min(axis=1), []
        for _ in range(count):
            cost = expected_rank - _DISTANCE_WEIGHT * distance / (distance.max() + 1e-30) + (distance == 0)
            chosen.append(candidates[cost.argmin()])
            distance = np.minimum(distance, cdist(candidates, chosen[-1:])[:, 0])
        return chosen
