"""The distance between a response and its target."""

import numpy as np

from ..forward.batch import Batch
from ..forward.device import Device
from ..forward.errors import SolverError
from ..forward.spec import Array, Floats
from ..forward.tables import Table
from .goals import Goal
from .measures import observe, real_values


def target_values(goal: Goal, state: str, frequency: Floats) -> tuple[Array, Array | None]:
    """The target's raw values as (frequencies or 1, entries), and the keys that pair a list's entries."""
    target, span, reading = goal.targets[state], goal.spans[state], goal.reading
    if isinstance(target, Table):
        return target(frequency)[:, None], None
    assert isinstance(target, Device)
    window = span.ends if span and reading.over == "band" else None
    points, back = np.unique(frequency, return_inverse=True)
    response = observe(Batch(target), [reading], points, window, "verify").row(0)
    for warning in target.convergence_warnings(response):
        raise SolverError(f"for the target, {warning}; loosen its accuracy")
    values = reading.pick(response.values[reading.key][None])[0]
    if np.isnan(values).any():
        raise SolverError(f"the target has no {reading.text} there; widen the band")
    keys = response.values[reading.paired_by] if reading.paired_by and reading.is_list else None
    return values[back] if reading.over == "frequency" else values, keys


def paired_entries(own_keys: Array, target_keys: Array) -> Array:
    """For each design, the index of its entry nearest to each of the target's."""
    if own_keys.shape[1] == 0:
        return np.zeros((len(own_keys), len(target_keys)), dtype=int)
    return np.nan_to_num(np.abs(own_keys[:, :, None] - target_keys), nan=np.inf).argmin(axis=1)


def phase_per_metre(goal: Goal, device: Device, frequency: Floats) -> Floats:
    """Phase lost per metre that the device moves away from port 1; a reflection passes there twice."""
    wavenumber = device.port_wavenumber(frequency)
    assert wavenumber is not None
    return wavenumber * (2 if goal.reading.source[1] == goal.reading.source[2] else 1)


def best_shift(own: Array, target: Array, rate: Floats, weights: Floats, reduce: str) -> Floats:
    """The L, per design, that brings own·exp(−j·rate·L) closest to the target."""
    cross = own * target.conj()
    base = np.abs(own) ** 2 + np.abs(target) ** 2

    def distance(shifts: Floats) -> Floats:
        turned = (cross[:, None] * np.exp(-1j * shifts[..., None] * rate)).real
        squared = np.maximum(base[:, None] - 2 * turned, 0)
        if reduce == "max":
            return squared.max(axis=-1)
        return (squared if reduce == "rms" else np.sqrt(squared)) @ weights

    # Minima recur every turn of phase. Try those near no shift, and near the one the phase slope suggests.
    turn = 2 * np.pi / max(float(rate.mean()), 1e-30)
    order = np.argsort(rate)
    spread = rate[order] - rate.mean()
    suggested = np.zeros(len(own))
    if np.ptp(rate) > 0:
        suggested = np.unwrap(np.angle(np.nan_to_num(cross[:, order]))) @ spread / (spread @ spread)
    centres = np.column_stack([np.zeros(len(own)), suggested[:, None] + turn * np.arange(-1, 2)])
    mismatch = (np.nan_to_num(cross)[:, None] * np.exp(-1j * centres[..., None] * rate)) @ weights
    shifts = centres + np.angle(mismatch) * turn / (2 * np.pi)
    rows = np.arange(len(own))
    shift = shifts[rows, (distance(shifts) + 1e-12 * np.abs(shifts) / turn).argmin(axis=1)]
    for width in turn / 8 / 4.0 ** np.arange(13):
        shifts = shift[:, None] + width * np.array([0, -1, 1, -0.75, 0.75, -0.5, 0.5, -0.25, 0.25])
        shift = shifts[rows, distance(shifts).argmin(axis=1)]
    return shift


def difference(goal: Goal, own: Array, target: Array) -> Array:
    """Own less target, complex unless magnitudes are compared. The distance is its modulus."""
    if goal.compare == "magnitude":
        return real_values(goal.reading, own) - real_values(goal.reading, target)
    return own - target
