"""An interpolating frequency sweep, which verifies a design with few solves of the user's own model.

Verification asks for ever finer frequencies. The first solve covers all the frequencies of its frequency
plan, with an even grid over each band. A quintic spline through every second sample is then compared with the
samples in between, which estimates the interpolation error. Later requests are interpolated wherever that
error is within the tolerance or is only solver noise. Elsewhere, as at a narrow resonance, the model is
solved again.
"""

from collections.abc import Callable

import numpy as np

from ....forward.core.batch import FrequencyPlan
from ....forward.core.spec import Array, Floats
from .plausibility import plausibility_warnings
from .solve_cache import CachedSolve, MergedCurves, Outputs, SolveCache

# Halving the step divides a quintic spline's error by 64. To be safe, only a quarter of that is assumed.
_DEGREE, _ERROR_RATIO = 5, 16
# A median error below this fraction of a curve's peak (at least 1 for a complex curve) may be solver noise.
_MAX_NOISE = 0.01
# Among a few hundred samples, noise stays below this multiple of its median.
_NOISE_PEAK_RATIO = 8
# The spline may be used this many grid steps past a band's ends, for the finite differences of a group delay.
_EXTRAPOLATION_STEPS = 0.25


class _SampledBand:
    """A design's curves on one band's even grid, with an estimate of where they can be interpolated.

    `trusted` flags the grid intervals in which all the `checked` curves may be interpolated. `smooth` names
    the curves for which a spline is used; the others are noisy or not finite.
    """

    def __init__(self, grid: Floats, values: Outputs, checked: list[str], tolerance: float) -> None:
        self.grid = grid
        self._extrapolation = _EXTRAPOLATION_STEPS * (grid[1] - grid[0])
        self.smooth = {name for name, curve in values.items() if np.isfinite(curve).all()}
        self.trusted = np.full(len(grid) - 1, self.smooth.issuperset(checked))
        halved = _Splines(grid[::2], {name: values[name][::2] for name in self.smooth & set(checked)})
        for name, predicted in halved(grid[1::2]).items():
            curve = values[name]
            errors = _prediction_errors(predicted, curve)
            median_error, size = np.median(errors), np.abs(curve).max(initial=0.0)
            allowed = _ERROR_RATIO * tolerance * size
            if median_error < _MAX_NOISE * (max(size, 1.0) if np.iscomplexobj(curve) else size):
                allowed = max(allowed, _NOISE_PEAK_RATIO * median_error)
                # If straight lines do about as well, the error is mostly noise, which a spline would magnify.
                if np.median(_prediction_errors((curve[:-1:2] + curve[2::2]) / 2, curve)) < 2 * median_error:
                    self.smooth.remove(name)
            # A large error also discredits its two neighbours. Each error stands for two intervals.
            rough = np.convolve(errors > allowed, np.ones(3), "same") > 0
            self.trusted &= ~np.repeat(rough, 2)
        self._splines = _Splines(grid, {name: values[name] for name in self.smooth})

    def covers(self, frequency: Floats) -> Array:
        """Flag the frequencies that lie in a trusted interval."""
        inside = (frequency >= self.grid[0] - self._extrapolation) & (
            frequency <= self.grid[-1] + self._extrapolation
        )
        return inside & self.trusted[np.clip(np.searchsorted(self.grid, frequency), 1, len(self.trusted)) - 1]

    def interpolate(self, frequency: Floats, curves: MergedCurves) -> Outputs:
        """Every curve at these frequencies."""
        values = self._splines(frequency)
        # A noisy curve is interpolated linearly through every solved point. Leaving a point out would make
        # it look like a spike, which verification would then try to resolve.
        grid = curves.frequency
        left = np.clip(np.searchsorted(grid, frequency), 1, len(grid) - 1) - 1
        fraction = (frequency - grid[left]) / np.diff(grid)[left]
        for name in curves.values.keys() - self.smooth:
            curve = curves.values[name]
            step = curve[left + 1] - curve[left]
            values[name] = curve[left] + fraction.reshape(-1, *[1] * (curve.ndim - 1)) * step
        return values


def _prediction_errors(predicted: Array, curve: Array) -> Floats:
    """Return the absolute error with which each odd-numbered sample of `curve` was predicted."""
    return np.abs(predicted - curve[1::2]).reshape(len(predicted), -1).max(axis=1, initial=0.0)


