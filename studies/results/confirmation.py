"""Confirms on the present model each verdict that may rest on the stored solves of an earlier version.

A model can change in ways that no fingerprint shows, as in a library or a mesh that it loads. So a stored
solve may guide a resumed search, but the result is verified only by solves made since it was resumed.
"""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ...forward.core.errors import SolverError
from ...objectives.verification.verdict import Verdict, verify
from ..errors import RunError
from ..execution.solvers.solve_cache import with_cache
from ..search.stored_solves import VERDICT, StoredSolves
from ..search.verifier import Verified, Verifier

# Values that differ by less than this share are from the same model. Threads alone change the last digits.
_SAME_VALUE = 1e-6


class ModelChanged(Exception):
    """A design that was solved again has other values than its stored solves gave."""


def agrees(verdict: Verdict, values: Sequence[float | None], met: bool) -> bool:
    """Whether a new verdict repeats an earlier one. A stored value that was not finite is None."""
    for goal, before in zip(verdict.goals, values, strict=True):
        if not is_same_value(goal.value, before, goal.error_estimate or 0.0):
            return False
    return verdict.met == met


def is_same_value(one: float | None, other: float | None, error: float = 0.0) -> bool:
    finite = [value for value in (one, other) if value is not None and math.isfinite(value)]
    if len(finite) < 2:
        return not finite
    return math.isclose(*finite, rel_tol=_SAME_VALUE, abs_tol=error)


class EarlierSolves:
    """The solves that a run's folder holds at this moment. With `are_present`, they need no confirmation."""

    def __init__(self, folder: Path, are_present: bool = False) -> None:
        self.are_present = are_present
        self._stored = None if are_present else StoredSolves(folder, is_costly=True)
        self._confirmed: set[bytes] = set()

    def _count(self, design: Verified) -> int:
        """How many of the design's stored solves are still in doubt."""
        point = design.trial.point
        if self._stored is None or point.tobytes() in self._confirmed:
            return 0
        return len(self._stored.solves_of(point, math.inf, with_verdicts=True))

    def confirm(self, verifier: Verifier, design: Verified | None) -> None:
        """Verify the design again without those solves. Raises ModelChanged if its verdict is another."""
        if design is None or not (count := self._count(design)):
            return
        point, runner = design.trial.point, verifier.evaluator.runner
        known = runner.stored.solves_of(point, math.inf, with_verdicts=True)[count:]
        task = partial(verify, verifier.evaluator.problem, point, for_result=True)
        try:
            with runner.interrupts.allowed():
                returned = runner.dispatcher.call(partial(with_cache, task, known))
        except SolverError as error:
            raise RunError(
                f"the design cannot be confirmed on the present model ({error}); mend that and resume again"
            ) from None
        verdict = runner.stored.store_new(returned, point, VERDICT)
        if not agrees(verdict, [goal.value for goal in design.verdict.goals], design.verdict.met):
            raise ModelChanged
        self._confirmed.add(point.tobytes())

    def drop_unconfirmed(self, verifier: Verifier) -> None:
        """Make the verifier forget every verdict that is still in doubt."""
        verifier.verified = {key: each for key, each in verifier.verified.items() if not self._count(each)}
        if verifier.preferred and self._count(verifier.preferred):
            verifier.preferred = None
