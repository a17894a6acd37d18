"""Solves a batch for the measures that goals need, and adds the group delay, which solvers do not return.

The group delay τ = −∂(arg S)/∂ω is a finite difference over three closely spaced frequencies. Their second
difference divided by their first estimates the ratio of the step to the distance from the nearest pole. Where
that ratio is too large, as at a resonance of high Q, the step is shortened and the delay is solved again.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...forward.core.batch import Batch, Fidelity, Request, Solution
from ...forward.core.chunking import solve_in_chunks
from ...forward.core.device import Device
from ...forward.core.spec import Array, Floats
from ..parsing.frequencies import Window
from ..solver_traits import traits_of
from . import adaptive_sweep
from .measures import TINY, GoalMeasure

# The key under which a solution's values hold the error estimate of the group delay, in seconds.
DELAY_ERROR = "group_delay error"

# Steps relative to the frequency. The first is short enough up to a Q of 1000, and the shortest is 500 times
# the rounding error of the frequency.
_FIRST_STEP, _MIN_STEP = 1e-6, 1e-13
# The largest ratio of the step to the distance from a pole. Its square is the delay's relative error.
_MAX_STEP_RATIO = {"coarse": 0.1, "fine": 0.03, "verify": 3e-3}
# The largest factor by which one round shortens a step.
_MAX_STEP_REDUCTION = 300


def solve_measures(
    batch: Batch[Device],
    measures: Iterable[GoalMeasure],
    frequency: Floats,
    window: Window,
    fidelity: Fidelity,
    wrt: tuple[str, ...] = (),
) -> Solution:
    """Solve a batch for the given measures. The other arguments are those of a `Request`."""
    needed = [measure for measure in measures if measure.form != "parameter"]
    spectral = [measure for measure in needed if measure.over == "frequency"]
    delay_source = next((measure.source for measure in spectral if measure.form == "delay"), None)

    def solve_piece(designs: Batch[Device], points: Floats, is_first: bool) -> Solution:
        wanted = needed if is_first else spectral
        names = frozenset(name for measure in wanted for name in (measure.source, measure.paired_by) if name)
        if not names:
            return Solution({})
        request = Request(points, names, wrt, window, fidelity)
        if delay_source is None or not len(points):
            return _solve_and_check(designs, request, wanted)
        step = _FIRST_STEP * np.where(points > 0, points, 1e9)
        solution, step_ratio = _solve_with_delay(designs, request, wanted, delay_source, step)
        # With the user's own solver, a shorter step would only magnify the noise.
        if not traits_of(designs.device).is_opaque:
            for row in np.flatnonzero((step_ratio > _MAX_STEP_RATIO[fidelity]).any(axis=1)):
                _shorten_steps(
                    solution, row, designs.take(np.array([row])), request, delay_source, step, step_ratio[row]
                )
        return solution

    if not spectral:
        return solve_piece(batch, frequency, True)
    # A long sweep is split here and not in the solver, so that the three points of a delay stay together.
    return solve_in_chunks(batch, frequency, solve_piece, 3 if delay_source else 1)


def _solve_with_delay(
    batch: Batch[Device], request: Request, measures: list[GoalMeasure], wave: str, step: Floats
) -> tuple[Solution, Floats]:
    """Solve on a three-point stencil at each frequency, and add the group delay of the S parameter `wave`.

    Returns the solution at the requested frequencies, and the ratio of each step to the distance from the
    nearest pole, of shape (designs, frequencies).
    """
    frequency, side = request.frequency, _stencil_sides(batch.device, request.frequency, step)
    stencil = frequency + (side + np.array([[-1], [0], [1]])) * step
    points, positions = np.unique(stencil, return_inverse=True)
    positions = positions.reshape(stencil.shape)
    solution = _solve_and_check(batch, replace(request, frequency=points), measures)
    if len(solution.failures) == batch.size:
        return solution, np.zeros((batch.size, len(frequency)))
    below, middle, above = solution.values[wave][:, positions].swapaxes(0, 1)
    jacobian = solution.derivatives.get(wave)
    # Of each stencil's three points, keep only the requested frequency in the solution.
    requested = positions[1 - side, np.arange(len(frequency))]
    spectral = {*adaptive_sweep.SWEPT_S_PARAMETERS, *(r.source for r in measures if r.over == "frequency")}
    for arrays in (solution.values, solution.derivatives):
        for name in spectral & arrays.keys():
            if arrays[name].shape[1:2] == points.shape:
                arrays[name] = arrays[name][:, requested]
    if solution.unreliable is not None:
        solution.unreliable = solution.unreliable[:, requested]
    with np.errstate(all="ignore"):
        span, size = 2 * np.pi * (stencil[2] - stencil[0]), np.maximum(np.abs(below), np.abs(above))
        # The ratio is squared, so that the sign change at a null of S is not mistaken for a delay.
        delay = np.angle((below / size * (above / size).conj()) ** 2) / (2 * span)
        solution.values["group_delay"] = delay
        # A pole inside the stencil leaves the outer points alike, and shows only in the second difference.
        second_difference = np.abs(above + below - 2 * middle)
        step_ratio = np.nan_to_num(second_difference / (np.abs(above - below) + 1e-11 * size))
        rounding = 1e-15 * (1 + 2 * np.pi * frequency * np.abs(delay)) / span
        # A central difference has an error of second order in the step, and a one-sided one of first order.
        solution.values[DELAY_ERROR] = (
            np.abs(delay) * np.minimum(step_ratio ** np.where(side, 1, 2), 1) + rounding
        )
        if jacobian is not None:
            phase_jacobians = [
                (jacobian[:, at] / s[..., None]).imag
                for at, s in ((positions[0], below), (positions[2], above))
            ]
            solution.derivatives["group_delay"] = (phase_jacobians[0] - phase_jacobians[1]) / span[:, None]
    return solution, step_ratio


def _stencil_sides(device: Device, frequency: Floats, step: Floats) -> Array:
    """Place each stencil: 0 centres it on its frequency, 1 puts it above and −1 below.

    A stencil must not cross a corner of tabulated data or an end of the device's frequency range.
    """
    low, high = device.frequency_range()
    corners = np.concatenate([[low], np.sort(device.knots()), [high]])
    after = np.clip(np.searchsorted(corners, frequency, side="right"), 1, len(corners) - 1)
    is_below = (frequency + step >= corners[after]) | (frequency + 2 * step >= high)
    return np.where(is_below, -1, (frequency - step <= corners[after - 1]).astype(int))


def _shorten_steps(
    solution: Solution,
    row: int,
    design: Batch[Device],
    request: Request,
    wave: str,
    step: Floats,
    step_ratio: Floats,
) -> None:
    """Recompute one design's group delay with shorter steps, wherever a resonance is too narrow for the step.

    The results replace those in `row` of the solution.
    """
    columns, max_ratio = np.arange(len(step)), _MAX_STEP_RATIO[request.fidelity]
    while (
        too_long := (step_ratio > max_ratio) & (step > 2 * _MIN_STEP * request.frequency[columns].clip(1.0))
    ).any():
        columns, frequency = columns[too_long], request.frequency[columns[too_long]]
        reduction = np.minimum(3 * step_ratio[too_long] / max_ratio, _MAX_STEP_REDUCTION)
        step = np.maximum(step[too_long] / reduction, _MIN_STEP * frequency)
        asked = replace(request, frequency=frequency, measures=frozenset({wave}), window=None)
        finer, (step_ratio,) = _solve_with_delay(
            design, asked, [GoalMeasure(wave, wave, "delay", "s", "frequency")], wave, step
        )
        if finer.failures:
            solution.failures[row] = finer.failures[0]
            return
        # If the second difference came from the solver's noise, a shorter step is worse. Keep the better
        # result.
        relative_error = solution.values[DELAY_ERROR][row, columns] / (
            np.abs(solution.values["group_delay"][row, columns]) + TINY
        )
        is_better = (
            finer.values[DELAY_ERROR][0] <= relative_error * np.abs(finer.values["group_delay"][0])
        ) | (relative_error >= 1)
        for arrays, new in ((solution.values, finer.values), (solution.derivatives, finer.derivatives)):
            for key in new.keys() & {"group_delay", DELAY_ERROR}:
                arrays[key][row, columns[is_better]] = new[key][0, is_better]
        step_ratio = np.where(is_better, step_ratio, 0.0)


def _solve_and_check(batch: Batch[Device], request: Request, measures: list[GoalMeasure]) -> Solution:
    """Solve, and fail every design if a measure lacks one value for each frequency, as a black box's may."""
    solution, count = batch.device.solve_batch(batch, request), len(request.frequency)
    for name in (measure.source for measure in measures if measure.over == "frequency"):
        if name in solution.values and solution.values[name].shape[1:2] != (count,):
            reason = f"{name} needs one value for each of the {count} frequencies; or drop the goal's band"
            solution.failures = dict.fromkeys(range(batch.size), reason) | solution.failures
    return solution