class _Splines:
    """The splines of many curves on one grid. They are fitted together, since N ports have N² curves."""

    def __init__(self, grid: Floats, curves: Outputs) -> None:
        from scipy.interpolate import make_interp_spline

        self._curves = curves
        columns = [curve.reshape(len(grid), -1) for curve in curves.values()]
        self._ends = np.cumsum([each.shape[1] for each in columns])
        self._spline = make_interp_spline(grid, np.hstack(columns), _DEGREE) if self._ends.any() else None

    def __call__(self, frequency: Floats) -> Outputs:
        stacked = self._spline(frequency) if self._spline else np.empty((len(frequency), 0))
        values = {}
        for (name, curve), end in zip(self._curves.items(), self._ends, strict=True):
            found = stacked[:, end - curve[0].size : end].reshape(len(frequency), *curve.shape[1:])
            values[name] = found if np.iscomplexobj(curve) else found.real
        return values


class InterpolatingSweep:
    """Serves the requests made in verifying one design.

    `outputs_for_goals` names those of the model's outputs that the goals read. Only they decide where the
    spline is accurate enough.
    """

    def __init__(
        self,
        design: str,
        plan: FrequencyPlan,
        cache: SolveCache,
        outputs_for_goals: Callable[[Outputs], list[str]],
    ) -> None:
        self.design, self.plan, self.cache, self._outputs_for_goals = design, plan, cache, outputs_for_goals
        self._bands: list[_SampledBand] = []
        self._checked_solves = 0
        self._warnings: list[str] = []

    def warnings(self) -> list[str]:
        """The plausibility warnings of the solves so far. They take an SVD at each frequency, so are kept."""
        solves = self.cache.solves_of(self.design)
        if len(solves) != self._checked_solves:
            self._checked_solves, self._warnings = len(solves), plausibility_warnings(solves)
        return self._warnings

    def get(
        self, frequency: Floats, measures: frozenset[str], run: Callable[[Floats], CachedSolve]
    ) -> CachedSolve:
        """Return the outputs at `frequency`. `run` solves the model where no spline can be trusted."""
        earlier = self.cache.solves_of(self.design)
        # A measure that is not a curve may be the model's own reduction over exactly these frequencies.
        if not measures & self.plan.curves or any(solve.serves(frequency) for solve in earlier):
            return self.cache.get(self.design, frequency, run)
        curves = MergedCurves([solve for solve in earlier if solve.own_grid is None])
        missing = np.setdiff1d(frequency, curves.frequency)
        for band in self._bands:
            missing = missing[~band.covers(missing)]
        if len(missing):
            planned = np.setdiff1d(np.concatenate([self.plan.points, *self.plan.bands]), curves.frequency)
            latest = self.cache.get(self.design, np.union1d(missing, planned), run)
            if latest.asked is None or latest.own_grid is not None:
                # The model ignores the requested frequencies, so asking for more would gain nothing.
                return latest
            curves = MergedCurves(self.cache.solves_of(self.design))
            self._bands = self._bands or [self._sample_band(grid, curves) for grid in self.plan.bands]
        return CachedSolve(self.design, frequency, curves.other_outputs | self._values_at(frequency, curves))

    def _sample_band(self, grid: Floats, curves: MergedCurves) -> _SampledBand:
        rows = np.searchsorted(curves.frequency, grid)
        values = {name: curve[rows] for name, curve in curves.values.items()}
        return _SampledBand(grid, values, self._outputs_for_goals(values), self.plan.tolerance)

    def _values_at(self, frequency: Floats, curves: MergedCurves) -> Outputs:
        """Take the solved value at each frequency that has one, and interpolate at the others."""
        rows = np.minimum(np.searchsorted(curves.frequency, frequency), len(curves.frequency) - 1)
        values = {name: curve[rows] for name, curve in curves.values.items()}
        unsolved = curves.frequency[rows] != frequency
        for band in self._bands:
            if (inside := unsolved & band.covers(frequency)).any():
                interpolated = band.interpolate(frequency[inside], curves)
                for name, curve in values.items():
                    curve[inside] = interpolated[name]
                unsolved &= ~inside
        return values
