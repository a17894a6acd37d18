"""A fast model of the S-parameters of designs near a nominal one, for Monte Carlo yield and for tuning.

`junction_chain` gives each design's S as numerators and a denominator, at a few Chebyshev nodes in each
segment of the band. Those four are interpolated in frequency, and then divided. A resonance is a zero of the
denominator, so it keeps its place and its width however narrow it is.
"""

from collections.abc import Callable
from math import log10
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from ..core.batch import Batch, Request, Solution
from ..core.errors import DeviceError, SolverError
from ..core.spec import Array, Complexes, Floats
from ..network.load import Load, load_reflection
from .discretisation import discretise
from .junction_chain import JunctionChain
from .scaled_design import ScaledDesign

if TYPE_CHECKING:
    from .junctions import Designs

# The series in frequency are this accurate in S, which is below the noise of a full solve. The search for
# narrow resonances is then as keen on the model as on the solver.
_SERIES_TOLERANCE = 1e-7
# The nodes on which a segment is tried, and how often it may be halved. Halving never helps at the cutoff of
# a mode that the obstacles excite.
_TRIAL_NODES, _MAX_HALVINGS = 33, 5
# The share of the accuracy asked of S that the last terms of one junction's polynomial may have. Those terms
# are kept, so its error is smaller still. The cavities magnify that error some tens of times.
_JUNCTION_SHARE = 0.1
# The mesh and the modes on offer are this much finer, so that the error of leaving out a mode shows.
_SPARE_DIGITS = 0.6
# The modes in a gap are cut off at the first of these amplitudes that keeps the accuracy.
_MODE_AMPLITUDES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 0.0)
# The designs on which the errors are estimated, besides those with the least gaps, and the frequencies for
# each node.
_PROBED_DESIGNS, _PROBES_PER_NODE = 8, 8
# If more than this share of the designs would need a full solve, the model saves too little.
_MAX_UNCOVERED = 0.002
# A check solves the same designs at several sets of frequencies, so this many keep their fractions.
_CACHED_DESIGNS = 4096
_NUMERATORS = {"s11": 0, "s21": 1, "s12": 1, "s22": 2}


def _to_series(count: int) -> Array:
    """The matrix that takes a row of values at `count` Chebyshev nodes to their series' coefficients."""
    return np.linalg.inv(chebvander(chebpts2(count), count - 1).T)


class _Segments:
    """Piecewise Chebyshev interpolation between `edges`, with `counts` nodes in each segment."""

    def __init__(self, edges: Floats, counts: list[int]) -> None:
        self.edges, self._starts = edges, np.cumsum([0, *counts])
        self._to_series = [_to_series(count) for count in counts]
        ends = zip(edges, edges[1:], counts, strict=False)
        self.nodes = np.concatenate([low + (high - low) * (chebpts2(n) + 1) / 2 for low, high, n in ends])

    def weights(self, frequency: Floats) -> Complexes:
        """The matrix (nodes, frequencies) that interpolates from the nodes to the ascending `frequency`."""
        cuts = [0, *np.searchsorted(frequency, self.edges[1:-1]), len(frequency)]
        weights = np.zeros((len(self.nodes), len(frequency)), dtype=complex)
        for n, to_series in enumerate(self._to_series):
            rows, columns = slice(*self._starts[n : n + 2]), slice(*cuts[n : n + 2])
            x = 2 * (frequency[columns] - self.edges[n]) / (self.edges[n + 1] - self.edges[n]) - 1
            if len(x):
                weights[rows, columns] = to_series @ chebvander(x, len(to_series) - 1).T
        return weights


def _choose_segments(fractions: Callable[[Floats], Complexes], band: tuple[float, float]) -> _Segments:
    """Halve the band until series of one design's `fractions` converge, and keep only the nodes needed."""
    positions, pending, counts = chebpts2(_TRIAL_NODES), [band], {}
    dense = chebvander(chebpts2(_PROBES_PER_NODE * _TRIAL_NODES), _TRIAL_NODES - 1).T
    for _ in range(_MAX_HALVINGS + 1):
        nodes = np.concatenate([low + (high - low) * (positions + 1) / 2 for low, high in pending])
        all_series = fractions(nodes).reshape(4, len(pending), _TRIAL_NODES) @ _to_series(_TRIAL_NODES)
        halves = []
        for (low, high), series in zip(pending, all_series.swapaxes(0, 1), strict=True):
            # S21 needs relative accuracy, since a limit may lie 100 dB down.
            sizes = np.full(4, np.abs(series[3] @ dense).min())
            sizes[1] = min(sizes[1], np.abs(series[1]).max()) or sizes[1]
            is_needed = ~(np.abs(series) <= _SERIES_TOLERANCE * sizes[:, None]).all(axis=0)
            if is_needed[-3:].any():
                halves += [(low, (low + high) / 2), ((low + high) / 2, high)]
            else:
                counts[low] = int(np.flatnonzero(is_needed).max()) + 2
        if not (pending := halves):
            return _Segments(np.array([*sorted(counts), band[1]]), [counts[low] for low in sorted(counts)])
    raise SolverError("the response is not smooth in this band")


