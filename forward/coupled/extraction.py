"""Extracts the coupling matrix of a filter from a sweep of its S parameters, through unknown feed lines.

A rational fit gives a matrix with the right response, however far the filter is detuned. That is rotated into
the design's topology, and refined by least squares. The design also decides the signs, and the choice among
matrices with the same response.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.errors import SolverError
from ..core.spec import Array, Complexes, Floats
from .matrix_fit import EXACT, FilterModel, Samples, covariance, fit_model
from .rational_fit import PASSES, RationalFit, fit_rational, outer_phases
from .response import lowpass_frequency
from .topology import fold, main_line_signs, twins

# The rational fit and the trial of starts use at most this many samples. The last fit uses them all.
_SEARCH_SAMPLES = 300
# A smaller entry of the design is rounding error, and no coupling.
_NO_COUPLING = 1e-6
# No further start is tried once the residual is within this factor of the rational fit's.
_AT_FLOOR = 1.03
# Twins fit alike if they differ by less than this in χ², and are distinct if an entry differs by this much.
_ALIKE_CHI_SQUARED, _DISTINCT = 24.0, 0.02
# If the rational fit leaves more than this, the feeds may be long guides, whose phase is far from linear.
_CURVED = 3e-3
# The twins of a fit with a larger residual are not worth their time.
_HOPELESS = 0.05
# Added to the feeds, this reverses the sign of S21.
_HALF_TURN = np.array([[0, 0], [0, np.pi], [0, 0], [0, 0]])


@dataclass(frozen=True)
class Extraction:
    """What `extract` finds.

    model: the matrix, the loss and the feeds.
    samples: the sweep. `model.response(samples)` is the fitted S.
    floor: the `residual` of a rational fit of this order, which no matrix can beat by much.
    twins: other matrices of the same topology that fit as well, but lie further from the design.
    """

    model: FilterModel
    samples: Samples
    floor: float
    twins: tuple[Floats, ...] = ()

    @cached_property
    def misfit(self) -> Complexes:
        """The sweep less the fitted S."""
        return self.samples.s - self.model.response(self.samples)

    @property
    def residual(self) -> float:
        """The rms of the complex `misfit`."""
        return float(np.sqrt(np.mean(np.abs(self.misfit) ** 2)))

    @cached_property
    def _spreads(self) -> Floats:
        return np.sqrt(covariance(self.model.jacobian(self.samples), self.misfit).diagonal())

    def standard_errors(self) -> Floats:
        """The standard error of each entry of the matrix."""
        rows, columns = self.model.entries
        errors = np.zeros(self.model.matrix.shape)
        errors[rows, columns] = errors[columns, rows] = self._spreads[: len(rows)]
        return errors

    def loss_error(self) -> float:
        """The standard error of the loss g."""
        return float(self._spreads[len(self.model.entries[0])])


def samples_of(frequency: Floats, s: Complexes, centre: float, bandwidth: float) -> Samples:
    """A sweep at rising frequencies in Hz. `s` has the columns S11, S21 and, if it is known, S22."""
    x = (frequency - centre) / (bandwidth / 2)
    return Samples(x, lowpass_frequency(frequency, centre, bandwidth), x**2, s)


def topology_of(design: Floats) -> Array:
    """True for the design's couplings, and for every resonator's own entry."""
    return (np.abs(design) > _NO_COUPLING) | np.diag([False, *[True] * (len(design) - 2), False])


def fewest_samples(order: int) -> int:
    """The number of frequencies that an extraction needs: twice the unknowns of its largest linear fit."""
    return 2 * (order + 6)


def extract(
    samples: Samples,
    design: Floats,
    free: Array | None = None,
    *,
    is_dispersive: bool = False,
    restarts: int = 12,
) -> Extraction:
    """The matrix that fits the samples best. The same input always gives the same result.

    design: the matrix that the filter should have.
    free: true for the entries that may be other than 0. The default is `topology_of(design)`.
    is_dispersive: whether the couplings and the feeds' delays may vary with frequency, as in waveguide.
    restarts: how many shaken starts to try, if the first ones stay above the rational fit's residual.

    Judge the result by its `residual`. Raises SolverError if the samples give no matrix at all.
    """
    if len(samples.x) < (needed := fewest_samples(len(design) - 2)):
        raise SolverError(f"a matrix of this order needs {needed} frequencies or more")
    free = topology_of(design) if free is None else free
    few = samples.thinned(_SEARCH_SAMPLES)
    try:
        with np.errstate(all="ignore"):
            rational, bends = _rational_start(few, design, is_dispersive)
            loss = np.clip(-np.median(rational.matrices[0].diagonal()[1:-1].imag), 1e-4, 0.3)
            feeds = np.array([np.zeros(2), rational.phases, rational.delays, bends])
            blank = FilterModel(design, free, float(np.nan_to_num(loss)), feeds, is_dispersive=is_dispersive)
            best = _search(few, blank, rational, restarts)
            model, *others = _alike(samples, fit_model(samples, best), design)
    except np.linalg.LinAlgError:
        raise SolverError("the sweep shows no resonances from which a matrix follows") from None
    distinct = [each.matrix for each in others if np.abs(each.matrix - model.matrix).max() > _DISTINCT]
    return Extraction(model, samples, rational.residual, tuple(distinct))


def _rational_start(samples: Samples, design: Floats, is_dispersive: bool) -> tuple[RationalFit, Floats]:
    """The rational fit, and the multiple of `samples.curve` in each feed's phase that it assumed."""
    straight = fit_rational(samples.x, samples.w, samples.s, design)
    if is_dispersive and straight.residual > _CURVED:
        bends = outer_phases(np.c_[samples.x, samples.curve], samples.w, samples.s)[1]
        bare = samples.s * np.exp(1j * np.outer(samples.curve, PASSES[: samples.s.shape[1]] @ bends))
        if (curved := fit_rational(samples.x, samples.w, bare, design)).residual < straight.residual:
            return curved, bends
    return straight, np.zeros(2)


