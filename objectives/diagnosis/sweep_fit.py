"""Fits one measured sweep of a designed filter, and judges how far the fit can be trusted."""

from dataclasses import dataclass

import numpy as np

from ...forward.core.spec import Complexes, Floats
from ...forward.coupled import CouplingMatrix
from ...forward.coupled.diagram import node_names
from ...forward.coupled.extraction import Extraction
from ...forward.coupled.matrix_fit import Samples
from ..errors import StudyError
from .designed_filter import USUAL_REACH, WAVES, DesignedFilter, waves_of
from .model_choice import MUCH_BETTER, POOR_RESIDUAL, best_fit, dispersive_fit, is_ideal, is_noise, strays_of

# The fit uses the sweep within this |w|. If it is poor, the next ranges are tried: a wide-band filter is a
# matrix only near its band, and a resonator that is far off shows only far from it.
_REACHES = (USUAL_REACH, 2.0, 12.0)
# Even as noise, a residual this large leaves nothing to go by.
_DROWNED = 0.15
# An entry of the matrix with this standard error, a tenth of a half bandwidth, is not determined at all.
_UNDETERMINED = 0.1
# A resonator that is shorted, or far off, can look like one that is near but hardly coupled. So a main
# coupling below this share of the design's is not believed.
_LEAST_SHARE = 0.3
# A user is told if three standard errors exceed 0.01, which costs a 20 dB return loss about 1 dB.
_UNCERTAIN = 0.01 / 3
# The standard errors of a fit with a smooth misfit are cautious bounds, and every real sweep has one.
_UNCERTAIN_BOUND = 0.03
# A real filter's warp changes the slope of w by a few tenths at most. Only a fit gone astray reaches this.
_LEAST_SLOPE = 0.5
# A loss counts as measured if it is this many standard errors, and at least this large.
_SIGNIFICANT_LOSS, _LEAST_LOSS = 4.0, 1e-5


@dataclass(frozen=True)
class SweepFit:
    """A sweep's matrix, and the design's as it compares with that.

    designed: the fit to the solver's response over the same range, or None for a `coupling_matrix`.
    rival: a clearly better fit with strong couplings that the design lacks, if there is one.
    warnings: the solver's.
    """

    design: DesignedFilter
    measured: Extraction
    designed: Extraction | None
    rival: Extraction | None = None
    warnings: tuple[str, ...] = ()

    @property
    def designed_matrix(self) -> Floats:
        return self.designed.model.matrix if self.designed else self.design.matrix

    def _common_shift(self) -> tuple[float, float]:
        """The w by which the whole filter has moved from its design, and the warp's slope there."""
        model = self.measured.model
        warped = float(np.mean((self.designed_matrix - model.matrix).diagonal()[1:-1]))
        # The shift c solves c + warp·c² = `warped`, and the slope is 1 + 2·warp·c.
        slope = float(np.sqrt(max(1 + 4 * model.warp * warped, _LEAST_SLOPE**2)))
        return 2 * warped / (1 + slope), slope

    def unwarped(self, matrix: Floats) -> Floats:
        """A matrix of the measured model, restated with the warp centred on the filter as it was built.

        The model's warp is centred on the design's band. In a filter that has moved as a whole, as with
        another ε_r, its slope would be read as an error in every coupling.
        """
        shift, slope = self._common_shift()
        is_resonator = np.r_[0, np.ones(self.design.order), 0]
        scale = slope ** (-is_resonator / 2)
        moved = matrix + np.diag(is_resonator) * shift * (1 + slope) / 2
        return moved * np.outer(scale, scale) - np.diag(is_resonator) * shift

    @property
    def loss(self) -> float:
        """The measured g = 1/(FBW·Qu), restated as `unwarped` restates the matrix."""
        return self.measured.model.loss / self._common_shift()[1]

    @property
    def frequency(self) -> Floats:
        """The frequencies that were fitted, in Hz."""
        return self.design.frequency(self.measured.samples)

    @property
    def is_lossy(self) -> bool:
        return float(self.measured.model.loss) > max(
            _SIGNIFICANT_LOSS * self.measured.loss_error(), _LEAST_LOSS
        )

    def fault(self) -> str | None:
        """Why the fit gives no answer, or None if it gives one."""
        found, own = self.measured, self.designed.residual if self.designed else 0.0
        if own > POOR_RESIDUAL and self.design.simulated:
            return (
                f"the design's own response differs by {own:.2g} rms from any matrix of its topology; "
                "check `order` and `zeros` in `coarse`, and that the model's sweep resolves the passband"
            )
        if own > POOR_RESIDUAL:
            return (
                f"the design's own response differs by {own:.2g} rms from any chain of {self.design.order} "
                "coupled resonators; if it has cross couplings, describe it by a coupling_matrix"
            )
        advice = (
            "check that this is a calibrated sweep of this design, with port 1 at resonator 1, and that no "
            "resonator is shorted"
        )
        if found.residual > (_DROWNED if is_noise(found) else max(POOR_RESIDUAL, 3 * own)):
            return f"the best matrix misses the sweep by {found.residual:.2g} rms; {advice}"
        if self.rival and self.rival.residual < MUCH_BETTER * found.residual:
            return (
                f"the best matrix misses the sweep by {found.residual:.2g} rms, and one of another topology "
                f"by only {self.rival.residual:.2g}; the filter may have a coupling that its design lacks"
            )
        w, tuning = found.samples.w, -found.model.matrix.diagonal()
        if len(outside := np.flatnonzero((tuning < w[0] - 1) | (tuning > w[-1] + 1))):
            return f"resonator {outside[0]} would lie far outside the sweep; {advice}"
        shares = np.abs(np.diag(found.model.matrix, 1)) - _LEAST_SHARE * np.abs(
            np.diag(self.designed_matrix, 1)
        )
        if len(weak := np.flatnonzero(shares < 0)):
            name = entry_name(int(weak[0]), int(weak[0]) + 1, self.design.order)
            return (
                f"{name} would be a small part of the designed one, as beside a missing resonator; {advice}"
            )
        if (errors := found.standard_errors()).max() > _UNDETERMINED:
            return (
                f"the sweep does not determine {_least_certain(errors)}, which the resonators on either side "
                "may hide if they are far off; tune those first, or sweep with less noise"
            )
        return None

    def doubts(self) -> list[str]:
        """The reasons why an answer may be further off than 0.01 in an entry of the matrix."""
        found, doubts = self.measured, []
        errors, matrix = found.standard_errors(), found.model.matrix
        is_exact = is_noise(found) or (self.designed is None and is_ideal(found))
        if errors.max() > (_UNCERTAIN if is_exact else _UNCERTAIN_BOUND):
            remedy = "tune what is furthest off, and sweep again with more averaging"
            if not is_noise(found):
                remedy = (
                    "the fit leaves a smooth misfit, as unequal Qs or a poor calibration do, so the figures "
                    "may be off by several times that; go by the changes between sweeps, with --against"
                )
            doubts.append(
                f"the sweep fixes {_least_certain(errors)} only to ±{errors.max():.2g} in the matrix; "
                + remedy
            )
        if self.rival:
            doubts.append(
                "a very different matrix, with couplings that the design lacks, fits a little better; tune "
                "the resonators near the ports, and sweep again"
            )
        if (strays := strays_of(found)).any():
            doubts.append(
                f"the sweep shows stray couplings that the design lacks, of {np.linalg.norm(strays):.2g} in "
                "the matrix. Many matrices fit alike, with the strays in different places; this one has the "
                "weakest, and the standard errors allow for the others"
            )
        distance = np.linalg.norm(matrix - self.designed_matrix)
        if any(np.linalg.norm(twin - self.designed_matrix) < 2 * distance for twin in found.twins):
            doubts.append(
                "the design hardly decides between the matrices that fit alike; tune the resonators near "
                "the ports, and sweep again"
            )
        if np.linalg.norm(matrix[::-1, ::-1] - self.designed_matrix) < distance / 2 - errors.max():
            doubts.append(
                "the filter is much nearer its design if turned round; check that port 1 is at resonator 1"
            )
        return doubts


