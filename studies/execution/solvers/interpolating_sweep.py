"""Answers a verdict's many questions about one design from as few solves of the user's model as will do.

The first solve takes every frequency that the verdict foresees. Between those a spline stands in wherever
it proves accurate, and the model is asked again only where it does not, as at a narrow resonance.
"""

from collections.abc import Callable

import numpy as np

from ....forward.core.batch import FrequencyPlan
from ....forward.core.spec import Array, Floats
from .solve_cache import CachedSolve, Curves, Outputs, SolveCache

# Halving the step of a quintic spline gains 64; a quarter of that is counted on.
_DEGREE, _GAIN = 5, 16
# Roughness all along a band is noise if it is below this share of a curve, or of a full wave.
_LOUDEST_NOISE = 0.01
# Among a few hundred samples, noise stays within this many times its median.
_SPIKE = 8
# In steps beyond a band's ends, where a group delay takes its differences.
_OVERHANG = 0.25


class _Band:
    """Curves on an even grid. `trusted` flags the intervals in which they may be interpolated."""

    def __init__(self, grid: Floats, values: Outputs, judged: list[str], tolerance: float) -> None:
        self.grid, self.values = grid, values
        self._overhang = _OVERHANG * (grid[1] - grid[0])
        self.smooth = {name for name, curve in values.items() if np.isfinite(curve).all()}
        self.trusted = np.full(len(grid) - 1, self.smooth.issuperset(judged))
        for name in self.smooth & set(judged):
            curve = values[name]
            missed = _misses(_spline(grid[::2], curve[::2], grid[1::2]), curve)
            usual, size = np.median(missed), np.abs(curve).max(initial=0.0)
            allowed = _GAIN * tolerance * size
            if usual < _LOUDEST_NOISE * max(size, np.iscomplexobj(curve)):
                allowed = max(allowed, _SPIKE * usual)
                # Where chords do about as well, the curve is mostly noise, which a spline would magnify.
                if np.median(_misses((curve[:-1:2] + curve[2::2]) / 2, curve)) < 2 * usual:
                    self.smooth.remove(name)
            rough = np.convolve(missed > allowed, np.ones(3), "same") > 0
            self.trusted &= ~np.repeat(rough, 2)

    def covers(self, frequency: Floats) -> Array:
        inside = (frequency >= self.grid[0] - self._overhang) & (frequency <= self.grid[-1] + self._overhang)
        return inside & self.trusted[np.clip(np.searchsorted(self.grid, frequency), 1, len(self.trusted)) - 1]

    def between(self, name: str, frequency: Floats, curves: Curves) -> Array:
        if name in self.smooth:
            return _spline(self.grid, self.values[name], frequency)
        # Through every solved point, so that noise leaves no spike for a verdict to chase.
        grid, curve = curves.frequency, curves.values[name]
        left = np.clip(np.searchsorted(grid, frequency), 1, len(grid) - 1) - 1
        share = (frequency - grid[left]) / np.diff(grid)[left]
        return curve[left] + share.reshape(-1, *[1] * (curve.ndim - 1)) * (curve[left + 1] - curve[left])


def _misses(predicted: Array, curve: Array) -> Floats:
    """How far every second sample lies from its prediction."""
    return np.abs(predicted - curve[1::2]).reshape(len(predicted), -1).max(axis=1, initial=0.0)


def _spline(grid: Floats, values: Array, frequency: Floats) -> Array:
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(grid, values, _DEGREE)(frequency)


class InterpolatingSweep:
    """`sources` gives the outputs from which the goals' measures are read."""

    def __init__(
        self,
        design: str,
        outlook: FrequencyPlan,
        answers: SolveCache,
        sources: Callable[[Outputs], list[str]],
    ) -> None:
        self.design, self.outlook, self.answers, self._sources = design, outlook, answers, sources
        self._bands: list[_Band] | None = None

    def answer(
        self, frequency: Floats, measures: frozenset[str], solve: Callable[[Floats], CachedSolve]
    ) -> CachedSolve:
        def asked(points: Floats) -> CachedSolve:
            return self.answers.get(self.design, points, solve)

        earlier = self.answers.of(self.design)
        # A measure that is no curve may be the model's own reduction over just these frequencies.
        if not measures & self.outlook.curves or any(answer.serves(frequency) for answer in earlier):
            return asked(frequency)
        curves = Curves([answer for answer in earlier if answer.own_grid is None])
        missing = np.setdiff1d(frequency, curves.frequency)
        for band in self._bands or ():
            missing = missing[~band.covers(missing)]
        if len(missing):
            foreseen = np.concatenate([self.outlook.points, *self.outlook.bands])
            latest = asked(np.union1d(missing, np.setdiff1d(foreseen, curves.frequency)))
            if latest.asked is None or latest.own_grid is not None:
                return latest
            curves = Curves(self.answers.of(self.design))
            if self._bands is None:
                self._bands = [self._band(grid, curves) for grid in self.outlook.bands]
        return CachedSolve(self.design, frequency, curves.rest | self._values(curves, frequency))

    def _band(self, grid: Floats, curves: Curves) -> _Band:
        rows = np.searchsorted(curves.frequency, grid)
        values = {name: curve[rows] for name, curve in curves.values.items()}
        return _Band(grid, values, self._sources(values), self.outlook.tolerance)

    def _values(self, curves: Curves, frequency: Floats) -> Outputs:
        rows = np.minimum(np.searchsorted(curves.frequency, frequency), len(curves.frequency) - 1)
        values = {name: curve[rows] for name, curve in curves.values.items()}
        between = curves.frequency[rows] != frequency
        for band in self._bands or ():
            if (inside := between & band.covers(frequency)).any():
                for name, curve in values.items():
                    curve[inside] = band.between(name, frequency[inside], curves)
                between &= ~inside
        return values