class ChainModel:
    """Models the designs of `batch`, and those between them, at the frequencies in `band`.

    `batch.device` is the nominal design, and `accuracy` is the error in S to aim at. `error_estimate` is the
    largest change of S, on a few designs, that comes of the modes left out, of the polynomials' last terms
    and of a coarser mesh. Raises SolverError or DeviceError where the method does not apply.
    """

    def __init__(self, batch: "Designs", band: tuple[float, float], accuracy: float) -> None:
        design, tolerance = batch.device, _JUNCTION_SHARE * accuracy
        scaled, k_max = ScaledDesign(design), band[1] / design.guide.cutoff
        if band[0] * batch.column("guide.a").min() <= design.guide.cutoff * design.guide.a:
            raise SolverError("the band reaches the guide's cutoff")
        has_offsets = any(values.any() for path, values in batch.values.items() if path.endswith(".offset"))
        digits = _SPARE_DIGITS - log10(tolerance)
        discretisation = discretise(scaled.bodies, digits, k_max, scaled.skin, has_offsets=has_offsets)

        def nominal_fractions(frequency: Floats) -> Complexes:
            chain = JunctionChain(Batch(design), discretisation, frequency, np.inf)
            return chain.fractions(Batch(design), chain.mode_counts)

        self._segments = _choose_segments(nominal_fractions, band)
        self._chain = chain = JunctionChain(batch, discretisation, self._segments.nodes, tolerance)
        is_covered = chain.covers(batch)
        if is_covered.mean() < 1 - _MAX_UNCOVERED:
            raise SolverError("the obstacles come too close to each other")
        covered = batch.take(np.flatnonzero(is_covered))
        rows = np.union1d(chain.gaps(covered).argmin(axis=1), np.arange(min(_PROBED_DESIGNS, covered.size)))
        self._choose_modes(covered.take(rows.astype(int)), accuracy)
        self._paths = _float_paths(design)
        self._cache: dict[bytes, Complexes | None] = {}

    def _choose_modes(self, probes: "Designs", accuracy: float) -> None:
        """Keep as few modes as give the accuracy on these designs, and estimate the model's error."""
        chain, nodes = self._chain, self._segments.nodes
        frequency = np.interp(np.arange(0, len(nodes), 1 / _PROBES_PER_NODE), np.arange(len(nodes)), nodes)

        def waves(mode_counts: Array, is_crude: bool = False) -> Complexes:
            fractions = chain.fractions(probes, mode_counts, is_crude) @ self._segments.weights(frequency)
            return fractions[:3] / fractions[3]

        exact = waves(chain.mode_counts)
        for amplitude in _MODE_AMPLITUDES:
            self._mode_counts = chain.modes_above(amplitude)
            fewer = waves(self._mode_counts)
            if np.abs(fewer - exact).max() <= accuracy:
                break
        errors = np.abs(fewer - exact) + np.abs(waves(self._mode_counts, is_crude=True) - fewer)
        self.error_estimate = float(errors.max()) + _SERIES_TOLERANCE
        if not np.isfinite(self.error_estimate):
            raise DeviceError("the model is not finite")

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_cache": {}}

    def seconds(self, points: int) -> float:
        """The rough time for one design of a large batch, by a formula fitted to timings on one core."""
        return 2e-8 * len(self._segments.nodes) * float((8 + self._mode_counts**3).sum() + 8) + 1e-7 * points

    def covers(self, frequency: Floats) -> bool:
        low, *_, high = self._segments.edges
        return bool(len(frequency) and low <= frequency[0] and frequency[-1] <= high)

    def solve(self, batch: "Designs", request: Request) -> tuple[Solution, Array]:
        """Solve for the S-parameters. Also returns the rows that the model does not cover, which hold NaN."""
        fractions, uncovered = self._cached_fractions(batch)
        device, frequency = batch.device, request.frequency
        with np.errstate(invalid="ignore"):
            weights = self._segments.weights(frequency)
            inverse = 1 / (fractions[3] @ weights)

            def wave(name: str) -> Complexes:
                return (fractions[_NUMERATORS[name]] @ weights) * inverse

            values = {name: wave(name) for name in sorted(request.measures)}
            if isinstance(device.load, Load) and device.load.eps_r is None:
                load = load_reflection(batch, frequency)
                values["s11"] = wave("s11") + wave("s21") ** 2 * load / (1 - wave("s22") * load)
        # The model's error varies smoothly with frequency, so only that of the series counts as noise.
        return Solution(values, error_estimate=np.full(batch.size, _SERIES_TOLERANCE)), uncovered

    def _cached_fractions(self, batch: "Designs") -> tuple[Complexes, Array]:
        sizes = np.empty((batch.size, len(self._paths)))
        for column, path in enumerate(self._paths):
            sizes[:, column] = batch.column(path)
        keys = [row.tobytes() for row in sizes]
        if len(self._cache) > _CACHED_DESIGNS:
            self._cache = {}
        if new := [row for row, key in enumerate(keys) if key not in self._cache]:
            self._cache |= dict.fromkeys(keys[row] for row in new)
            rows = np.array(new)[self._chain.covers(batch.take(np.array(new)))]
            if len(rows):
                solved = self._chain.fractions(batch.take(rows), self._mode_counts).swapaxes(0, 1)
                self._cache |= {keys[row]: each for row, each in zip(rows.tolist(), solved, strict=True)}
        found, unknown = [self._cache[key] for key in keys], np.full((4, len(self._segments.nodes)), np.nan)
        fractions = np.array([unknown if each is None else each for each in found], dtype=complex)
        return fractions.swapaxes(0, 1), np.flatnonzero([each is None for each in found])


def _float_paths(design: object, prefix: str = "") -> list[str]:
    """The dotted paths of all the numbers in a description."""
    if isinstance(design, float):
        return [prefix[:-1]]
    parts = dict(enumerate(design)) if isinstance(design, tuple) else getattr(design, "__dict__", {})
    return [path for name, part in parts.items() for path in _float_paths(part, f"{prefix}{name}.")]
