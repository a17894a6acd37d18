"""Finds the largest amplitude of a modal sum, Σ φ_m(x)·(forward + backward wave), over spans of the guide.

A solution of the Helmholtz equation has no maximum that is much narrower than its wavelength. A grid
therefore shows every maximum that could be the highest, and Newton's method then climbs each of them. Lengths
are scaled as in `bodies`.
"""

from math import ceil, pi
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter

from ..core.spec import Array, Complexes, Floats
from .field_sources import GuideWaves
from .guide_modes import mode_shapes

# The grid's steps, in radians of the wave. Points across the guide cost little, since they share the waves.
_STEP_ALONG, _STEP_ACROSS = 0.6, 0.15
# The grid misses a maximum by under 5%, and a short sum errs by a few percent beside metal. A maximum below
# this share of the highest one cannot overtake it.
_CONTENDING = 0.85
# The grid takes the same taper over fewer modes: at least this many orders per unit of wavenumber, and at
# least a quarter of them all, which still resolves the narrowest opening.
_GRID_ORDERS, _MAX_THINNING = 12, 4
_MAX_NEWTON_STEPS = 20
# Newton's method stops when its next step would raise |E|² by less than this fraction.
_NEGLIGIBLE_GAIN = 1e-13
# The envelope of several propagating modes is sampled at this many points across the guide, to 1e-6 for TE20.
_ENVELOPE_POINTS = 2049


class Maxima(NamedTuple):
    """Local maxima of |E| at (x, z). `rows` holds the index of each one's wavenumber.

    With the `weights`, of shape (2, maxima, modes), the `value` is Σ weights·waves, as for a `Probe`.
    """

    rows: Array
    value: Floats
    x: Floats
    z: Floats
    weights: Complexes

    @classmethod
    def joined(cls, *parts: "Maxima") -> "Maxima":
        *columns, weights = zip(*parts, strict=True)
        rows, value, x, z = map(np.concatenate, columns)
        return cls(rows, value, x, z, np.concatenate(weights, axis=1))

    def take(self, index: Array) -> "Maxima":
        return Maxima(
            self.rows[index], self.value[index], self.x[index], self.z[index], self.weights[:, index]
        )

    def highest(self) -> "Maxima":
        """The highest maximum at each wavenumber."""
        order = np.lexsort((-self.value, self.rows))
        return self.take(order[np.unique(self.rows[order], return_index=True)[1]])

    def contending(self) -> "Maxima":
        """The maxima that a more accurate sum could show to be the highest."""
        return self.take(self.value >= _CONTENDING * self.highest().value[self.rows])


def grid_size(spans: Floats, wavenumber: float) -> int:
    """About how many points `local_maxima` samples at each wavenumber."""
    return ceil((np.ptp(spans) * wavenumber / _STEP_ALONG + spans.size) * pi * wavenumber / _STEP_ACROSS)


