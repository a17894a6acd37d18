"""Chooses the order and the zeros of a coupling matrix for a mask, and centres the filter with its loss.

A design is a generalised Chebyshev filter. Its zeros start where `zeros` places them without loss. They, the
ripple and the band's edges then move to where the smallest margin to any limit is largest.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le

from ...forward.core.spec import Floats, Spec
from ...forward.coupled import CouplingMatrix
from ...forward.coupled.chebyshev import magnitudes, transversal
from ...forward.coupled.response import lowpass_frequency
from ...forward.coupled.topology import cascade, cascade_sections, fold
from ..goals.measures import FORMS, TINY
from ..parsing.frequencies import band_grid
from .mask import MAX_START_RIPPLE, Mask, MaskBand
from .zeros import (
    MAX_ORDER,
    USUAL_ZEROS,
    centre_and_bandwidth,
    lowest_order,
    maximise_margin,
    most_zeros,
    placements,
    stop_frequencies,
    zero_bounds,
)

# The samples of each passband for each resonator, and those of each stop band.
_PASS_SAMPLES, _STOP_SAMPLES = 10, 60
# The ripple may fall this many nepers below the mask's, and each edge may move out by this many bandwidths.
_MOST_SPARE_RIPPLE, _MOST_WIDENING = 2.3, 1.0
# A Chebyshev filter that misses by this margin, about 0.4 dB, may be met once every coupling is free.
_NEARLY_MET = -0.05
# A filter must improve the margin by this much to be worth its further resonator or zero.
_GAIN = 0.01
# After the first filter that meets the mask, this many more are offered for the study's other limits.
_SPARE_DESIGNS = 3
# Symmetric zeros need no diagonal couplings, and a target needs room at the band's edges. Either is worth
# all but this share of the margin.
_MARGIN_KEPT = 0.5
# The room that a target may get at each edge, in bandwidths.
_GUARD_BANDS = (0.02, 0.01, 0.005)
# A smaller entry is the rounding error of a coupling that the topology does not have.
_ABSENT = 1e-9


class MatrixRequest(Spec):
    """The `synthesize` section of a `coupling_matrix`.

    order: the number of resonators. By default, the lowest that meets the mask.
    zeros: the number of finite transmission zeros. By default, the fewest at that order.
    topology: "folded", or "cascade" for a chain of triplets and quadruplets.
    """

    order: Annotated[int, Ge(1), Le(MAX_ORDER)] | None = None
    zeros: Annotated[int, Ge(0), Le(MAX_ORDER - 2)] | None = None
    topology: Literal["folded", "cascade"] = "folded"

    def counts(self, order: int) -> range:
        """The numbers of zeros to try at an order. It is empty if the order is too low for `zeros`."""
        most = most_zeros(order, self.topology)
        if self.zeros is None:
            return range(min(most, USUAL_ZEROS) + 1)
        return range(self.zeros, min(most, self.zeros) + 1)


@dataclass(frozen=True)
class Design:
    """A generalised Chebyshev filter.

    edges: those of the equal-ripple band, in Hz.
    epsilon: the ripple factor.
    zeros: the finite zeros, as values of z in ascending order.
    margin: the least margin to the mask, which is minus the worst `Limit.normalised_violation`.
    """

    order: int
    edges: tuple[float, float]
    epsilon: float
    zeros: tuple[float, ...]
    margin: float = -math.inf

    @property
    def band(self) -> tuple[float, float]:
        """The centre and the bandwidth, in Hz."""
        return math.sqrt(self.edges[0] * self.edges[1]), self.edges[1] - self.edges[0]

    def matrix(self, topology: str) -> Floats:
        """The symmetric coupling matrix, with exactly 0 for each entry that is absent."""
        zeros = [(zero + 1 / zero) / 2 for zero in self.zeros]
        matrix = transversal(self.order, 10 * math.log10(1 + self.epsilon**-2), zeros)
        if topology == "cascade":
            is_symmetric = self.zeros == tuple(-zero for zero in reversed(self.zeros))
            matrix = cascade(matrix, cascade_sections(self.order, zeros, in_pairs=is_symmetric))
        else:
            matrix = fold(matrix)[0]
        matrix = (matrix + matrix.T) / 2
        return np.where(np.abs(matrix) < _ABSENT, 0.0, matrix)


def band_frequencies(mask: Mask, band: MaskBand, order: int) -> Floats:
    """Frequencies in Hz that resolve the ripples or the lobes of a filter in one band of its mask."""
    if band.is_stop:
        return stop_frequencies(mask, band, _STOP_SAMPLES)
    grid = band_grid(*mask.edges, _PASS_SAMPLES * order)[0]
    return np.unique(np.clip(grid, band.low, band.high))


class _Centring:
    """Centres the filters of one order on a mask. Each edge is at least `guard` bandwidths outside it."""

    def __init__(self, mask: Mask, order: int, unloaded_q: float | None, guard: float = 0.0) -> None:
        self.mask, self.order, self.unloaded_q, self.guard = mask, order, unloaded_q, guard
        self.bands = (*mask.passes, *mask.stops)
        grids = [band_frequencies(mask, band, order) for band in self.bands]
        self.frequency, self.cuts = np.concatenate(grids), np.cumsum([len(grid) for grid in grids])[:-1]

    def margins(self, design: Design) -> Floats:
        centre, bandwidth = design.band
        s11, s21 = magnitudes(
            np.array([*design.zeros, *np.zeros(self.order - len(design.zeros))]),
            design.epsilon,
            lowpass_frequency(self.frequency, centre, bandwidth),
            centre / (bandwidth * self.unloaded_q) if self.unloaded_q else 0.0,
        )
        violations = []
        for band, *waves in zip(self.bands, np.split(s11, self.cuts), np.split(s21, self.cuts), strict=True):
            measure = band.goal.measure
            wave = np.clip(waves[0] if measure.is_reflection else waves[1], TINY, 1 - 1e-12)
            violations.append(band.goal.normalised_violation(FORMS[measure.form].of(wave))[0])
        return -np.concatenate(violations)

    def centred(self, zeros: Floats, is_symmetric: bool) -> Design:
        """The centred filter, from these zeros. If `is_symmetric`, each also stands for its mirror."""
        (low, high), mask = self.mask.edges, self.mask

        def design(x: Floats) -> Design:
            """x holds ln ε, how far each edge lies outside the passband, and the zeros."""
            edges = low * (low / high) ** float(x[1]), high * (high / low) ** float(x[2])
            placed = np.concatenate([x[3:], -x[3:]]) if is_symmetric else x[3:]
            return Design(self.order, edges, math.exp(x[0]), tuple(np.sort(placed).tolist()))

        def margins(x: Floats) -> Floats:
            return self.margins(design(x))

        def jacobian(x: Floats) -> Floats:
            here, step = margins(x), 1e-7
            return np.column_stack([(margins(x + move) - here) / step for move in step * np.eye(len(x))])

        ripple = math.log(mask.ripple_factor)
        start = np.array([min(ripple, math.log(MAX_START_RIPPLE)), self.guard, self.guard, *zeros])
        # An edge may move inwards too, since the ripple's level is reached a little outside it.
        inmost = self.guard or -0.25
        bounds = [(start[0] - _MOST_SPARE_RIPPLE, ripple + 1), *[(inmost, _MOST_WIDENING)] * 2]
        # A wider band brings the stop bands nearer, so the zeros need room beyond their lossless bounds.
        bounds += [(a, (b + 1) / 2) if a > 0 else ((a - 1) / 2, b) for a, b in zero_bounds(mask, zeros)]
        found = design(maximise_margin(margins, jacobian, start, bounds, 1e-4))
        return replace(found, margin=float(self.margins(found).min()))


@lru_cache(maxsize=256)
def centred_design(
    mask: Mask, order: int, count: int, unloaded_q: float | None, guard: float = 0.0
) -> Design:
    """The centred filter of this order and number of zeros. Its zeros are symmetric if that costs little."""
    centring, zeros = (
        _Centring(mask, order, unloaded_q, guard),
        np.array(placements(mask, order, count)[0].zeros),
    )
    design = centring.centred(zeros, is_symmetric=False)
    if count and 2 * np.sum(zeros < 0) == count and design.margin > 0:
        symmetric = centring.centred((zeros - zeros[::-1])[count // 2 :] / 2, is_symmetric=True)
        if symmetric.margin >= _MARGIN_KEPT * design.margin:
            return symmetric
    return design


def _candidates(
    mask: Mask, request: MatrixRequest, unloaded_q: float | None
) -> Iterator[list[tuple[int, int]]]:
    """For each order, lowest first, the (order, zeros) that come near the mask without loss."""
    centre, bandwidth = centre_and_bandwidth(mask)
    loss = centre / (bandwidth * unloaded_q) if unloaded_q else 0.0

    def slack(order: int) -> float:
        """Dissipation adds to the return loss and to the rejection, by up to about N·g nepers each."""
        return -2 * _NEARLY_MET + 2 * order * loss

    def counts(order: int) -> range:
        return request.counts(order) if mask.stops else range(1)

    possible = [order for order in range(1, MAX_ORDER + 1) if counts(order)]
    if request.order:
        orders = [request.order]
    else:
        lowest = lowest_order(mask, lambda order: max(counts(order), default=0), slack)
        orders = [order for order in possible if order >= min(lowest, MAX_ORDER)]
    for order in orders:
        near = [count for count in counts(order) if placements(mask, order, count)[0].margin >= -slack(order)]
        yield [(order, count) for count in near or counts(order)[-1:]]


def designs_to_try(mask: Mask, request: MatrixRequest, unloaded_q: float | None) -> list[Design]:
    """The filters that meet the mask or nearly do, by order and then by zeros. Each beats all before it.

    If none comes near, the list holds only the closest.
    """
    designs: list[Design] = []
    for candidates in _candidates(mask, request, unloaded_q):
        before = len(designs)
        for order, count in candidates:
            design = centred_design(mask, order, count, unloaded_q)
            is_first_met = design.margin >= 0 and all(each.margin < 0 for each in designs)
            if not designs or is_first_met or design.margin > designs[-1].margin + _GAIN:
                designs.append(design)
            if sum(each.margin >= 0 for each in designs) > _SPARE_DESIGNS:
                break
        if len(designs) == before or sum(each.margin >= 0 for each in designs) > _SPARE_DESIGNS:
            break
    return [design for design in designs if design.margin >= _NEARLY_MET] or designs[-1:]


def target_filter(mask: Mask, request: MatrixRequest, unloaded_q: float | None = None) -> CouplingMatrix:
    """The filter at which to aim a real part: the simplest that meets the mask, or else the closest.

    Its band is a little wider than the passband, as far as the margin allows, since a real part's edges are
    never exactly in place.
    """
    designs = designs_to_try(mask, request, unloaded_q)
    design = next((each for each in designs if each.margin >= 0), designs[-1])
    if design.margin > 0:
        wider = (centred_design(mask, design.order, len(design.zeros), unloaded_q, g) for g in _GUARD_BANDS)
        design = next((each for each in wider if each.margin >= _MARGIN_KEPT * design.margin), design)
    (centre, bandwidth), matrix = design.band, design.matrix(request.topology).tolist()
    return CouplingMatrix(centre=centre, bandwidth=bandwidth, matrix=matrix, unloaded_q=unloaded_q)
