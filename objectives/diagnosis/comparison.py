"""Compares a sweep's matrix with the design's, or with an earlier sweep's, and lists what is off."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...forward.core.errors import SolverError
from ...forward.core.spec import Floats
from ...forward.coupled import CouplingMatrix
from ...forward.coupled.extraction import Extraction
from ...forward.coupled.parameters import coupling_coefficient, external_q, resonator_frequencies
from ...forward.obstacles import WaveguideObstacles
from .designed_filter import DesignedFilter
from .dimensions import DimensionError, dimension_errors
from .model_choice import strays_of, with_dispersion
from .sweep_fit import SweepFit

Status = Literal["diagnosed", "uncertain", "poor_fit"]
# An entry is off if it differs by this many standard errors, and by enough to show in a return loss of 30 dB.
SIGNIFICANT, _NOTICEABLE = 3.0, 2e-3


@dataclass(frozen=True)
class ResonatorShift:
    """The tuning of one resonator."""

    number: int
    """Its place, counted from 1 at port 1."""
    frequency: float
    """The frequency in Hz at which it would ring alone, as measured."""
    shift: float
    """That less the designed or the earlier frequency, in Hz. Above 0 the resonator is high."""
    standard_error: float
    """The standard error of `shift`, in Hz."""


@dataclass(frozen=True)
class CouplingError:
    """One coupling of the design, as an entry of the normalised matrix."""

    between: tuple[int, int]
    """Its two nodes. Node 0 is the source, and the last is the load."""
    measured: float
    """The entry, a pure number."""
    deviation: float
    """That less the designed entry, or less the earlier one."""
    standard_error: float
    """The standard error of `deviation`."""
    k: float | None
    """The measured coupling coefficient, or None for a port."""
    external_q: float | None
    """The measured external Q, or None between two resonators."""


@dataclass(frozen=True)
class Comparison:
    """What differs between a built filter and its design, or between two sweeps of it."""

    status: Status
    """It is "uncertain" if `warnings` doubt some figures. With "poor_fit", the figures mean nothing."""
    resonators: list[ResonatorShift]
    """Each resonator's frequency and shift in Hz, from port 1 on."""
    couplings: list[CouplingError]
    """All of the design's couplings, from port 1 on."""
    off: list[tuple[int, int]]
    """The entries (row, column) of the matrix that differ beyond doubt, the largest difference first."""
    dimensions: Mapping[str, DimensionError]
    """A waveguide filter's errors in metres, by path. Positions are counted from the first obstacle."""
    unloaded_q: float | None
    """The measured unloaded Q, or None if the sweep shows no loss."""
    reference_q: float | None
    """The design's unloaded Q, or the earlier sweep's."""
    residual: float
    """The rms of the complex difference between the measured and the fitted S."""
    centre: float
    """The frequency to which the matrices are normalised, in Hz."""
    bandwidth: float
    """The bandwidth to which they are normalised, in Hz."""
    matrix: Floats
    """The normalised coupling matrix, as measured."""
    reference_matrix: Floats
    """The same as designed, or as measured earlier."""
    twins: list[Floats]
    """Other matrices that fit the sweep as well as `matrix` does."""
    warnings: list[str]
    """Reasons to doubt the figures."""


def alike(fit: SweepFit, other: SweepFit) -> SweepFit:
    """The fit with as rich a model as the `other` has, so that the models' errors cancel between them."""
    if other.measured.model.is_dispersive and not fit.measured.model.is_dispersive:
        return replace(fit, measured=with_dispersion(fit.measured))
    return fit


