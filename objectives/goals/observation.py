"""Solves for some readings, and derives the group delay where one of them needs it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...forward.core.batch import Batch, Fidelity, Request, Solution
from ...forward.core.chunking import solve_in_pieces
from ...forward.core.device import Device
from ...forward.core.spec import Array, Floats
from ..parsing.frequencies import Window
from ..solver_traits import traits_of
from . import adaptive_sweep
from .measures import TINY, Reading

# The key of the delay's own error estimate, in seconds, among a solution's values.
DELAY_ERROR = "group_delay error"

# Relative to the frequency. The first serves up to a Q of 1000; the least is 500 times its rounding.
_FIRST_STEP, _LEAST_STEP = 1e-6, 1e-13
# The share of the way to the nearest pole that a step may span. Its square is the delay's relative error.
_REACH = {"coarse": 0.1, "fine": 0.03, "verify": 3e-3}
_MOST_SHRINKING = 300


def observe(
    batch: Batch[Device],
    readings: Iterable[Reading],
    frequency: Floats,
    window: Window,
    fidelity: Fidelity,
    wrt: tuple[str, ...] = (),
) -> Solution:
    every = [reading for reading in readings if reading.form != "parameter"]
    spectral = [reading for reading in every if reading.over == "frequency"]

    # Split here and not in the solver, so that the points of one delay are solved alike.
    def piece(designs: Batch[Device], points: Floats, is_first: bool) -> Solution:
        return _observed(designs, every if is_first else spectral, points, window, fidelity, wrt)

    points_each = 3 if any(reading.form == "delay" for reading in spectral) else 1
    return (
        solve_in_pieces(batch, frequency, piece, points_each) if spectral else piece(batch, frequency, True)
    )


def _observed(
    batch: Batch[Device],
    readings: list[Reading],
    frequency: Floats,
    window: Window,
    fidelity: Fidelity,
    wrt: tuple[str, ...],
) -> Solution:
    names = frozenset(name for reading in readings for name in (reading.source, reading.paired_by) if name)
    delayed = next((reading.source for reading in readings if reading.form == "delay"), None)
    request = Request(frequency, names, wrt, window, fidelity)
    if not names:
        return Solution({})
    if delayed is None or not len(frequency):
        return _solved(batch, request, readings)
    step = _FIRST_STEP * np.where(frequency > 0, frequency, 1e9)
    solution, reach = _with_delay(batch, request, readings, delayed, step)
    # A shorter step would only magnify the noise of a user's own solver.
    for row in (
        np.flatnonzero((reach > _REACH[fidelity]).any(axis=1))
        if not traits_of(batch.device).is_opaque
        else ()
    ):
        _shorten_steps(solution, row, batch.take(np.array([row])), request, delayed, step, reach[row])
    return solution


def _with_delay(
    batch: Batch[Device], request: Request, readings: list[Reading], wave: str, step: Floats
) -> tuple[Solution, Floats]:
    """Adds τ = −∂(arg S)/∂ω from three points, and gives each step's length over the distance to a pole."""
    frequency, side = request.frequency, _sides(batch.device, request.frequency, step)
    stencil = frequency + (side + np.array([[-1], [0], [1]])) * step
    points, where = np.unique(stencil, return_inverse=True)
    where = where.reshape(stencil.shape)
    solution = _solved(batch, replace(request, frequency=points), readings)
    if len(solution.failures) == batch.size:
        return solution, np.zeros((batch.size, len(frequency)))
    (below, middle, above), jacobian = (
        solution.values[wave][:, where].swapaxes(0, 1),
        solution.derivatives.get(wave),
    )
    own = where[1 - side, np.arange(len(frequency))]
    for arrays in (solution.values, solution.derivatives):
        spectral = {r.source for r in readings if r.over == "frequency"} | (
            arrays.keys() & adaptive_sweep.WAVES
        )
        arrays.update(
            {
                name: arrays[name][:, own]
                for name in spectral & arrays.keys()
                if arrays[name].shape[1:2] == points.shape
            }
        )
    if solution.unreliable is not None:
        solution.unreliable = solution.unreliable[:, own]
    with np.errstate(all="ignore"):
        span, size = 2 * np.pi * (stencil[2] - stencil[0]), np.maximum(np.abs(below), np.abs(above))
        # Squared, so that the sign change through a null of S is not read as a delay.
        delay = solution.values["group_delay"] = np.angle((below / size * (above / size).conj()) ** 2) / (
            2 * span
        )
        # A pole within the step leaves the outer points alike, and shows only in the middle one.
        bend = np.abs(above + below - 2 * middle)
        reach = np.nan_to_num(bend / (np.abs(above - below) + 1e-11 * size))
        rounding = 1e-15 * (1 + 2 * np.pi * frequency * np.abs(delay)) / span
        solution.values[DELAY_ERROR] = np.abs(delay) * np.minimum(reach ** np.where(side, 1, 2), 1) + rounding
        if jacobian is not None:
            turning = [
                (jacobian[:, at] / s[..., None]).imag for at, s in ((where[0], below), (where[2], above))
            ]
            solution.derivatives["group_delay"] = (turning[0] - turning[1]) / span[:, None]
    return solution, reach


