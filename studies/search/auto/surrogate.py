"""Sample-efficient search for black boxes: trust regions on a radial-basis model of every piece."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ....forward.core.spec import Array, Floats
from ..evaluator import Evaluator
from ..local.descent import cleared
from ..local.merit import Scalarisation
from ..local.polish import Model, Pieces, Programme
from ..ranking import Rank
from ..stopping import StopReason
from .tuning import TUNING, met_reason

# Rounds that ask only for known designs, after which a discrete space counts as exhausted.
_BARREN_ROUNDS = 50


class _Interpolant:
    """Cubic radial basis functions, with a quadratic trend once there are points enough for one."""

    def __init__(self, sites: Floats, values: Floats) -> None:
        count, size = sites.shape
        self.sites = sites
        self._pairs = np.triu_indices(size if count >= (size + 1) * (size + 2) // 2 + 2 else 0)
        trend = self._trend(sites)
        kernel = cdist(sites, sites) ** 3 + 1e-12 * np.eye(count)
        system = np.block([[kernel, trend], [trend.T, -1e-12 * np.eye(trend.shape[1])]])
        right = np.vstack([values, np.zeros((trend.shape[1], values.shape[1]))])
        self._weights = (
            np.linalg.lstsq(system, right, rcond=1e-14)[0] if count < 60 else np.linalg.solve(system, right)
        )

    def _trend(self, x: Floats) -> Floats:
        return np.hstack([np.ones((len(x), 1)), x, x[:, self._pairs[0]] * x[:, self._pairs[1]]])

    def __call__(self, x: Floats) -> Floats:
        return np.hstack([cdist(x, self.sites) ** 3, self._trend(x)]) @ self._weights

    def jacobian(self, x: Floats) -> Floats:
        offsets, unit = x - self.sites, np.eye(len(x))
        radial = 3 * np.linalg.norm(offsets, axis=1, keepdims=True) * offsets
        first, second = self._pairs
        quadratic = unit[first] * x[second, None] + unit[second] * x[first, None]
        return self._weights.T @ np.vstack([radial, 0 * x, unit, quadratic])


class Surrogate:
    """Each batch holds steps of a local model about one centre, and one point that explores."""

    def __init__(
        self, evaluator: Evaluator, scalarisation: Scalarisation, seeds: Floats, backoff: float
    ) -> None:
        self.evaluator, self.space, self.rng, self.seeds = evaluator, evaluator.space, evaluator.rng, seeds
        self.programme = Programme(Pieces(evaluator.problem, derivatives=False), scalarisation, backoff)
        self.batch = max(evaluator.settings.batch or TUNING.batch, 2)
        self.ordered = np.array([not variable.options for variable in self.space.variables])
        self.grain = self.space.cube_steps()
        self.cube = np.empty((0, self.space.size))
        self.values = np.empty((0, self.programme.pieces.count))
        self.ranks: list[Rank] = []
        self.minima = np.empty((0, self.space.size))

    def run(self, stop_when_met: bool = True) -> StopReason:
        size = self.space.size
        count = min(4 * size + 4, max(self.evaluator.budget.remaining // 3, 2))
        count = self.batch * math.ceil(count / self.batch) - len(self.seeds)
        if not self._recall_past(enough=size + 2):
            self._solve(np.vstack([self.seeds, self.space.sample(self.rng, max(count, 1))]))
        stops = stop_when_met and not self.programme.pieces.objectives
        fruitless = barren = 0
        while fruitless < 3 + size or self._must_go_on():
            before, asked = min(self.ranks), self.evaluator.budget.asked
            centre = self._next_centre(self.minima)
            if centre is None:
                self._solve(self.space.sample(self.rng, self.batch))
                fruitless += math.isfinite(before[0])
            else:
                end = self._local(centre, self.minima, stops)
                best = min(self.ranks)
                if stops and best[0] == 0:
                    return met_reason(best)
                is_new = not np.allclose(best[:2], before[:2], rtol=1e-3, atol=0)
                self.minima = np.vstack([self.minima, centre, end])
                fruitless = 0 if is_new else fruitless + 1
                self._solve(self._explorers(self.batch * math.ceil(size / 2)))
            barren = 0 if self.evaluator.budget.asked > asked else barren + 1
            if barren > _BARREN_ROUNDS:
                return StopReason("no design that was not yet tried could be found")
        return StopReason(f"{fruitless} further local searches found nothing better")

    def _recall_past(self, enough: int) -> bool:
        """A run that is carried further begins with what it has solved. Whether that needs no new sample."""
        if not self.evaluator.earlier.last or len(self.cube):
            return False
        known = self.evaluator.rescore_latest(self.programme.pieces, TUNING.memory)
        for scores, _, cube, is_exact in known:
            if is_exact:
                self._add(cube, scores.feedback)
        return len(self.cube) >= enough

    def _must_go_on(self) -> bool:
        """Solves that were set aside for a spec are all spent before it is given up."""
        return (
            self.evaluator.problem.traits.is_costly
            and not self.evaluator.ranking.front
            and min(self.ranks)[0] > 0
        )

    def _solve(self, cube: Floats) -> None:
        cube = self.space.snapped(cleared(self.evaluator.problem, np.clip(cube, 0, 1)))
        cube = cube[np.sort(np.unique(cube, axis=0, return_index=True)[1])]
        if len(cube := cube[cdist(cube, self.cube).min(axis=1, initial=1.0) > 0]):
            self._add(cube, self.evaluator.solve(cube, self.programme.pieces).feedback)

    def _add(self, cube: Floats, values: Floats) -> None:
        self.cube, self.values = np.vstack([self.cube, cube]), np.vstack([self.values, values])
        self.ranks += [self.programme.rank(row) for row in values]

    def _order(self) -> Array:
        return np.lexsort(np.array(self.ranks).T[::-1])

    def _next_centre(self, minima: Floats) -> Floats | None:
        """The best point that has no better one nearby and lies away from where searches have been."""
        order = self._order()[: TUNING.memory]
        self.cube, self.values = self.cube[order], self.values[order]
        self.ranks = [self.ranks[i] for i in order]
        for index, point in enumerate(self.cube):
            if math.isinf(self.ranks[index][0]):
                break
            distances = cdist(point[None], np.vstack([self.cube[:index], minima]), "chebyshev")
            if distances.min(initial=1.0) > TUNING.basin_radius:
                return point
        return None

    def _local(self, centre: Floats, minima: Floats, stops: bool) -> Floats:
        """Shrink a trust region onto a minimum, and return it."""
        index = int(np.abs(self.cube - centre).max(axis=1).argmin())
        radius = TUNING.first_radius
        for step in range(30 + 20 * self.space.size):
            first = len(self.cube)
            proposals = self._proposals(self.cube[index], radius)
            if not len(proposals):
                break
            near = len(proposals)
            self._solve(np.vstack([proposals, self._explorers(self.batch - near)]))
            winner = min(range(first, len(self.cube))[:near], key=self.ranks.__getitem__, default=index)
            if self.ranks[winner] < self.ranks[index]:
                moved = np.abs(self.cube[winner] - self.cube[index])[self.ordered].max(initial=0.0)
                index, radius = winner, float(np.clip(2 * moved, radius / 3, TUNING.widest_radius))
            else:
                radius /= 3
            rank, leads = self.ranks[index], self.ranks[index] <= min(self.ranks)
            nearest = cdist(self.cube[index][None], minima[1::2], "chebyshev").min(initial=1.0)
            is_known = step > 1 and nearest < TUNING.known_radius
            if radius < (TUNING.last_radius if leads else TUNING.rough_radius) or (is_known and not leads):
                break
            if stops and rank[0] == 0 and rank[2] < TUNING.enough_margin:
                break
        return self.cube[index]

    def _proposals(self, centre: Floats, radius: float) -> Floats:
        """New points near a centre: the model's minima at two radii, then points that improve the model."""
        reach = np.maximum(radius, 1.01 * self.grain) * self.ordered
        wanted = self.batch - (self.batch > 2 and radius > 0.02)
        model = self._model(centre, reach)
        found = []
        for factor in (1.0, 0.35, 2.5)[: wanted - 1] if model else ():
            box = np.clip(centre + factor * np.array([-reach, reach]), 0, 1)
            with np.errstate(all="ignore"):
                found.append(self.programme.improve(model, centre, self.ordered, box, 25, 1e-9)[0])  # type: ignore[arg-type]
        chosen = np.empty((0, self.space.size))
        for point in self.space.snapped(np.array(found).reshape(-1, self.space.size)):
            is_new = cdist(point[None], self.cube).min() > 1e-3 * radius
            if is_new and cdist(point[None], chosen).min(initial=1.0) > 0.1 * radius:
                chosen = np.vstack([chosen, point])
        around = centre + reach * self.rng.uniform(-1, 1, (40, self.space.size))
        if not self.ordered.all():
            swapped = ~self.ordered & (self.rng.random(around.shape) < 0.5 / (~self.ordered).sum())
            around = np.where(swapped, self.rng.random(around.shape), around)
        around = self.space.snapped(np.clip(around, 0, 1))
        while len(chosen) < wanted:
            distance = cdist(around, np.vstack([self.cube, chosen])).min(axis=1)
            if distance.max() < 1e-12:
                break
            chosen = np.vstack([chosen, around[distance.argmax()]])
        return chosen

    def _model(self, centre: Floats, reach: Floats) -> Model | None:
        ordered, size = self.ordered, int(self.ordered.sum())
        alike = np.isfinite(self.values).all(axis=1) & (self.cube == centre)[:, ~ordered].all(axis=1)
        if size == 0 or alike.sum() < size + 1:
            return None
        sites = (self.cube[alike] - centre)[:, ordered] / reach[ordered]
        nearest = np.argsort(np.linalg.norm(sites, axis=1), kind="stable")
        nearest = nearest[: min((size + 1) * (size + 2) // 2 + size + 4, 6 * size + 40)]
        unit = reach[ordered] * np.abs(sites[nearest]).max()
        if not unit.all():
            return None
        fit = _Interpolant(
            (self.cube[alike][nearest] - centre)[:, ordered] / unit, self.values[alike][nearest]
        )

        def model(cube: Floats) -> tuple[Floats, Callable[[], Floats]]:
            x = (cube - centre)[ordered] / unit
            return fit(x[None])[0], lambda: (fit.jacobian(x) / unit) @ np.eye(len(cube))[ordered]

        return model

    def _explorers(self, count: int) -> Floats:
        """Points far from all others, where a model of the trials' ranks expects good ones."""
        if count <= 0:
            return np.empty((0, self.space.size))
        order = self._order()
        apart = ~np.tril(cdist(self.cube[order[:600]], self.cube[order[:600]]) < 0.03, -1).any(axis=1)
        sites = self.cube[order[:600]][apart][:150]
        candidates = self.space.snapped(self.rng.random((300, self.space.size)))
        near = (
            np.exp(-cdist(candidates, sites, "sqeuclidean") * len(sites) ** (2 / self.space.size) / 2) + 1e-30
        )
        expected = near @ np.linspace(0, 1, len(sites)) / near.sum(axis=1)
        distance = cdist(candidates, self.cube).min(axis=1)
        chosen = []
        for _ in range(count):
            chosen.append(
                candidates[np.argmin(expected - 1.5 * distance / (distance.max() + 1e-30) + (distance == 0))]
            )
            distance = np.minimum(distance, cdist(candidates, chosen[-1][None])[:, 0])
        return np.array(chosen)
