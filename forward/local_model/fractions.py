"""The S-parameters of a reciprocal two-port as fractions, whose parts are interpolated in frequency.

The denominator is the determinant of the circuit's equations, and the numerators are S11, S21 and S22 times
that. None of the four has a pole, so a few Chebyshev nodes give them over a whole band. A resonance is a zero
of the denominator, and keeps its place and its width however narrow it is. The series are in √f, in which
the skin effect is smooth down to 0 Hz.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import sqrt
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from ..core.batch import Batch
from ..core.errors import SolverError
from ..core.spec import Array, Complexes, Floats

SERIES_TOLERANCE = 3e-7
"""The series' error in S. It is below a full solve's noise, so the search for resonances stays as keen."""

# The nodes on which a segment is tried, and how often it may be halved. Halving never helps at a branch
# point, such as the cutoff of a mode.
_TRIAL_NODES, _MAX_HALVINGS = 33, 5
# Errors are sought at this many frequencies for each node.
_DENSITY = 8
# The error is estimated on this many designs.
_PROBED_DESIGNS = 8


class Fractions(ABC):
    """A device's fast way to the fractions of many designs, at fixed frequencies."""

    further_measures: frozenset[str] = frozenset()
    """The measures over frequency, besides S, that `further` gives."""

    @abstractmethod
    def covers(self, batch: Batch[Any]) -> Array:
        """Flag the designs that lie within the ranges for which this was fitted."""

    @abstractmethod
    def solve(self, batch: Batch[Any], is_crude: bool = False) -> Complexes:
        """The three numerators and then the denominator, as (4, designs, frequencies).

        The numerators of further waves may follow. A crude result is less accurate by a known step, so that
        its difference estimates the error.
        """

    @abstractmethod
    def seconds(self) -> float:
        """The rough time for one design at one frequency, from a formula."""

    def further(self, batch: Batch[Any], frequency: Floats, waves: Complexes) -> dict[str, Array]:
        """The `further_measures`. `waves` are the fractions at these frequencies, over their denominator."""
        return {}

    def calibrate(self, batch: Batch[Any], segments: "Segments", accuracy: float) -> float:
        """Return the estimated error in S on these designs. A subclass may also choose its orders here."""
        probes = batch.take(np.arange(min(batch.size, _PROBED_DESIGNS)))
        fine, crude = (segments.dense_waves(self.solve(probes, is_crude)) for is_crude in (False, True))
        return float(np.abs(fine - crude).max())


def fractions_of(s: Complexes, determinant: Complexes, designs: int) -> Complexes:
    """The fractions from S as (designs × frequencies, port, port), and the determinant of its equations."""
    waves = np.array([s[:, 0, 0], s[:, 1, 0], s[:, 1, 1], np.ones(len(s))])
    return (waves * determinant).reshape(4, designs, -1)


def _to_series(count: int) -> Array:
    """The matrix that takes a row of values at `count` Chebyshev nodes to their series' coefficients."""
    return np.linalg.inv(chebvander(chebpts2(count), count - 1).T)


def _nodes(low: float, high: float, count: int) -> Floats:
    """The frequencies of the Chebyshev nodes between two values of √f."""
    return (low + (high - low) * (chebpts2(count) + 1) / 2) ** 2


class Segments:
    """Piecewise Chebyshev interpolation in √f between `edges`, with `counts` nodes in each segment."""

    def __init__(self, edges: Floats, counts: list[int]) -> None:
        self.edges, self._starts = edges, np.cumsum([0, *counts])
        self._to_series = [_to_series(count) for count in counts]
        ends = zip(edges, edges[1:], counts, strict=False)
        self.nodes = np.concatenate([_nodes(*each) for each in ends])

    def covers(self, frequency: Floats) -> bool:
        return (
            bool(len(frequency))
            and self.edges[0] <= sqrt(frequency[0]) <= sqrt(frequency[-1]) <= self.edges[-1]
        )

    def weights(self, frequency: Floats) -> Complexes:
        """The matrix (nodes, frequencies) that interpolates from the nodes to the ascending `frequency`."""
        root = np.sqrt(frequency)
        cuts = [0, *np.searchsorted(root, self.edges[1:-1]), len(frequency)]
        weights = np.zeros((len(self.nodes), len(frequency)), dtype=complex)
        for n, to_series in enumerate(self._to_series):
            rows, columns = slice(*self._starts[n : n + 2]), slice(*cuts[n : n + 2])
            x = 2 * (root[columns] - self.edges[n]) / (self.edges[n + 1] - self.edges[n]) - 1
            if len(x):
                weights[rows, columns] = to_series @ chebvander(x, len(to_series) - 1).T
        return weights

    def dense_waves(self, fractions: Complexes) -> Complexes:
        """S11, S21 and S22 on a grid that is dense enough to show their largest error."""
        index = np.arange(len(self.nodes))
        values = fractions[:4] @ self.weights(
            np.interp(np.arange(0, len(index), 1 / _DENSITY), index, self.nodes)
        )
        return values[:3] / values[3]


def choose_segments(fractions: Callable[[Floats], Complexes], band: tuple[float, float]) -> Segments:
    """Halve the band until series of one design's `fractions` converge, and keep only the nodes needed."""
    pending, counts = [(sqrt(band[0]), sqrt(band[1]))], {}
    dense = chebvander(chebpts2(_DENSITY * _TRIAL_NODES), _TRIAL_NODES - 1).T
    for _ in range(_MAX_HALVINGS + 1):
        nodes = np.concatenate([_nodes(low, high, _TRIAL_NODES) for low, high in pending])
        all_series = fractions(nodes)[:4].reshape(4, len(pending), _TRIAL_NODES) @ _to_series(_TRIAL_NODES)
        halves = []
        for (low, high), series in zip(pending, all_series.swapaxes(0, 1), strict=True):
            # S21 needs relative accuracy, since a limit may lie 100 dB down.
            sizes = np.full(4, np.abs(series[3] @ dense).min())
            sizes[1] = min(sizes[1], np.abs(series[1]).max()) or sizes[1]
            is_needed = ~(np.abs(series) <= SERIES_TOLERANCE * sizes[:, None]).all(axis=0)
            if is_needed[-3:].any():
                halves += [(low, (low + high) / 2), ((low + high) / 2, high)]
            else:
                counts[low] = int(np.flatnonzero(is_needed).max(initial=1)) + 1
        if not (pending := halves):
            return Segments(
                np.array([*sorted(counts), sqrt(band[1])]), [counts[low] for low in sorted(counts)]
            )
    raise SolverError("the response is not smooth in this band")
