"""Optuna's samplers, through ask and tell."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import optuna
from optuna import distributions, samplers

from ..evaluator import Evaluator
from ..scores import Feedback
from ..stopping import StopReason
from .restarts import batch_size

# TPE slows with the trials that it knows.
_MOST_RECALLED = 2000


@contextmanager
def _quiet() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


def _sampler(name: str, evaluator: Evaluator) -> samplers.BaseSampler:
    seed = evaluator.settings.seed
    return {
        "tpe": lambda: samplers.TPESampler(seed=seed),
        "cma-es": lambda: samplers.CmaEsSampler(seed=seed),
        "nsga-ii": lambda: samplers.NSGAIISampler(
            seed=seed, population_size=int(np.clip(evaluator.budget.remaining // 10, 8, 50))
        ),
        "random": lambda: samplers.RandomSampler(seed=seed),
        "qmc": lambda: samplers.QMCSampler(seed=seed, scramble=True),
    }[name]()


def search(evaluator: Evaluator, name: str) -> StopReason:
    space, front = evaluator.space, evaluator.ranking.front
    # TPE and NSGA-II know choices and constraints. The others see the unit cube and one penalised value.
    is_aware = name in ("tpe", "nsga-ii")
    chosen = [is_aware and bool(variable.options) for variable in space.variables]
    axes: dict[str, Any] = {
        str(column): distributions.FloatDistribution(0, 1) for column in range(space.size)
    }
    for column in np.flatnonzero(chosen).tolist():
        positions = space.position_of(column, np.arange(space.levels[column])).tolist()
        axes[str(column)] = distributions.CategoricalDistribution(positions)
    with _quiet():
        count = len(front.columns) if front and is_aware else 1
        study = optuna.create_study(directions=["minimize"] * count, sampler=_sampler(name, evaluator))
        # TPE learns from every trial, so a run that is carried further tells it those of a costly solver.
        past = (
            evaluator.rescore_latest(Feedback(), _MOST_RECALLED)
            if name == "tpe" and evaluator.earlier.last and not front
            else ()
        )
        for scores, _, cube, is_exact in past:
            if is_exact:
                params = dict(zip(axes, cube[0].clip(0, 1).tolist(), strict=True))
                value = float(scores.penalised()[0])
                study.add_trial(optuna.trial.create_trial(params=params, distributions=axes, value=value))
        for start in [] if study.trials else evaluator.starts():
            study.enqueue_trial(dict(zip(axes, start.tolist(), strict=True)))
        while True:
            trials = [study.ask(axes) for _ in range(batch_size(evaluator))]
            scores = evaluator.solve(np.array([[trial.params[axis] for axis in axes] for trial in trials]))
            values = scores.penalised()[:, None]
            if front and is_aware:
                values = np.nan_to_num(front.costs(scores.goals), nan=1e30)
            for trial, value, violation in zip(
                trials, values.tolist(), scores.violation.tolist(), strict=True
            ):
                if front and is_aware:
                    trial.set_constraint("violation", min(violation, 1e9))
                study.tell(trial, value)