def local_maxima(waves: GuideWaves, taper: Floats, spans: Floats, wavenumber: float) -> Maxima:
    """The maxima within the `spans` of z that could be the highest, at each of the waves' wavenumbers.

    `taper` multiplies the modes, and `wavenumber` is the largest in any material.
    """
    modes, step = waves.modes, _STEP_ALONG / wavenumber
    half = ceil(pi / 2 * wavenumber / _STEP_ACROSS)
    x = pi / 2 / half * np.arange(1, half + 1 if modes.centred else 2 * half)
    planes = [np.linspace(low, high, ceil((high - low) / step) + 1) for low, high in spans]
    thinning = np.clip(modes.orders[-1] // ceil(_GRID_ORDERS * wavenumber), 1, _MAX_THINNING)
    rough = taper[::thinning]
    shapes, rows = (rough * mode_shapes(modes.orders[: len(rough)], x)).T, np.arange(len(modes.k))[:, None]
    grids = [np.abs(waves.at(rows, z, len(rough)).sum(axis=0) @ shapes) for z in planes]
    is_maximum = np.concatenate([grid == maximum_filter(grid, (1, 3, 3)) for grid in grids], axis=1)
    grid = np.concatenate(grids, axis=1)
    row, plane, column = np.nonzero(is_maximum & (grid >= _CONTENDING * grid.max(axis=(1, 2), keepdims=True)))
    bounds = np.repeat(spans, list(map(len, planes)), axis=0)[plane]
    points = np.column_stack([x[column], np.concatenate(planes)[plane]])
    x, z = _climb(waves, taper, row, points, bounds, step).T
    shapes = taper * mode_shapes(modes.orders, x)
    field = (waves.at(row, z) * shapes).sum(axis=(0, 2))
    weights = shapes * np.exp(-1j * np.angle(field))[:, None]
    return Maxima(row, np.abs(field), x, z, np.array([weights, weights]))


def envelope_maxima(waves: GuideWaves, z: float) -> Maxima:
    """The crest of the standing wave in an endless feed, from the waves on its plane `z`.

    Somewhere along the feed, all the propagating waves add in phase.
    """
    modes, rows = waves.modes, np.arange(len(waves.modes.k))
    propagating, planes = modes.orders < modes.k[:, None], np.full(len(rows), z)
    amplitudes, count = waves.at(rows, planes) * propagating, propagating.sum(axis=1).max(initial=1)
    x = np.linspace(pi / 2, 0, _ENVELOPE_POINTS if count > 1 else 1)
    shapes = np.abs(mode_shapes(modes.orders, x))
    crests = np.abs(amplitudes[..., :count]).sum(axis=0) @ shapes[:, :count].T
    best = crests.argmax(axis=1)
    weights = shapes[best] * propagating * np.exp(-1j * np.angle(amplitudes))
    return Maxima(rows, crests[rows, best], x[best], planes, weights)


def _climb(
    waves: GuideWaves, taper: Floats, rows: Array, points: Floats, bounds: Floats, max_step: float
) -> Floats:
    """Move each point (x, z) uphill to a maximum of |E|², with z between its `bounds`."""
    best, heights, active = points.copy(), np.zeros(len(points)), np.arange(len(points))
    for _ in range(_MAX_NEWTON_STEPS):
        height, gradient, hessian = _intensity(waves, taper, rows[active], points)
        has_risen = height >= heights[active]
        best[active[has_risen]], heights[active[has_risen]] = points[has_risen], height[has_risen]
        low, high = bounds[active].T
        is_held = np.where(gradient[:, 1] > 0, points[:, 1] >= high, points[:, 1] <= low)
        gradient[is_held, 1] = hessian[is_held, 0, 1] = hessian[is_held, 1, 0] = 0
        # The size of each curvature is used, so that a step on a ridge or a saddle still goes uphill.
        curvatures, axes = np.linalg.eigh(hessian)
        slopes = np.einsum("pi,pij->pj", gradient, axes)
        steps = slopes / (np.maximum(np.abs(curvatures), np.abs(slopes) / max_step) + 1e-300)
        ahead = points + np.einsum("pij,pj->pi", axes, steps)
        points = np.where(has_risen[:, None], ahead, (points + best[active]) / 2)
        points[:, 1] = np.clip(points[:, 1], low, high)
        goes_on = ~has_risen | ((slopes * steps).sum(axis=1) > _NEGLIGIBLE_GAIN * height)
        active, points = active[goes_on], points[goes_on]
        if not len(active):
            break
    return best


def _intensity(
    waves: GuideWaves, taper: Floats, rows: Array, points: Floats
) -> tuple[Floats, Floats, Floats]:
    """|E|²/2 at each point, with its gradient and its Hessian by x and z."""
    orders, gamma = waves.modes.orders, waves.modes.gamma[rows]
    forward, backward = taper * waves.at(rows, points[:, 1])
    along, slope = forward + backward, gamma * (backward - forward)
    sine, cosine = np.sin(points[:, :1] * orders), orders * np.cos(points[:, :1] * orders)
    field = (along * sine).sum(axis=1)
    first = np.einsum("ipm->pi", np.array([along * cosine, slope * sine]))
    mixed = slope * cosine
    second = np.einsum(
        "ijpm->pij", np.array([[-(orders**2) * along * sine, mixed], [mixed, gamma**2 * along * sine]])
    )
    hessian = first.conj()[:, :, None] * first[:, None] + field.conj()[:, None, None] * second
    return np.abs(field) ** 2 / 2, (field.conj()[:, None] * first).real, hessian.real
