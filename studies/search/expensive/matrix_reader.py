"""Extracts the coupling matrix of each real solve, and gives the response of other matrices on the mask."""

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from ....forward.core.errors import SolverError
from ....forward.core.spec import Array, Complexes, Floats
from ....forward.coupled import CouplingMatrix
from ....forward.coupled.extraction import extract, fewest_samples, samples_of
from ....forward.coupled.matrix_fit import FilterModel, Samples, fit_model
from ....objectives.problem import Problem
from ....objectives.problem.sampling import StateGrid
from .coarse import CoarseModelError
from .extraction_responses import with_wave
from .history import SolveHistory
from .matrix_forms import MatrixForm
from .response import ResponseGoals, ResponseSamples

# A matrix whose rms misfit of S is above the first number does not describe the solve. Below the second, no
# other reading of the sweep is tried.
POOR_FIT, _GOOD_FIT = 0.08, 0.01
# A matrix describes only the surroundings of the passband, so a fit reaches this many half bandwidths beyond
# the centres of the wanted and the actual one. More than so many frequencies add cost and no information.
_REACH, _MAX_FREQUENCIES = 6.0, 400
# A fit from the expected matrix stands if its misfit is within this factor of the last one's.
_AS_GOOD = 1.5
# A real model's own error keeps the misfit above the floor, so every restart that is allowed is made.
_RESTARTS = 4
# A misfit within this factor of a free rational fit's, or below the second number, is no false minimum.
_NEAR_FLOOR, _CLOSE_FIT = 3.0, 1e-3
_COLUMNS = {"s11": 0, "s21": 1, "s12": 1, "s22": 2}


class MatrixReader:
    """Reads the solves of a history as filters, one for each state in which the mask applies.

    `goals` holds only the mask, which is the study's goals with the given `indices`.
    """

    def __init__(self, history: SolveHistory, target: CouplingMatrix, indices: Sequence[int]) -> None:
        self.history, self._band, self._order = history, (target.centre, target.bandwidth), target.order
        self._indices, self.goals = indices, ResponseGoals(_only(history.evaluator.problem, indices), 0.0)
        self._states = [grid for grid in self.goals.problem.grids if grid.goals]
        parts = [
            (state, frequency, _COLUMNS[goal.measure.source])
            for index, goal in enumerate(self.goals.problem.goals)
            for state, grid in enumerate(self._states)
            if index in grid.goals
            for frequency in grid.goals[index][1].frequency
        ]
        self._state, self._frequency, self._column = map(np.array, zip(*parts, strict=True))
        # How the model's sweeps are read. The first extraction settles both.
        self._is_conjugate, self._waves = False, 3
        self._misfit = 0.0

    def mask_samples(self, row: int) -> Complexes:
        """The real samples that the mask reads."""
        blocks = self.history.goals.blocks
        samples = np.concatenate([self.history.samples[row][blocks[index]] for index in self._indices])
        return samples.conj() if self._is_conjugate else samples

    def _sweeps(self, row: int) -> list[Samples]:
        """The sweep of each state: the solver's own if it has one, or else the goals' frequencies."""
        evaluator, point, sweeps = self.history.evaluator, self.history.trials[row].point, []
        solves = evaluator.runner.stored.solves_of(point, evaluator.budget.asked)
        own = [solve.own_grid for solve in solves if solve.own_grid is not None]
        for state in self._states:
            frequency = next(grid.frequency for grid in evaluator.problem.grids if grid.name == state.name)
            if own and all(np.array_equal(grid, own[0]) for grid in own):
                frequency = own[0]
            columns = []
            for wave in ("s11", "s21", "s22")[: self._waves]:
                wider = with_wave(evaluator.problem, wave, {state.name: frequency})
                scores, _ = evaluator.rescore(wider, point, ResponseSamples())
                values = ResponseSamples.unpack(scores.feedback)[0, -len(frequency) :]
                if np.isfinite(values).all() and values.imag.any():
                    columns.append(values.conj() if self._is_conjugate else values)
                elif wave != "s22":
                    raise CoarseModelError(
                        f"a matrix follows only from complex S11 and S21; return {wave} so"
                    )
            sweeps.append(self._near_band(frequency[frequency > 0], np.transpose(columns)[frequency > 0]))
        return sweeps

    def _near_band(self, frequency: Floats, s: Complexes) -> Samples:
        samples = samples_of(frequency, s, *self._band)
        # The weight keeps a spurious passband from being taken for the filter's own.
        peak = samples.w[np.argmax(np.abs(s[:, 1]) / (_REACH + np.abs(samples.w)))]
        is_near = (samples.w > min(peak, 0) - _REACH) & (samples.w < max(peak, 0) + _REACH)
        if is_near.sum() < (needed := fewest_samples(self._order)):
            raise CoarseModelError(
                f"a matrix of order {self._order} needs {needed} frequencies near the passband, "
                f"and the sweep has {is_near.sum()}"
            )
        return Samples._make(column[is_near] for column in samples).thinned(_MAX_FREQUENCIES)

    def first_filters(self, row: int, form: MatrixForm) -> list[FilterModel]:
        """Extract a solve of which nothing is known. Raises CoarseModelError if no matrix describes it.

        A model may use exp(−jωt), or return an S22 that is only a copy of S11, so those readings are tried.
        """
        fits = []
        for self._waves, self._is_conjugate in product((3, 2), (False, True)):
            found = [self._fit(sweep, form, None) for sweep in self._sweeps(row)]
            fits.append((max(misfit for misfit, _ in found), self._waves, self._is_conjugate, found))
            if fits[-1][0] < _GOOD_FIT:
                break
        # Without S22 a wrong matrix fits more easily, so that reading must be clearly better.
        self._misfit, self._waves, self._is_conjugate, found = min(fits, key=lambda f: f[0] * 4 ** (3 - f[1]))
        if not self._misfit < POOR_FIT:
            raise CoarseModelError(
                f"no coupling matrix of order {self._order} fits the response "
                f"(rms error {self._misfit:.2g}); "
                "check `order` and `zeros`, and give a start whose resonances lie within the sweep"
            )
        return [model for _, model in found if model]

    def filters(self, row: int, form: MatrixForm, expected: list[FilterModel]) -> list[FilterModel] | None:
        """Extract a solve that should be near the `expected` filters. None if no matrix describes it."""
        found = [
            self._fit(sweep, form, near) for sweep, near in zip(self._sweeps(row), expected, strict=True)
        ]
        if not (misfit := max(misfit for misfit, _ in found)) < POOR_FIT:
            return None
        self._misfit = misfit
        return [model for _, model in found if model]

    def _fit(
        self, sweep: Samples, form: MatrixForm, expected: FilterModel | None
    ) -> tuple[float, FilterModel | None]:
        """The misfit and the filter. A fit from the expected one comes first, since it keeps the signs."""
        self.history.evaluator.reporter.coarse_solves += 1
        models = []
        with suppress(SolverError, np.linalg.LinAlgError):
            if expected:
                models.append(fit_model(sweep, expected))
            if not (models and models[0].residual(sweep) <= _AS_GOOD * self._misfit + 1e-6):
                design = expected.matrix if expected else form.target
                models += _extractions(sweep, design, form.free)
        fits = [(model.residual(sweep), model) for model in models]
        return min(
            (fit for fit in fits if np.isfinite(fit[0])), key=lambda fit: fit[0], default=(np.inf, None)
        )

    def response(
        self, filters: list[FilterModel], by_entry: list[Floats]
    ) -> tuple[Complexes, Callable[[], Complexes]]:
        """The mask's samples for these filters, and a function that returns their Jacobian.

        That has a row for each quantity of each filter. `by_entry` is as `MatrixForm.matrix` returns it.
        """
        samples, parts = np.empty(len(self._state), complex), []
        for state, model in enumerate(filters):
            own = np.flatnonzero(self._state == state)
            sweep = samples_of(self._frequency[own], np.empty((len(own), 3), complex), *self._band)
            picked = np.arange(len(own)), self._column[own]
            samples[own] = model.response(sweep)[picked]
            parts.append((own, sweep, picked))

        def jacobian() -> Complexes:
            rows = np.zeros((len(filters), len(by_entry[0]) + 2, len(samples)), complex)
            for state, (own, sweep, picked) in enumerate(parts):
                real, imaginary = filters[state].jacobian(sweep).reshape(2, len(own), 3, -1)
                # The loss follows the entries, and the warp is last. The feeds between them stay as they are.
                derivatives = (real + 1j * imaginary)[picked][:, [*range(len(by_entry[state]) + 1), -1]]
                rows[state][:, own] = (derivatives * np.r_[by_entry[state], 1, 1]).T
            return rows.reshape(-1, len(samples))

        return samples, jacobian


