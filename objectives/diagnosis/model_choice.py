"""Chooses the simplest model that explains a measured sweep.

That is the design's topology alone if it leaves only noise. Otherwise dispersion is allowed too, and then
stray couplings: weak ones that the design lacks.
"""

from dataclasses import replace

import numpy as np

from ...forward.core.spec import Floats
from ...forward.coupled.extraction import Extraction, extract, rotate_towards, with_signs_of
from ...forward.coupled.matrix_fit import Samples, fit_model
from ...forward.coupled.topology import fold

# A smaller residual is the rounding of a file's digits, or a solver's own error.
_NEGLIGIBLE = 1e-6
# A fit that leaves noise is complete within this factor of the rational fit, which has more parameters.
_AT_FLOOR = 1.02
# A few more parameters lower χ² by this much in fewer than one in a thousand sweeps of pure noise.
_SIGNIFICANT_GAIN = 20.0
# One model is much better than another if it leaves less than this share of the residual: half the variance.
MUCH_BETTER = 0.7
# Couplings outside the topology count as strays up to this root sum of squares. A main coupling is about 0.6.
_MAX_STRAYS = 0.08
# A good calibration and a right model leave a few thousandths. This much, unless it is noise, is a poor fit.
POOR_RESIDUAL = 0.02


def is_noise(found: Extraction) -> bool:
    """Whether the misfit is white noise: its neighbouring samples are uncorrelated, within 4 sigma."""
    misfit = found.misfit
    correlation = np.vdot(misfit[:-1], misfit[1:]).real
    return found.residual < _NEGLIGIBLE or correlation < 4 * found.residual**2 * np.sqrt(misfit.size / 2)


def is_ideal(found: Extraction) -> bool:
    """Whether the rational fit leaves only noise, so that any smooth misfit is the matrix's own fault."""
    # A fourth difference removes what is smooth, and multiplies the variance of white noise by 70.
    noise = np.sqrt(np.mean(np.abs(np.diff(found.misfit, 4, axis=0)) ** 2) / 70)
    return found.floor < max(_AT_FLOOR * noise, _NEGLIGIBLE)


def strays_of(found: Extraction) -> Floats:
    """The matrix's entries outside its topology, on and above the diagonal."""
    return np.triu(found.model.matrix * ~found.model.free)


def best_fit(samples: Samples, design: Floats) -> tuple[Extraction, Extraction | None]:
    """The fit of the simplest model that explains the sweep, and any better one of another topology."""
    found = extract(samples, design, restarts=0)
    if not _is_complete(found):
        found = _better(found, extract(samples, design, is_dispersive=True, restarts=0))
    if _is_complete(found):
        return found, None
    general = _any_topology(samples, design)
    if is_ideal(found) or _clearly_beats(general, found) or found.residual > POOR_RESIDUAL:
        # The fit may have ended in a wrong minimum.
        found = _better(found, extract(samples, design, is_dispersive=found.model.is_dispersive))
    if not _clearly_beats(general, found):
        return found, None
    with_strays = _nearest_to_topology(general, design, found)
    if np.linalg.norm(strays_of(with_strays)) < _MAX_STRAYS:
        return with_strays, None
    return found, general


def _is_complete(found: Extraction) -> bool:
    """Whether no other matrix can fit the sweep any better."""
    return found.residual < _NEGLIGIBLE or (is_noise(found) and found.residual < _AT_FLOOR * found.floor)


def _gain(richer: Extraction, found: Extraction) -> float:
    """The fall in χ² from `found` to the `richer` fit."""
    residual = max(richer.residual, _NEGLIGIBLE)
    return 2 * found.misfit.size * ((found.residual / residual) ** 2 - 1)


def _better(found: Extraction, other: Extraction) -> Extraction:
    return other if _gain(other, found) > _SIGNIFICANT_GAIN else found


def _clearly_beats(general: Extraction, found: Extraction) -> bool:
    """χ² decides if the general fit leaves only noise. Any parameter takes up some of a smooth misfit."""
    if is_noise(general):
        return _gain(general, found) > _SIGNIFICANT_GAIN + 2 * len(found.model.matrix)
    return general.residual < MUCH_BETTER * found.residual


def _any_topology(samples: Samples, design: Floats) -> Extraction:
    """The fit with every entry of the folded form, which can give any response of this order."""
    rows, columns = np.indices(design.shape)
    is_folded = (np.abs(rows - columns) <= 1) | np.isin(rows + columns, [len(design) - 1, len(design)])
    is_folded[[0, -1], [0, -1]] = False
    return extract(samples, fold(design)[0], is_folded, is_dispersive=True, restarts=0)


def _nearest_to_topology(general: Extraction, design: Floats, found: Extraction) -> Extraction:
    """The rotation of the `general` fit that has the weakest couplings outside the topology of `found`."""
    unfold, free = fold(design)[1], found.model.free
    matrix = rotate_towards(unfold @ general.model.matrix @ unfold.T, design, free)
    # Unfolding may reverse the load's sign, which the feeds must then take back.
    feeds = general.model.feeds.copy()
    feeds[1, 1] += np.pi * (unfold[-1, -1] < 0)
    model = with_signs_of(design, replace(general.model, matrix=matrix, free=free, feeds=feeds))
    return replace(general, model=fit_model(general.samples, model), twins=found.twins)


def dispersive_fit(samples: Samples, design: Floats, expected: float) -> Extraction:
    """The dispersive fit of the design's topology. `expected` is the residual of the model's own error."""
    found = extract(samples, design, is_dispersive=True, restarts=0)
    if is_noise(found) or MUCH_BETTER * found.residual < np.hypot(expected, found.floor):
        return found
    return extract(samples, design, is_dispersive=True)


def with_dispersion(found: Extraction) -> Extraction:
    """The fit with dispersion allowed, for comparison with another sweep that needs it."""
    return replace(found, model=fit_model(found.samples, replace(found.model, is_dispersive=True)))
