"""Local search of a solver that returns only numbers, such as a gain and an efficiency.

It is the trust-region method of `kriging_search`, on a model of each output. A few limits leave most
directions free, so a step goes only a little way inside them, and not to the far corner of the region.
"""

import numpy as np

from ....forward.core.spec import Floats
from ..numerics.kriging import Kriging, OutputKriging, response_metric
from ..numerics.program import BACKOFF, Rank
from ..numerics.trust_region import box_around
from .kriging_search import MODEL_STEPS, MODEL_TOLERANCE, NOISE_MULTIPLE, KrigingSearch

# The share of a distance that is measured by the change of the outputs. A few numbers show no valley.
_RESPONSE_SHARE = 0.5
# A step seeks a margin of this share of what an output changes across the trust region, which is about the
# model's error there.
_MARGIN_OF_CHANGE = 0.2


class OutputSearch(KrigingSearch):
    """A KrigingSearch for goals that read no curve over frequency."""

    # A number has no neighbouring samples over which its noise averages out, so it needs a longer move.
    move_factor = 2.5

    def _fit_model(self, is_first: bool) -> Kriging:
        sites, samples = self._nearest_solves()
        # Outputs in any units count alike. One that has not changed counts for nothing.
        spread = np.abs(samples - samples[0]).max(axis=0)
        weights = 1 / np.where(spread > 0, spread, np.inf)
        _, jacobian_at = Kriging(sites, samples, weights, self._axes)(sites[0])
        self._adopt_metric(*response_metric(jacobian_at()[self.free] * weights, _RESPONSE_SHARE))
        model = OutputKriging(sites, samples, weights, self._axes, self.free, self.history.goals.blocks)
        self.region.radius = max(self.region.radius, NOISE_MULTIPLE * model.noise)
        return model

    def _model_optimum(self, model: Kriging, factor: float) -> tuple[Floats, Rank]:
        goals, here = self.history.goals, self.history.cube[self.centre]
        half_widths, (samples, jacobian_at) = self.region.half_widths(factor), model(here)
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(goals.jacobian(here, samples, jacobian_at())[goals.program.limits])
            aims = _MARGIN_OF_CHANGE * np.linalg.norm(slopes * half_widths, axis=1) + 2 * BACKOFF
        box = box_around(here, half_widths)
        point, _ = goals.optimise(
            model, here, self.free, box, MODEL_STEPS, MODEL_TOLERANCE, self._caution, aims
        )
        return point, goals.ranks(point[None], model(point)[0][None])[0]