def _sides(device: Device, frequency: Floats, step: Floats) -> Array:
    """1 or −1 where the three points must lie above or below a frequency, to avoid a corner or an end."""
    low, high = device.frequency_range()
    corners = np.concatenate([[low], np.sort(device.knots()), [high]])
    after = np.clip(np.searchsorted(corners, frequency, side="right"), 1, len(corners) - 1)
    is_top = (frequency + step >= corners[after]) | (frequency + 2 * step >= high)
    return np.where(is_top, -1, (frequency - step <= corners[after - 1]).astype(int))


def _shorten_steps(
    solution: Solution,
    row: int,
    design: Batch[Device],
    request: Request,
    wave: str,
    step: Floats,
    reach: Floats,
) -> None:
    """Take one design's delay again wherever a resonance is too narrow for the step."""
    columns, aim = np.arange(len(step)), _REACH[request.fidelity]
    while (again := (reach > aim) & (step > 2 * _LEAST_STEP * request.frequency[columns].clip(1.0))).any():
        columns, frequency = columns[again], request.frequency[columns[again]]
        shrinking = np.minimum(3 * reach[again] / aim, _MOST_SHRINKING)
        step = np.maximum(step[again] / shrinking, _LEAST_STEP * frequency)
        asked = replace(request, frequency=frequency, measures=frozenset({wave}), window=None)
        finer, (reach,) = _with_delay(
            design, asked, [Reading(wave, wave, "delay", "s", "frequency")], wave, step
        )
        if finer.failures:
            solution.failures[row] = finer.failures[0]
            return
        # Where the first bend was only the solver's noise, a shorter step is worse.
        known = solution.values[DELAY_ERROR][row, columns] / (
            np.abs(solution.values["group_delay"][row, columns]) + TINY
        )
        is_better = (finer.values[DELAY_ERROR][0] <= known * np.abs(finer.values["group_delay"][0])) | (
            known >= 1
        )
        for arrays, new in ((solution.values, finer.values), (solution.derivatives, finer.derivatives)):
            for key in new.keys() & {"group_delay", DELAY_ERROR}:
                arrays[key][row, columns[is_better]] = new[key][0, is_better]
        reach = reach * is_better


def _solved(batch: Batch[Device], request: Request, readings: list[Reading]) -> Solution:
    """A model of the user's own may answer in another shape than the goals need."""
    solution, count = batch.device.solve_batch(batch, request), len(request.frequency)
    for name in (reading.source for reading in readings if reading.over == "frequency"):
        if name in solution.values and solution.values[name].shape[1:2] != (count,):
            reason = f"{name} needs one value for each of the {count} frequencies; or drop the goal's band"
            solution.failures = dict.fromkeys(range(batch.size), reason) | solution.failures
    return solution