def entry_name(row: int, column: int, order: int) -> str:
    """What an entry of the matrix stands for, such as "resonator 3" or "coupling S–1"."""
    if row == column:
        return f"resonator {row}"
    names = node_names(order)
    return f"coupling {names[row]}–{names[column]}"


def _least_certain(errors: Floats) -> str:
    row, column = divmod(int(errors.argmax()), len(errors))
    return entry_name(row, column, len(errors) - 2)


def fit_sweep(design: DesignedFilter, frequency: Floats, s: Complexes) -> SweepFit:
    """The first fit without a fault over the ranges of `_REACHES`, or else the first of all.

    `s` has the columns S11, S21 and, if it was measured, S22. Raises StudyError if the sweep has too few
    frequencies near the passband, and SolverError if the design or the sweep gives no matrix.
    """
    fits: dict[tuple[float, float], SweepFit] = {}
    for reach in _REACHES:
        try:
            samples = design.samples(frequency, s, reach)
        except StudyError:
            if fits or reach != _REACHES[-1]:
                continue
            raise
        if (ends := (samples.x[0], samples.x[-1])) not in fits:
            fits[ends] = _fit(design, samples, reach)
            if not fits[ends].fault():
                return fits[ends]
    return next(iter(fits.values()))


def _fit(design: DesignedFilter, samples: Samples, reach: float) -> SweepFit:
    warnings: tuple[str, ...] = ()
    if design.simulated:
        frequency, s = design.simulated
        solved = design.samples(frequency, s[:, : samples.s.shape[1]], reach)
    elif isinstance(design.device, CouplingMatrix):
        measured, rival = best_fit(samples, design.matrix)
        return SweepFit(design, measured, None, rival)
    else:
        response = design.device.solve(design.frequency(samples), WAVES)
        solved, warnings = (
            samples._replace(s=waves_of(response, samples.s.shape[1])),
            tuple(response.warnings),
        )
    designed = dispersive_fit(solved, design.matrix, POOR_RESIDUAL)
    measured = dispersive_fit(samples, designed.model.matrix, designed.residual)
    return SweepFit(design, measured, designed, warnings=warnings)
