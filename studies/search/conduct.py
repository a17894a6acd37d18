"""Conducts a search: the method, then verification, then more search wherever the two disagree."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...forward.errors import SolverError
from ...objectives.errors import StudyError
from ...objectives.tolerances import Scatter
from ...objectives.verification import Verdict
from ..examination import Examination, examine
from ..execution.dispatch import Dispatcher
from . import auto
from .leaders import Trial
from .ledger import Ledger, RunError, Stop
from .merit import Focus
from .methods import Method
from .polish import BACKOFF, polish

_REPAIRS = 6


@dataclass
class Candidate:
    trial: Trial
    examination: Examination

    @property
    def verdict(self) -> Verdict:
        return self.examination.verdict


@dataclass
class Conductor:
    """`judged` collects the verified designs; `chosen` is the best of them."""

    ledger: Ledger
    dispatcher: Dispatcher
    method: Method
    scatter: Scatter | None = None
    reason: str = ""
    judged: dict[bytes, Candidate] = field(default_factory=dict)
    most_tolerant: Candidate | None = None
    _unjudged: str | None = None

    @property
    def chosen(self) -> Candidate | None:
        return self.most_tolerant or min(self.judged.values(), key=lambda c: c.verdict.rank, default=None)

    def search(self) -> None:
        """Raises KeyboardInterrupt if interrupted, and RunError if no design could be solved."""
        ledger, problem = self.ledger, self.ledger.problem
        is_auto = self.method.name == "auto"
        if not math.isfinite(ledger.budget):
            ledger.budget = auto.default_trials(ledger) if is_auto else self.method.default_trials(problem)
            ledger.budget *= 2 if self.scatter else 1
        has_band = [
            goal for goal in problem.goals if any(span and span.is_band for span in goal.spans.values())
        ]
        may_disagree = any(goal.is_limit for goal in has_band) or (is_auto and bool(has_band))
        may_disagree |= is_auto and problem.family.device.has_coarse_model()
        # Some of the budget is held back for what follows the method.
        share = 0.5 if self.scatter else 1.0 if not may_disagree else 0.85 if is_auto else 0.95
        with ledger.spending(share):
            try:
                search = (
                    partial(auto.auto, thorough=self.scatter is not None) if is_auto else self.method.load()
                )
                self.reason = search(ledger) if ledger.space.size else self._solve_once()
            except Stop as stop:
                self.reason = str(stop)
        with suppress(Stop):
            self._finish(is_auto, is_sampled=bool(has_band) or problem.family.device.has_coarse_model())
        ledger.adopt_rest()
        self.judge_leaders()
        if self.chosen is None:
            cause = self._unjudged or ledger.first_failure or "in every one, parts overlap; widen the ranges"
            raise RunError(f"none of the {ledger.trials} trials gave a design that could be solved: {cause}")

    def _solve_once(self) -> str:
        self.ledger.solve(np.empty((1, 0)))
        return "the study has no free variable"

    def judge(self, trial: Trial) -> Candidate | None:
        key = trial.point.tobytes()
        if key not in self.judged:
            try:
                with self.ledger.interrupts.allowed():
                    self.judged[key] = Candidate(
                        trial, self.dispatcher.call(partial(examine, self.ledger.problem, trial.point))
                    )
            except (SolverError, StudyError) as error:
                self._unjudged = str(error)
        return self.judged.get(key)

    def judge_leaders(self) -> None:
        """Verify the best design; if it fails that, the next ones that the search believed in."""
        for place, trial in enumerate([*self.ledger.leaders.trials[:4], *self.ledger.earlier_leaders[:2]]):
            if self.chosen and place and (self.chosen.verdict.met or trial.violation > 0):
                break
            self.judge(trial)

    def _finish(self, is_auto: bool, is_sampled: bool) -> None:
        ledger = self.ledger
        if ledger.best is None or not ledger.space.size:
            return
        if is_auto and is_sampled and ledger.problem.has_objective() and not self.scatter:
            self._sharpen()
        self._repair(is_auto)
        if self.scatter and self.chosen and self.chosen.verdict.met:
            from .robust import maximise_yield

            leaders = [t for t in [*ledger.leaders.trials, *ledger.earlier_leaders] if t.violation <= 0]
            for trial in maximise_yield(ledger, self.scatter, [self.chosen.trial, *leaders[:12]]):
                if (candidate := self.judge(trial)) and candidate.verdict.met:
                    self.most_tolerant = candidate
                    break

    def _sharpen(self) -> None:
        """Finish the leading designs on the full model and a grid fine enough to resolve the kinks of |S|."""
        ledger, problem = self.ledger, self.ledger.problem
        if not problem.differentiable or problem.family.device.external:
            return
        best, cost = ledger.leaders.trials[0], problem.variant("fine").cost()
        rivals = [
            t
            for t in ledger.leaders.trials[: 4 if cost < 1e-3 else 1]
            if t.rank[:2] <= (best.rank[0], best.objective + 0.05 * abs(best.objective))
        ]
        density = float(np.clip(2e-3 / cost, 2, 16))
        ledger.use(problem.variant("fine", mean=density, worst=min(density, 4) if cost < 1e-3 else 1))
        cube = np.array([trial.cube for trial in rivals])
        ledger.solve(cube)
        for start in cube if ledger.space.continuous.any() else []:
            polish(ledger, start, Focus.plain(problem), steps=60)

    def _repair(self, is_auto: bool) -> None:
        """While the verdict finds the design worse than the search did, add what it missed and search on."""
        ledger, backoff, explored = self.ledger, BACKOFF, 0
        for attempt in range(_REPAIRS + 6 * is_auto):
            best = ledger.best
            candidate = self.judge(best) if best else None
            if best is None or candidate is None or ledger.problem.family.device.no_verdict():
                return
            verdict, problem = candidate.verdict, ledger.problem
            is_broken = verdict.violation > 0 and (
                best.violation <= 0 or (is_auto and problem.fidelity == "coarse")
            )
            is_further = is_auto and attempt < 2 and verdict.violation > 1.02 * best.violation > 0
            is_worse = (
                is_auto
                and attempt < 4
                and bool(verdict.critical)
                and verdict.objective - best.objective > 2e-6 * abs(best.objective)
            )
            is_thinner = (
                is_auto
                and attempt < 2
                and not problem.has_objective()
                and 0 >= verdict.violation > 0.3 * best.violation
            )
            if not (is_broken or is_further or is_worse or is_thinner) or ledger.remaining < 1:
                return
            if attempt and is_broken:
                backoff = min(max(3 * backoff, verdict.violation / 4), 0.01)
            ledger.use(problem.variant("fine", extra=verdict.critical))
            self._refit(best, backoff)
            if (
                is_auto
                and best.violation <= 0
                and (not ledger.best or ledger.best.violation > 0)
                and explored < 3
            ):
                explored += 1
                # The search was misled by its grid or model, so look again with what has been learnt.
                if problem.family.device.has_coarse_model():
                    ledger.use(ledger.problem.variant("coarse", worst=1.5))
                elif problem.cost() < 1e-3:
                    ledger.use(ledger.problem.variant("fine", worst=2))
                seeds = np.array([trial.cube for trial in ledger.earlier_leaders[1:4]])
                self.reason = auto.explore(ledger, Focus.plain(problem), seeds, 0.5, backoff)

    def _refit(self, start: Trial, backoff: float) -> None:
        ledger, focus = self.ledger, Focus.plain(self.ledger.problem)
        polish(ledger, start.cube, focus, backoff, steps=60)
        if not ledger.space.continuous.all() and (not ledger.best or ledger.best.violation > 0):
            moves = np.diag(
                [ledger.space.cube_step(c) if n else 0 for c, n in enumerate(ledger.space.levels)]
            )
            moves = moves[~ledger.space.continuous]
            others = [trial.cube for trial in ledger.earlier_leaders[:12]]
            ledger.solve(np.vstack([start.cube + moves, start.cube - moves, *others]))