def _extractions(sweep: Samples, design: Floats, free: Array) -> list[FilterModel]:
    """The extraction from `design` and, unless that is near its floor, those from further starts.

    A start can be detuned far more than a built filter is, and a fit then tends to find only the half that
    port 1 sees. Many filters are symmetric, so that half also serves as a guess at the other.
    """
    found = extract(sweep, design, free, is_dispersive=True, restarts=_RESTARTS)
    if found.residual < max(_NEAR_FLOOR * found.floor, _CLOSE_FIT):
        return [found.model]
    plain = extract(sweep, design, free, restarts=_RESTARTS).model
    models = [found.model, fit_model(sweep, replace(plain, is_dispersive=True))]
    is_first_half = np.add.outer(*[np.arange(len(design))] * 2) < len(design)
    for model in (found.model, plain):
        mirrored = np.where(is_first_half, model.matrix, model.matrix[::-1, ::-1]) * free
        models.append(extract(sweep, mirrored, free, is_dispersive=True, restarts=0).model)
    return models


def with_quantities(
    filters: list[FilterModel], form: MatrixForm, quantities: Floats
) -> tuple[list[FilterModel], list[Floats]]:
    """The filters with other quantities behind the same feeds, and the derivatives of their entries."""
    moved, by_entry = [], []
    for model, own in zip(filters, np.split(quantities, len(filters)), strict=True):
        matrix, derivatives = form.matrix(own)
        moved.append(replace(model, matrix=matrix, loss=max(own[-2], 0.0), warp=own[-1]))
        by_entry.append(derivatives)
    return moved, by_entry


def _only(problem: Problem, indices: Sequence[int]) -> Problem:
    """A copy of the problem with only these limits."""
    part = copy.copy(problem)
    part.goals, part.objectives = tuple(problem.goals[index] for index in indices), []
    part.limits = [goal for goal in problem.limits if any(goal is each for each in part.goals)]
    part.grids = [
        StateGrid(
            s.name, s.frequency, {new: s.goals[old] for new, old in enumerate(indices) if old in s.goals}
        )
        for s in problem.grids
    ]
    return part
