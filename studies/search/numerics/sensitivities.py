"""A model of many quantities, each of which depends mainly on a few variables, from very few points.

Each quantity is a Gaussian process: a sum of one curve for each variable, and a weak interaction. A curve's
variance is the square of its slope, which is estimated in turn (automatic relevance determination). So the
error of a prediction corrects the slopes that matter, as Schubert's sparse form of Broyden's update does, and
further points give them curvature.
"""

import numpy as np

from ....forward.core.spec import Floats

# A slope changes by about its own size over this distance in the unit cube.
_LENGTH = 0.6
# The variance of the interaction between variables, relative to that of their curves.
_INTERACTION = 0.1
# A slope that seems to be zero may still be this share of what the pattern allows.
_HIDDEN_SLOPE = 0.05
# The slopes and their variances settle within this many rounds.
_ROUNDS = 3


class SensitivityModel:
    """A model of `values` (sites, quantities) at `sites` (sites, variables), exact at the first site.

    `pattern` (quantities, variables) is the expected size of each slope, relative to the largest of its row.
    It decides between variables that were moved together. `noise` is the standard deviation of a value.
    """

    def __init__(self, sites: Floats, values: Floats, pattern: Floats, noise: float) -> None:
        self._sites, changes = sites, (values - values[0]).T
        steepest = (np.abs(changes[:, 1:]) / np.abs(sites[1:] - sites[0]).max(axis=1)).max(axis=1) + noise
        self._variances, self._offset = (pattern * steepest[:, None]) ** 2, values[0]
        for _ in range(_ROUNDS):
            kernel = np.stack([self._kernel(site)[0] for site in sites], axis=1)
            # These are the covariances of the differences from the first site.
            kernel = kernel[:, 1:, 1:] - kernel[:, :1, 1:] - kernel[:, 1:, :1] + kernel[:, :1, :1]
            kernel += noise**2 * (np.eye(len(sites) - 1) + 1)
            weights = np.linalg.solve(kernel, changes[:, 1:, None])[..., 0]
            self._weights, fitted = np.column_stack([-weights.sum(axis=1), weights]), self._variances
            slopes = np.abs(self(sites[0])[1])
            self._variances = slopes**2 + (_HIDDEN_SLOPE * pattern * slopes.max(axis=1, keepdims=True)) ** 2
        self._variances = fitted
        self._offset = 2 * values[0] - self(sites[0])[0]

    def _kernel(self, point: Floats) -> tuple[Floats, Floats]:
        """The covariances (quantities, sites) with a point, and their derivatives by its variables."""
        variances, offsets, from_first = self._variances, point - self._sites, self._sites - self._sites[0]
        total = variances.sum(axis=1, keepdims=True)
        relevance = np.sqrt(variances / (total + 1e-300))
        bumps = np.exp(-((offsets / _LENGTH) ** 2) / 2)
        joint = _INTERACTION * total * np.exp(-relevance @ ((offsets / _LENGTH) ** 2).T / 2)
        kernel = variances @ (offsets[0] * from_first + _LENGTH**2 * bumps).T + _LENGTH**2 * joint
        of_curves = variances[:, None] * (from_first - offsets * bumps)
        return kernel, of_curves - joint[..., None] * relevance[:, None] * offsets

    def __call__(self, point: Floats) -> tuple[Floats, Floats]:
        """The quantities at a point, and their Jacobian (quantities, variables)."""
        kernel, derivatives = self._kernel(point)
        values = self._offset + (kernel * self._weights).sum(axis=1)
        return values, np.einsum("qsv,qs->qv", derivatives, self._weights)
