"""Advises on `resolution`: finds a coarse grid to which a design's figures can be rounded within the spec.

Steps of 1, 2 and 5 times a power of ten are tried from fine to coarse on the search's frequency grid, which
is cheap, until one fails. Those that passed are then verified in full, coarsest first. A step holds only if
every design that rounding to it can give does.
"""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.errors import StudyError
from ...objectives.goals.objective import Objective
from ...objectives.parsing.documents import value_at
from ...objectives.parsing.units import INCH, LENGTH, format_quantity, write_quantity
from ...objectives.parsing.variables import apply_resolution
from ...objectives.problem import Problem
from ...objectives.verification.verdict import Verdict
from ..outputs.drafting.number_format import Conventions
from ..study import Study
from ..tolerance.pass_fail import verify_part
from ..tolerance.sensitivities import verdict_seconds
from .rounded_designs import RoundedDesign, RoundedDesigns

# The steps that are tried, as fractions of the largest free length. None is finer than a drawing's digits.
_FINEST, _COARSEST = 1e-5, 0.25
# Rounding may worsen an objective by this fraction.
_OBJECTIVE_LOSS = 0.01
# Each tie doubles the designs to verify. A step is passed over if they would take more than about this many
# seconds. Their number is kept within these bounds, the lower of which allows each set of figures one tie.
_SECONDS, _MIN_DESIGNS, _MAX_DESIGNS = 3.0, 10, 128


def rounding_entry(study: Study, point: Floats, verdict: Verdict) -> dict[str, Any]:
    """The `rounding` entry of result.json: a `step` in metres or None, and a sentence on it."""
    problem = study.problem
    search = _StepSearch(study, point, verdict)
    step = search.coarsest()
    if step is None and problem.resolution and search.rounded.is_drawn_on(problem.resolution):
        shown = (
            "the drawing's figures are on the steps of `resolution`, so round them no further. "
            "If you work from design.yaml or dimensions.csv, use every digit"
        )
    elif step is None and problem.resolution:
        shown = "some figures lie between the steps of `resolution`, so use every digit"
    elif step is None:
        finding = "not tried on your own model" if problem.traits.is_costly else "no safe grid was found"
        shown = f"{finding}; use every digit, or set `resolution` to get a design on your grid"
    else:
        unit = problem.units.as_in(study.document.get("resolution"), problem.units.of(LENGTH))
        size = format_quantity(step, unit, 6, study.length_unit)
        kept = ["meets every limit"] if problem.limits else []
        if problem.objectives:
            kept.append(f"keeps its objective within {_OBJECTIVE_LOSS:.0%}")
        shown = (
            f"a `resolution` of {size} is fine enough, since this design {' and '.join(kept)} with the "
            "figures that the search chose rounded to it. That is a grid, not a tolerance"
        )
        if step == problem.resolution:
            shown = f"keep the `resolution` of {size}, and round no further. That is a grid, not a tolerance"
        elif study.tolerances and problem.limits:
            shown += ". Rounding may lower the yield, so run again with that `resolution` to see it"
    if not search.rounded.are_shown_to(step or 0.0):
        shown += ". The dimensions here have too few digits for that; take them from design.yaml"
    return {"step": step, "shown": shown}


class _StepSearch:
    """Tries grids on one design that meets its spec."""

    def __init__(self, study: Study, point: Floats, verdict: Verdict) -> None:
        self._study, self._problem, self._point, self._verdict = study, study.problem, point, verdict
        conventions = Conventions(study.length_unit, study.problem.resolution)
        self.rounded = RoundedDesigns(study.problem, point, conventions)

    def coarsest(self) -> float | None:
        """The coarsest step that is verified to hold, in metres, or None."""
        max_count = int(np.clip(_SECONDS / verdict_seconds(self._problem), _MIN_DESIGNS, _MAX_DESIGNS))
        if self._problem.traits.is_costly:
            # The user's own solver is not run for this, so only a step that moves nothing is known to hold.
            step = self._problem.resolution
            return step if step and self.rounded.on_grid(step, max_count) == [] else None
        passed = []
        for step in self._steps():
            designs = self.rounded.on_grid(step, max_count)
            if designs is None or (designs and not self._hold_on_grid(designs)):
                break
            if len(designs) <= max_count:
                passed.append((step, designs))
        return next((step for step, designs in reversed(passed) if all(map(self._holds, designs))), None)

    def _steps(self) -> list[float]:
        """The study's resolution if it has one, and then round steps that it would accept, finest first."""
        resolution, size = self._problem.resolution, self.rounded.size
        unit = INCH if self._study.length_unit == "in" else 1
        steps = [float(Decimal(f"{digit}e{power}") * unit) for power in range(-15, 3) for digit in (1, 2, 5)]
        finest = (self.rounded.printed_step or _FINEST * size) * (1 - 1e-9)
        if resolution:
            finest = resolution * (1 + 1e-9)
        accepted = [step for step in steps if finest <= step <= _COARSEST * size and self._is_accepted(step)]
        return [resolution, *accepted] if resolution else accepted

    def _is_accepted(self, step: float) -> bool:
        """Whether `resolution` may be this step: the ranges hold it, and the user's own steps lie on it."""
        variables = [
            replace(v, step=v.step if "step" in value_at(self._study.document, v.where) else None)
            for v in self._problem.space.variables
        ]
        try:
            apply_resolution(variables, write_quantity(step, LENGTH), self._problem.scopes[0])
        except StudyError:
            return False
        return True

    @cached_property
    def _with_offsets(self) -> Problem | None:
        """The problem with a further variable for each length field, or None if those would be too many."""
        try:
            return Problem(self._study.problem_document, self.rounded.paths)
        except StudyError:
            return None

    def _as_points(self, designs: Sequence[RoundedDesign]) -> tuple[Problem | None, Floats]:
        """A problem that can express these designs, and their points in it."""
        if not any(design.offsets for design in designs):
            return self._problem, np.array([design.point for design in designs])
        paths = self.rounded.paths
        points = [[*point, *(offsets.get(path, 0.0) for path in paths)] for point, offsets in designs]
        return self._with_offsets, np.array(points)

    def _hold_on_grid(self, designs: Sequence[RoundedDesign]) -> bool:
        problem, points = self._as_points([RoundedDesign(self._point, {}), *designs])
        if problem is None:
            return False
        found = problem.variant("fine", extra=self._verdict.critical).evaluate(points)
        exact, *rounded = found.goal_values
        return bool(found.feasible[1:].all()) and all(self._keeps_objectives(each, exact) for each in rounded)

    def _holds(self, design: RoundedDesign) -> bool:
        problem, points = self._as_points([design])
        found = verify_part(problem, points[0]) if problem else None
        if found is None or not found.met:
            return False
        values, exact = (np.array([goal.value for goal in v.goals], float) for v in (found, self._verdict))
        return self._keeps_objectives(values, exact)

    def _keeps_objectives(self, values: Floats, exact: Floats) -> bool:
        """Whether each objective, and their weighted sum, is nearly as good as in the exact design."""
        factors = np.array(
            [goal.factor if isinstance(goal, Objective) else 0 for goal in self._problem.goals]
        )
        after, before = (factors[factors != 0] * each[factors != 0] for each in (values, exact))
        after, before = np.append(after, after.sum()), np.append(before, before.sum())
        return bool((after <= before + _OBJECTIVE_LOSS * np.abs(before)).all())
