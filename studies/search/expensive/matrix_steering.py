"""Steers a real filter's extracted coupling matrix to a target, for a `coupling_matrix` as `coarse`.

The entries are nearly linear in the dimensions, even where the response is not. After a small move of each
variable, or of each group that `tunes` allows, every step models the entries on all solves so far. It finds
the design whose matrix is the target, and centres that on the mask with the real loss, the real dispersion
and whatever the matrix left unexplained.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import least_squares

from ....forward.core.spec import Complexes, Floats
from ....forward.coupled.extraction import topology_of
from ....forward.coupled.matrix_fit import FilterModel
from ....objectives.synthesis.coarse_matrix import MatrixTarget
from ...store import storage
from ..numerics.sensitivities import SensitivityModel
from ..numerics.trust_region import box_around
from ..surrogate import ordered_grid
from .coarse import CoarseModelError
from .history import SolveHistory
from .kriging_search import small_moves
from .matrix_forms import MatrixForm, forms_for, probe_groups
from .matrix_reader import MatrixReader, with_quantities

# The first moves are this many times the usual length, since the entries stay linear for longer than S does.
_MOVE_FACTOR = 2.0
# The error of an extracted entry.
_NOISE = 1e-3
# The first step may go this share of each range.
_FIRST_RADIUS = 0.5
# A step gains if it leaves at most this share of the least violation, or distance from the target, so far.
# A distance below the second number says nothing more about the mask.
_SHARE_LEFT, _AT_TARGET = 0.85, 0.02
# After this many steps in a row without a gain, they have stalled. New moves are then worth their solves if
# the distance from the target is still above the second number, but has fallen to the third share of itself.
_MAX_MISSES, _FAR, _SHARE_AFTER_STALL = 3, 0.5, 0.5
# A variable that moves no entry stays where it is, by this weight on its move.
_INERTIA = 0.02
# Centring stays within this share of each range from the target. It gets so many iterations, to a tolerance.
_CENTRING_RADIUS, _SQP_STEPS, _SQP_TOLERANCE = 0.1, 30, 1e-3


class MatrixSteering:
    """Raises CoarseModelError if a matrix cannot be extracted, or the steps stop gaining.

    It decides only by the rows that it asked for itself. So in a resumed run it asks for the same designs
    again, which the history already has. `filters` holds the extraction of each of those rows.
    """

    def __init__(self, history: SolveHistory, target: MatrixTarget) -> None:
        """Solve the start and extract it."""
        self.history, evaluator, device = history, history.evaluator, target.filter()
        self.free = ordered_grid(evaluator).free
        evaluator.reporter.coarse_solves += 1
        self.tunes = {variable: entry for variable, entry in target.tunes.items() if self.free[variable]}
        self.form = MatrixForm(device.array())
        self._band = {"centre": device.centre, "bandwidth": device.bandwidth}
        likeliest = forms_for(self.form.target, self.tunes)[0]
        # A start that meets the mask ends the search, and a resumed run may know the real form already.
        if not (evaluator.log.folder / storage.TARGET_MATRIX).exists():
            self._record(likeliest)
        starts = [*history.cube[:1], *evaluator.starts(), evaluator.space.start()]
        if (start := history.solve_near(starts[0])) is None:
            raise CoarseModelError("the solver fails at and near the start")
        self.centre, self.reader = start, MatrixReader(history, device, target.goals)
        if absent := [variable for variable, entry in self.tunes.items() if not likeliest.free[entry]]:
            names = ", ".join(evaluator.problem.names[variable] for variable in absent)
            evaluator.warnings.append(
                f"`tunes` was not used for {names}: the target matrix has no such coupling; "
                "check `zeros` and `topology`"
            )
            self.tunes = {variable: entry for variable, entry in self.tunes.items() if variable not in absent}
        self.filters = {start: self.reader.first_filters(start, self.form)}

    def run(self) -> None:
        """Steer until a solve meets the mask. If the steps stall, begin again from the best solve."""
        while self._violation(self.centre) > 0:
            before = self._distance(self.centre)
            # Solves from far away may have been misread, and would go on misleading the model.
            self.filters = {self.centre: self.filters[self.centre]}
            self._probe()
            self._steer()
            if (
                self._violation(self.centre) == 0
                or _FAR < self._distance(self.centre) < _SHARE_AFTER_STALL * before
            ):
                continue
            if not self.tunes:
                raise CoarseModelError(
                    "steering to its matrix stopped gaining; check `order` and `zeros`, and that the "
                    "variables can reach every resonator and coupling"
                )
            self.tunes = {}
            self.history.evaluator.warnings.append(
                "steering by `tunes` stopped gaining, so each variable was tried alone; check its entries"
            )

    def _record(self, form: MatrixForm) -> None:
        """Keep the target in this form in the run's folder, which tells `diagnose` the filter's topology."""
        evaluator, matrix = self.history.evaluator, form.target * topology_of(form.target)
        if evaluator.problem.traits.is_opaque:
            path = evaluator.log.folder / storage.TARGET_MATRIX
            storage.write_json(path, {**self._band, "matrix": matrix}, indent=None)

    def _cube(self, row: int) -> Floats:
        """A row's design as a stored solve gives it, so that a resumed run has the same last digits."""
        return self.history.space.to_cube(self.history.trials[row].point)

    def _violation(self, row: int) -> float:
        return self.reader.goals.ranks(self._cube(row)[None], self.reader.mask_samples(row)[None])[
            0
        ].violation

    def _quantities(self, row: int) -> Floats:
        return np.concatenate([self.form.quantities(model) for model in self.filters[row]])

    def _distance(self, row: int) -> float:
        aim = self.form.entries(self.form.target)
        return float(np.linalg.norm([self.form.entries(model.matrix) - aim for model in self.filters[row]]))

    def _extract(self, row: int, expected: list[FilterModel]) -> bool:
        if self.history.is_solved(row) and (filters := self.reader.filters(row, self.form, expected)):
            self.filters[row] = filters
        return row in self.filters

    def _probe(self) -> None:
        """Move each group of variables once. Then go on in the form in which they move the fewest entries."""
        history, centre, here = self.history, self.centre, self._cube(self.centre)
        groups = probe_groups(self.tunes, self.free, len(self.form.target))
        is_moved = np.array([np.isin(np.arange(len(here)), group) for group in groups])
        moves = is_moved.reshape(-1, len(here)) * small_moves(history, centre, _MOVE_FACTOR)
        rows = history.solve(here + moves)
        rows = [
            row if history.is_solved(row) else history.solve((here - move)[None])[0]
            for row, move in zip(rows, moves, strict=True)
        ]
        probes = [
            (self.filters[row][0].matrix, group)
            for row, group in zip(rows, groups, strict=True)
            if self._extract(row, self.filters[centre])
        ]
        if not probes:
            raise CoarseModelError("no small move of a variable gave a matrix")
        start, forms = self.filters[centre][0].matrix, forms_for(self.form.target, self.tunes)
        best = min(forms, key=lambda form: form.scatter(start, probes, self.tunes, len(here)))
        if not np.allclose(best.target, self.form.target):
            self._adopt(best)
        self._record(best)

    def _adopt(self, form: MatrixForm) -> None:
        """Rotate every filter into a form, and fit it again there. If that fails, the old form stays."""
        rotated = {}
        for row, filters in self.filters.items():
            with suppress(np.linalg.LinAlgError, IndexError):
                rotated[row] = self.reader.filters(row, form, [form.rotated(model) for model in filters])
        found = {row: filters for row, filters in rotated.items() if filters}
        if len(found) == len(self.filters):
            self.form, self.filters = form, found

    def _pattern(self) -> Floats:
        return np.tile(self.form.pattern(self.tunes, len(self.free)), (len(self.filters[self.centre]), 1))

    def _steer(self) -> None:
        """Take steps until one meets the mask, or several in a row gain nothing."""
        radius, misses = _FIRST_RADIUS, 0
        while misses < _MAX_MISSES and self._violation(self.centre) > 0:
            rows = [self.centre, *(row for row in self.filters if row != self.centre)]
            sites, values = (
                np.array([self._cube(r) for r in rows]),
                np.array([self._quantities(r) for r in rows]),
            )
            model = SensitivityModel(sites, values, self._pattern(), _NOISE)
            point = self._proposal(model, box_around(sites[0], radius))
            (row,) = self.history.solve(point[None])
            expected = with_quantities(self.filters[self.centre], self.form, model(point)[0])[0]
            misses += 1
            if row in rows or not self._extract(row, expected):
                radius = float(np.abs(point - sites[0]).max()) / 2
                continue
            violation, distance = self._violation(row), self._distance(row)
            if violation < _SHARE_LEFT * min(map(self._violation, rows)) or (
                max(distance, _AT_TARGET) < _SHARE_LEFT * min(map(self._distance, rows))
            ):
                misses = 0
            if violation < self._violation(self.centre) or distance < self._distance(self.centre):
                self.centre, radius = row, min(2 * radius, _FIRST_RADIUS)

    def _proposal(self, model: SensitivityModel, box: Floats) -> Floats:
        """The design within `box` that the model expects to meet the mask best."""
        filters = self.filters[self.centre]

        def response(quantities: Floats) -> tuple[Complexes, Callable[[], Complexes]]:
            return self.reader.response(*with_quantities(filters, self.form, quantities))

        unexplained = self.reader.mask_samples(self.centre) - response(self._quantities(self.centre))[0]

        def corrected(cube: Floats) -> tuple[Complexes, Callable[[], Complexes]]:
            self.history.evaluator.reporter.coarse_solves += 1
            quantities, slopes = model(cube)
            samples, jacobian_at = response(quantities)
            return samples + unexplained, lambda: slopes.T @ jacobian_at()

        start = self._nearest_to_target(model, box)
        near = np.clip(box_around(start, _CENTRING_RADIUS), *box)
        return self.reader.goals.optimise(corrected, start, self.free, near, _SQP_STEPS, _SQP_TOLERANCE)[0]

    def _nearest_to_target(self, model: SensitivityModel, box: Floats) -> Floats:
        """The design within `box` whose entries the model puts nearest the target's, by least squares."""
        here, states = self._cube(self.centre), len(self.filters[self.centre])
        aim, free = self.form.entries(self.form.target), self.free & (box[0] < box[1])
        is_entry = np.tile(np.arange(len(aim) + 2) < len(aim), states)

        def placed(x: Floats) -> Floats:
            point = here.copy()
            point[free] = x
            return point

        def residuals(x: Floats) -> Floats:
            return np.r_[model(placed(x))[0][is_entry] - np.tile(aim, states), _INERTIA * (x - here[free])]

        def jacobian(x: Floats) -> Floats:
            return np.vstack([model(placed(x))[1][is_entry][:, free], _INERTIA * np.eye(len(x))])

        if not free.any():
            return here
        return placed(least_squares(residuals, np.clip(here, *box)[free], jacobian, box[:, free]).x)
