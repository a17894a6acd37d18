"""Reduces the entries of a list-valued measure to their mean, RMS, maximum or minimum, with derivatives."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from ...forward.core.spec import Array, Floats
from .measures import TINY, Samples

Reduction = Literal["mean", "rms", "max", "min"]
REDUCTIONS = get_args(Reduction)


def modulus_jacobian(samples: Array, jacobian: Array) -> Floats:
    """Return ∂|z| = Re(z̄ ∂z)/|z|, from z (designs, samples) and ∂z (designs, variables, samples)."""
    return (jacobian * (samples.conj() / (np.abs(samples) + TINY))[:, None]).real


def reduce_entries(reductions: Sequence[str], values: Array, jacobian: Array | None) -> Samples:
    """Reduce (designs, frequencies, entries) to (designs, frequencies, reductions).

    The lists may differ in length between designs, so entries that are NaN are ignored. An empty list gives
    NaN. The Jacobian has one more axis, at the end.
    """
    present = ~np.isnan(values)
    known, count = np.where(present, values, 0.0), present.sum(axis=2, keepdims=True)
    gradients = []
    for reduce in reductions:
        if reduce in ("max", "min"):
            chosen = np.where(present, values * (1 if reduce == "max" else -1), -np.inf).argmax(axis=2)
            gradients.append((np.arange(values.shape[2]) == chosen[..., None]).astype(float))
        else:
            mean = present / np.maximum(count, 1)
            rms = np.sqrt((mean * known**2).sum(axis=2, keepdims=True)) + TINY
            gradients.append(mean if reduce == "mean" else mean * known / rms)
    # Each reduction is homogeneous of degree 1, so its value is its gradient times the entries (Euler's
    # theorem).
    gradient = np.stack(gradients, axis=2)
    result = np.where(count > 0, (gradient @ known[..., None])[..., 0], np.nan)
    return result, None if jacobian is None else gradient @ np.where(present[..., None], jacobian, 0.0)