def compare(fit: SweepFit, earlier: SweepFit | None = None) -> Comparison:
    """Compare a sweep with the design, or with an `earlier` one."""
    design, found = fit.design, fit.measured
    matrix, errors, strays = fit.unwarped(found.model.matrix), found.standard_errors(), strays_of(found)
    reference, reference_q = fit.designed_matrix, _designed_q(fit)
    if earlier:
        reference, reference_q = earlier.unwarped(earlier.measured.model.matrix), _measured_q(earlier)
        errors = np.hypot(errors, earlier.measured.standard_errors())
        strays = strays - strays_of(earlier.measured)
    # A rotation that moves the strays elsewhere changes the other entries by about as much as they are.
    errors = np.hypot(errors, np.linalg.norm(strays))
    status, warnings = _verdict(fit, earlier)
    dimensions, off = {}, []
    if status != "poor_fit":
        off = _off(found, np.abs(matrix - reference), errors)
        try:
            dimensions = _dimension_changes(fit, earlier)
        except SolverError as error:
            warnings.append(f"the dimensions' errors are not given: {error}")
    entries = [(int(row), int(column)) for row, column in zip(*found.model.entries, strict=True)]
    return Comparison(
        status=status,
        resonators=_resonators(design, matrix, reference, errors),
        couplings=[_coupling(design, at, matrix, reference, errors) for at in entries if at[0] != at[1]],
        off=off,
        dimensions=dimensions,
        unloaded_q=_measured_q(fit),
        reference_q=reference_q,
        residual=found.residual,
        centre=design.centre,
        bandwidth=design.bandwidth,
        matrix=matrix,
        reference_matrix=reference,
        twins=[fit.unwarped(twin) for twin in found.twins],
        warnings=warnings,
    )


def _verdict(fit: SweepFit, earlier: SweepFit | None) -> tuple[Status, list[str]]:
    """The status, and the warnings."""
    fits = {"": fit, "in the earlier sweep, ": earlier} if earlier else {"": fit}
    if faults := [f"poor fit: {which}{fault}" for which, each in fits.items() if (fault := each.fault())]:
        return "poor_fit", faults
    doubts = [which + doubt for which, each in fits.items() for doubt in each.doubts()]
    warnings = [*doubts, *fit.warnings]
    if count := len(fit.measured.twins):
        warnings.append(
            f"{count + 1} matrices fit alike, with the transmission zeros exchanged between the sections. No "
            "sweep can tell them apart; this is the one nearest the design"
        )
    return "uncertain" if doubts else "diagnosed", warnings


def _off(found: Extraction, change: Floats, errors: Floats) -> list[tuple[int, int]]:
    is_off = np.triu(found.model.free) & (change > np.maximum(SIGNIFICANT * errors, _NOTICEABLE))
    return sorted(
        ((int(row), int(column)) for row, column in np.argwhere(is_off)), key=lambda at: -change[at]
    )


def _measured_q(fit: SweepFit) -> float | None:
    return fit.design.centre / (fit.design.bandwidth * fit.loss) if fit.is_lossy else None


def _designed_q(fit: SweepFit) -> float | None:
    if fit.designed:
        return _measured_q(replace(fit, measured=fit.designed))
    assert isinstance(fit.design.device, CouplingMatrix)
    return fit.design.device.unloaded_q


def _resonators(
    design: DesignedFilter, matrix: Floats, reference: Floats, errors: Floats
) -> list[ResonatorShift]:
    measured, before, moved = (
        resonator_frequencies(each, design.centre, design.bandwidth).tolist()
        for each in (matrix, reference, matrix - errors)
    )
    rows = enumerate(zip(measured, before, moved, strict=True), start=1)
    return [ResonatorShift(number, now, now - then, high - now) for number, (now, then, high) in rows]


def _coupling(
    design: DesignedFilter, at: tuple[int, int], matrix: Floats, reference: Floats, errors: Floats
) -> CouplingError:
    entry, band = float(matrix[at]), (design.centre, design.bandwidth)
    ports = (at[0] == 0) + (at[1] == design.order + 1)
    k = coupling_coefficient(entry, *band) if ports == 0 else None
    q = external_q(entry, *band) if ports == 1 and entry else None
    return CouplingError(at, entry, entry - float(reference[at]), float(errors[at]), k, q)


def _dimension_changes(fit: SweepFit, earlier: SweepFit | None) -> dict[str, DimensionError]:
    device = fit.design.device
    if not isinstance(device, WaveguideObstacles) or fit.designed is None:
        return {}
    now = dimension_errors(device, fit.frequency, fit.designed, fit.measured, fit.is_lossy)
    if earlier is None:
        return now
    return {
        path: DimensionError(
            now[path].deviation - then.deviation,
            float(np.hypot(now[path].standard_error, then.standard_error)),
        )
        for path, then in _dimension_changes(earlier, None).items()
    }
