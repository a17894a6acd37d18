"""Solves a batch for the measures that goals need, and adds those that solvers do not return.

These are phases, group delays and arithmetic on other measures.

The group delay τ = −∂(arg S)/∂ω is a finite difference over three closely spaced frequencies. Their second
difference divided by their first estimates the ratio of the step to the distance from the nearest pole. Where
that ratio is too large, as at a resonance of high Q, the step is shortened and the delay is solved again.

The user's own model gets a longer first step, since it may write only a few digits. If it solves at
frequencies of its own, it gives the delay itself, from those samples.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ...forward.core.batch import Batch, Fidelity, Request, Solution
from ...forward.core.chunking import solve_in_chunks
from ...forward.core.device import Device
from ...forward.core.spec import Array, Floats
from ..parsing.frequencies import Window
from ..solver_traits import traits_of
from .arithmetic import add_arithmetic
from .measures import TINY, GoalMeasure, is_s_parameter
from .own_outputs import output_fault, requested_names

# A solution's values hold the error estimate of a group delay, in seconds, under the delay's key with this
# ending.
DELAY_ERROR = ", its error"

# Steps relative to the frequency. The first is short enough up to a Q of 1000, and the shortest is 500 times
# the rounding error of the frequency.
_FIRST_STEP, _MIN_STEP = 1e-6, 1e-13
# The largest ratio of the step to the distance from a pole. Its square is the delay's relative error.
_MAX_STEP_RATIO = {"coarse": 0.1, "fine": 0.03, "verify": 3e-3}
# The largest factor by which one round shortens a step.
_MAX_STEP_REDUCTION = 300
# A black box's step is this share of the goal's band, which is 2e-4 wrong for a filter of order 8.
# Relative to the frequency, the step is at most the second number, and without a band it is the third.
_BAND_STEP, _MAX_OWN_STEP, _OWN_STEP = 1 / 1024, 1e-3, 1e-4
# A shorter step costs a black box another solve and magnifies its noise. So it is taken only where the second
# difference of S exceeds this, which is above a mesh's noise. A search accepts an error of a few per cent.
_SHARP_BEND = {"coarse": 0.1, "fine": 0.1, "verify": 3e-3}
# The leading term alone was found to understate a black box's error by a quarter.
_SAFETY_FACTOR = 2.0


def solve_measures(
    batch: Batch[Device],
    measures: Iterable[GoalMeasure],
    frequency: Floats,
    window: Window,
    fidelity: Fidelity,
    wrt: tuple[str, ...] = (),
) -> Solution:
    """Solve a batch for the given measures. The other arguments are those of a `Request`."""
    needed = [measure.curve for measure in measures if measure.form != "parameter"]
    spectral = [each for measure in needed for each in measure.inputs if each.over == "frequency"]
    delays = {measure.key: measure for measure in spectral if measure.form == "delay"}
    is_opaque = traits_of(batch.device).is_opaque

    def solve_piece(designs: Batch[Device], points: Floats, is_first: bool) -> Solution:
        wanted = needed if is_first else spectral
        if not wanted:
            return Solution({})
        request = Request(points, requested_names(wanted, is_opaque), wrt, window, fidelity)
        if not delays or not len(points):
            return _solve_and_check(designs, request, wanted)
        return _solve_and_add_delays(designs, request, wanted, delays)

    if spectral:
        # A long sweep is split here and not in the solver, so that the three points of a delay stay together.
        solution = solve_in_chunks(batch, frequency, solve_piece, 3 if delays else 1)
    else:
        solution = solve_piece(batch, frequency, True)
    if len(solution.failures) < batch.size:
        _add_phases_and_arithmetic(solution, needed, batch.size)
    return solution


def _add_phases_and_arithmetic(solution: Solution, measures: list[GoalMeasure], designs: int) -> None:
    for measure in measures:
        for each in measure.inputs:
            if each.form == "phase":
                _add_phase(solution, each)
        if measure.form == "arithmetic" and measure.key not in solution.values:
            add_arithmetic(solution, measure, designs)


def _has_phase(solution: Solution, measure: GoalMeasure) -> bool:
    """Whether the measure's S parameter is complex. If not, the user's model returned the measure itself."""
    return np.iscomplexobj(solution.values.get(measure.source, 0.0))


def _add_phase(solution: Solution, measure: GoalMeasure) -> None:
    """Add arg S in radians, and its derivatives Im(∂S/S). A wave of exactly 0 has no phase."""
    if not _has_phase(solution, measure):
        return
    wave = solution.values[measure.source]
    solution.values[measure.key] = np.where(wave == 0, np.nan, np.angle(wave))
    if (jacobian := solution.derivatives.get(measure.source)) is not None:
        with np.errstate(all="ignore"):
            solution.derivatives[measure.key] = (jacobian / wave[..., None]).imag


def _solve_and_add_delays(
    batch: Batch[Device], request: Request, measures: list[GoalMeasure], delays: Mapping[str, GoalMeasure]
) -> Solution:
    """Solve, and add the group `delays` under their keys, each with steps that suit its resonances."""
    is_opaque = traits_of(batch.device).is_opaque
    step = first_step(request.frequency, measures, is_opaque)
    spectral = (each for measure in measures for each in measure.inputs if each.over == "frequency")
    is_one_solve = is_opaque or all(is_s_parameter(measure.source) for measure in spectral)
    solve = _solve_with_delays if is_one_solve else _solve_delays_apart
    solution, step_ratios = solve(batch, request, measures, delays, step)
    for key, step_ratio in step_ratios.items():
        for row in np.flatnonzero((step_ratio > _MAX_STEP_RATIO[request.fidelity]).any(axis=1)):
            design = batch.take(np.array([row]))
            _shorten_steps(solution, row, design, request, delays[key], step, step_ratio[row])
    return solution


def first_step(frequency: Floats, measures: Iterable[GoalMeasure], is_opaque: bool) -> Floats:
    """The step in Hz with which the measures' delays are first taken at each frequency."""
    scale = np.where(frequency > 0, frequency, 1e9)
    if not is_opaque:
        return _FIRST_STEP * scale
    if widths := [measure.band_width for measure in measures if measure.has_delay and measure.band_width]:
        return np.minimum(_BAND_STEP * min(widths), _MAX_OWN_STEP * scale)
    return _OWN_STEP * scale


