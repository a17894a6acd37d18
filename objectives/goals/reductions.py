"""Many samples made into one number, with its slope."""

from collections.abc import Sequence

import numpy as np

from ...forward.core.spec import Array, Floats
from .measures import TINY, Samples

REDUCTIONS = ("mean", "rms", "max", "min")


def modulus_jacobian(samples: Array, jacobian: Array) -> Floats:
    """∂|z| from z (designs, samples) and ∂z (designs, variables, samples)."""
    return (jacobian * (samples.conj() / (np.abs(samples) + TINY))[:, None]).real


def reduced(values: Floats, weights: Floats, reduce: str) -> Floats:
    if reduce in ("max", "min"):
        return values.max(axis=-1) if reduce == "max" else values.min(axis=-1)
    return values @ weights if reduce == "mean" else np.sqrt(values**2 @ weights)


def collapsed(reductions: Sequence[str], values: Array, jacobian: Array | None) -> Samples:
    """Reduce the entries of a list, whose length may vary, to one sample for each reduction."""
    present = ~np.isnan(values)
    known, count = np.where(present, values, 0.0), present.sum(axis=2, keepdims=True)
    shares = []
    for reduce in reductions:
        if reduce in ("max", "min"):
            chosen = np.where(present, values * (1 if reduce == "max" else -1), -np.inf).argmax(axis=2)
            shares.append((np.arange(values.shape[2]) == chosen[..., None]).astype(float))
        else:
            mean = present / np.maximum(count, 1)
            size = np.sqrt((mean * known**2).sum(axis=2, keepdims=True)) + TINY
            shares.append(mean if reduce == "mean" else mean * known / size)
    # Each reduction is homogeneous of degree 1, so its gradient also gives its value.
    gradient = np.stack(shares, axis=2)
    result = np.where(count > 0, (gradient @ known[..., None])[..., 0], np.nan)
    return result, None if jacobian is None else gradient @ np.where(present[..., None], jacobian, 0.0)