def _search(samples: Samples, blank: FilterModel, rational: RationalFit, restarts: int) -> FilterModel:
    """The best fit from the rational matrices, from the design that `blank` holds, and from restarts."""
    design, fits = blank.matrix, list[tuple[float, FilterModel]]()

    def starts() -> Iterator[Floats]:
        unfold = fold(design)[1]
        for matrix in rational.matrices:
            if np.isfinite(matrix).all():
                yield rotate_towards(unfold @ matrix.real @ unfold.T, design, blank.free)
        yield design
        # The resonators near the ports are seen best. So a restart keeps those, and shakes the others.
        generator, nodes = np.random.default_rng(0), np.arange(len(design))
        for count in range(restarts):
            is_deep = np.minimum(nodes, nodes[::-1]) > 1 + count % max(len(design) // 2 - 2, 1)
            kept = np.where(is_deep[:, None] | is_deep, design, fits[0][1].matrix)
            yield kept + np.diag(is_deep * generator.normal(0, 0.5, len(design)))

    for start in starts():
        model = _refined(samples, replace(blank, matrix=start), design)
        model = _alike(samples, model, design)[0]
        fits.append((model.residual(samples), model))
        fits.sort(key=lambda fit: fit[0])
        if fits[0][0] < max(_AT_FLOOR * rational.residual, EXACT):
            break
    return fits[0][1]


def _refined(samples: Samples, start: FilterModel, design: Floats) -> FilterModel:
    """The fit from `start`, with the design's signs on its main line."""
    start = replace(start, matrix=start.matrix * start.free)
    # The reflections leave the sign of S21 open, and so does a matrix, since the load's sign is arbitrary.
    if np.vdot(start.response(samples)[:, 1], samples.s[:, 1]).real < 0:
        start = replace(start, feeds=start.feeds + _HALF_TURN)
    return with_signs_of(design, fit_model(samples, start))


def with_signs_of(design: Floats, model: FilterModel) -> FilterModel:
    """The model with the same response whose main line has the design's signs."""
    signs = main_line_signs(model.matrix) * main_line_signs(design)
    feeds = model.feeds + _HALF_TURN * (signs[-1] < 0)
    return replace(model, matrix=model.matrix * np.outer(signs, signs), feeds=feeds)


def _alike(samples: Samples, model: FilterModel, design: Floats) -> list[FilterModel]:
    """Those of a model and its twins that fit best, within the noise. The one nearest the design is first."""
    if model.residual(samples) > _HOPELESS:
        return [model]
    others = twins(model.matrix, model.free)
    fits = [model, *(_refined(samples, replace(model, matrix=twin), design) for twin in others)]
    costs = np.array([max(fit.residual(samples), 10 * EXACT) ** 2 for fit in fits])
    limit = costs.min() * (1 + _ALIKE_CHI_SQUARED / (2 * samples.s.size))
    alike = [fit for fit, cost in zip(fits, costs, strict=True) if cost <= limit]
    return sorted(alike, key=lambda fit: float(np.sum((fit.matrix - design) ** 2)))


def rotate_towards(matrix: Floats, design: Floats, free: Array) -> Floats:
    """The rotation of `matrix` with the least outside the entries `free`; of several, that near `design`.

    It is found by Gauss–Newton steps on the angles. The pull of the free entries towards the design's values
    fades as the steps go on.
    """
    size = len(matrix)
    if size < 4:
        return matrix
    first, second = np.add(np.triu_indices(size - 2, 1), 1)
    generators = np.zeros((len(first), size, size))
    generators[np.arange(len(first)), first, second] = 1
    generators -= generators.transpose(0, 2, 1)
    rows, columns = np.triu_indices(size)
    for pull in np.repeat([1, 0.3, 0.1, 0.03, 0.01], 4):
        weights = np.where(free, pull, 1)[rows, columns]
        slopes = (matrix @ generators - generators @ matrix)[:, rows, columns] * weights
        angles = np.linalg.lstsq(slopes.T, (design - matrix)[rows, columns] * weights, rcond=1e-6)[0]
        half = np.tensordot(angles / max(1, 2 * np.abs(angles).max()), generators, 1) / 2
        # The Cayley transform is an exact rotation.
        rotation = np.linalg.solve(np.eye(size) - half, np.eye(size) + half)
        matrix = rotation.T @ matrix @ rotation
    return matrix