def _solve_delays_apart(
    batch: Batch[Device],
    request: Request,
    measures: list[GoalMeasure],
    delays: Mapping[str, GoalMeasure],
    step: Floats,
) -> tuple[Solution, dict[str, Floats]]:
    """Like `_solve_with_delays`, but only the delays' waves are solved on the stencils.

    Another measure, such as a peak field, may cost far more than S.
    """
    solution = _solve_and_check(batch, request, [m for m in measures if not m.has_delay])
    waves = replace(request, measures=frozenset(delay.source for delay in delays.values()), window=None)
    added, step_ratios = _solve_with_delays(batch, waves, list(delays.values()), delays, step)
    solution.values = added.values | solution.values
    solution.derivatives = added.derivatives | solution.derivatives
    solution.failures = added.failures | solution.failures
    if solution.error_estimate is not None and added.error_estimate is not None:
        solution.error_estimate = np.maximum(solution.error_estimate, added.error_estimate)
    return solution, step_ratios


def _solve_with_delays(
    batch: Batch[Device],
    request: Request,
    measures: list[GoalMeasure],
    delays: Mapping[str, GoalMeasure],
    step: Floats,
) -> tuple[Solution, dict[str, Floats]]:
    """Solve on a three-point stencil at each frequency, and add the group `delays` under their keys.

    Returns the solution at the requested frequencies, and for each delay the ratio of each step to the
    distance from the nearest pole, of shape (designs, frequencies).
    """
    frequency, side = request.frequency, _stencil_sides(batch.device, request.frequency, step)
    stencil = frequency + (side + np.array([[-1], [0], [1]])) * step
    points, positions = np.unique(stencil, return_inverse=True)
    positions = positions.reshape(stencil.shape)
    if is_opaque := traits_of(batch.device).is_opaque:
        # A model's own frequencies need only cover this window, and not the stencils' outer points.
        request = replace(request, window=(float(frequency.min()), float(frequency.max())))
    solution = _solve_and_check(batch, replace(request, frequency=points), measures)
    if len(solution.failures) == batch.size:
        return solution, {}
    on_stencils = {
        key: (solution.values[delay.source], solution.derivatives.get(delay.source))
        for key, delay in delays.items()
        if _has_phase(solution, delay) and key + DELAY_ERROR not in solution.values
    }
    # Of each stencil's three points, keep only the requested frequency in the solution.
    requested = positions[1 - side, np.arange(len(frequency))]
    fixed = {name for name, offered in batch.device.measures().items() if offered.over != "frequency"}
    fixed |= {each.source for measure in measures for each in measure.inputs if each.over != "frequency"}
    for arrays in (solution.values, solution.derivatives):
        for name in arrays.keys() - fixed:
            if arrays[name].shape[1:2] == points.shape:
                arrays[name] = arrays[name][:, requested]
    if solution.unreliable is not None:
        solution.unreliable = solution.unreliable[:, requested]
    span, step_ratios = 2 * np.pi * (stencil[2] - stencil[0]), {}
    for key, (wave, jacobian) in on_stencils.items():
        below, middle, above = wave[:, positions].swapaxes(0, 1)
        with np.errstate(all="ignore"):
            size = np.maximum(np.abs(below), np.abs(above))
            # The ratio is squared, so that the sign change at a null of S is not mistaken for a delay.
            delay = solution.values[key] = np.angle((below / size * (above / size).conj()) ** 2) / (2 * span)
            # A pole inside the stencil leaves the outer points alike, and shows only in the second
            # difference.
            second_difference = np.abs(above + below - 2 * middle)
            step_ratios[key] = np.nan_to_num(second_difference / (np.abs(above - below) + 1e-11 * size))
            rounding = 1e-15 * (1 + 2 * np.pi * frequency * np.abs(delay)) / span
            # A central difference has an error of second order in the step, and a one-sided one of first
            # order.
            truncation = np.abs(delay) * np.minimum(step_ratios[key] ** np.where(side, 1, 2), 1)
            if is_opaque:
                # Over so long a step, a plain line bends S too. It causes no error, and does not bend ln S.
                bend = np.abs(np.log(above * below / middle**2))
                is_mild = (second_difference < _SHARP_BEND["fine"] * size) & (side == 0)
                truncation = np.where(is_mild, np.fmin(truncation, bend**1.5 / span), truncation)
                truncation *= _SAFETY_FACTOR
                step_ratios[key] *= second_difference > _SHARP_BEND[request.fidelity]
            solution.values[key + DELAY_ERROR] = truncation + rounding
            if jacobian is not None:
                lower, upper = ((jacobian[:, at] / wave[:, at, None]).imag for at in positions[::2])
                solution.derivatives[key] = (lower - upper) / span[:, None]
    return solution, step_ratios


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
    delay: GoalMeasure,
    step: Floats,
    step_ratio: Floats,
) -> None:
    """Recompute one design's group delay with shorter steps, wherever a resonance is too narrow for the step.

    The results replace those in `row` of the solution.
    """
    columns, max_ratio = np.arange(len(step)), _MAX_STEP_RATIO[request.fidelity]
    key, error_key = delay.key, delay.key + DELAY_ERROR
    while (
        too_long := (step_ratio > max_ratio) & (step > 2 * _MIN_STEP * request.frequency[columns].clip(1.0))
    ).any():
        columns, frequency = columns[too_long], request.frequency[columns[too_long]]
        reduction = np.minimum(3 * step_ratio[too_long] / max_ratio, _MAX_STEP_REDUCTION)
        step = np.maximum(step[too_long] / reduction, _MIN_STEP * frequency)
        asked = replace(request, frequency=frequency, measures=frozenset({delay.source}), window=None)
        finer, step_ratios = _solve_with_delays(design, asked, [delay], {key: delay}, step)
        if finer.failures:
            solution.failures[row] = finer.failures[0]
            return
        # If the second difference came from the solver's noise, a shorter step is worse. Keep the better
        # result.
        relative_error = solution.values[error_key][row, columns] / (
            np.abs(solution.values[key][row, columns]) + TINY
        )
        is_better = (finer.values[error_key][0] <= relative_error * np.abs(finer.values[key][0])) | (
            relative_error >= 1
        )
        for arrays, new in ((solution.values, finer.values), (solution.derivatives, finer.derivatives)):
            for name in new.keys() & {key, error_key}:
                arrays[name][row, columns[is_better]] = new[name][0, is_better]
        step_ratio = np.where(is_better, step_ratios[key][0], 0.0)


def _solve_and_check(batch: Batch[Device], request: Request, measures: list[GoalMeasure]) -> Solution:
    """Solve, and fail every design if the outputs cannot give a measure, as a black box's may not."""
    solution = batch.device.solve_batch(batch, request)
    for measure in measures:
        if reason := output_fault(measure, solution.values, len(request.frequency)):
            solution.failures = dict.fromkeys(range(batch.size), reason) | solution.failures
    return solution
