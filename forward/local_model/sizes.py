"""The box in which the sizes of a batch of designs lie, and a polynomial in those sizes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.batch import Batch
from ..core.device import check_gap
from ..core.spec import Array, Complexes, Floats
from .sparse_grid import interpolate, newton_basis

# A polynomial may be used this far beyond the range of its samples, where its error has barely grown.
_EXTRAPOLATION = 1.1
# Beyond this many solves, a polynomial of the whole device would take longer to fit than it saves.
_MAX_SAMPLES = 800


def float_paths(description: object, prefix: str = "") -> list[str]:
    """The dotted paths of all the floats in a description."""
    if isinstance(description, float):
        return [prefix[:-1]]
    parts = getattr(description, "__dict__", {})
    if isinstance(description, tuple):
        parts = dict(enumerate(description))
    return [path for name, part in parts.items() for path in float_paths(part, f"{prefix}{name}.")]


def sizes_at(batch: Batch[Any], paths: Sequence[str]) -> Floats:
    """The values of these fields, as (designs, paths)."""
    sizes = np.empty((batch.size, len(paths)))
    for column, path in enumerate(paths):
        sizes[:, column] = batch.column(path)
    return sizes


class SizeBox:
    """The ranges over which some sizes vary about their nominal values `centre`, scaled to [−1, 1].

    Sizes that move together, as those of a mirrored pair of posts may, share one coordinate.
    """

    def __init__(self, centre: Floats, sizes: Floats) -> None:
        self.centre, deviations = centre, sizes - centre
        self._rounding = 1e-11 * np.abs(centre) + 1e-13
        reach = np.abs(deviations).max(axis=0)
        deviations[:, reach <= self._rounding] = 0.0
        self.free: list[int] = []
        for column in np.flatnonzero(reach > self._rounding).tolist():
            earlier, own = deviations[:, self.free] / reach[self.free], deviations[:, column] / reach[column]
            if np.abs(own - earlier @ np.linalg.lstsq(earlier, own)[0]).max() > 1e-7:
                self.free.append(column)
        # Rounding the ranges up lets the two halves of a symmetric filter share their polynomials.
        self.half_widths = 2 ** (np.ceil(4 * np.log2(reach[self.free])) / 4)
        self.directions = np.linalg.lstsq(deviations[:, self.free] / self.half_widths, deviations)[0]

    def coordinates(self, sizes: Floats) -> Floats:
        return (sizes - self.centre)[:, self.free] / self.half_widths

    def sizes(self, coordinates: Floats) -> Floats:
        return self.centre + coordinates @ self.directions

    def contains(self, sizes: Floats) -> Array:
        coordinates = self.coordinates(sizes)
        slack = self._rounding + 1e-6 * np.abs(self.directions).sum(axis=0)
        is_in_span = (np.abs(self.sizes(coordinates) - sizes) <= slack).all(axis=1)
        return is_in_span & (np.abs(coordinates) <= _EXTRAPOLATION).all(axis=1)

    def lowest(self) -> Floats:
        return self.centre - np.abs(self.directions).sum(axis=0)

    def key(self) -> tuple[str, ...]:
        """Equal for boxes that are the same but for rounding."""
        is_moved = np.abs(self.directions) > self._rounding
        return tuple(f"{x:.9g}" for x in (*self.centre, *np.where(is_moved, self.directions, 0.0).flat))


class SizePolynomial:
    """An array that `solve` gives for one design, as a polynomial in the fields at `paths`.

    It covers the designs of `batch`. `tolerance` broadcasts to the array's shape. Raises SolverError if it
    cannot be reached, and DeviceError if parts overlap somewhere in the box.
    """

    def __init__(
        self,
        batch: Batch[Any],
        paths: Sequence[str],
        solve: Callable[[Any], Complexes],
        tolerance: Floats | float,
    ) -> None:
        self._paths = paths
        self._box = SizeBox(sizes_at(Batch(batch.device), paths)[0], sizes_at(batch, paths))

        def solve_at(coordinates: Floats) -> Complexes:
            design = batch.device.replaced(
                dict(zip(paths, self._box.sizes(coordinates).tolist(), strict=True))
            )
            for gap in design.gaps(Batch(design)):
                check_gap(replace(gap, least=0.0))
            return solve(design)

        self._fitted = interpolate(solve_at, len(self._box.free), tolerance, _MAX_SAMPLES)
        self._crude_terms = self._fitted.without_last_terms()

    def covers(self, batch: Batch[Any]) -> Array:
        return self._box.contains(sizes_at(batch, self._paths))

    def __call__(self, batch: Batch[Any], is_crude: bool) -> Complexes:
        """The array for each design, along a new first axis. A crude one lacks the last terms."""
        terms = self._crude_terms if is_crude else self._fitted.surpluses
        basis = newton_basis(self._fitted.degrees, self._box.coordinates(sizes_at(batch, self._paths)))
        return (basis @ terms.reshape(len(terms), -1).view(float)).view(complex).reshape(-1, *terms.shape[1:])
