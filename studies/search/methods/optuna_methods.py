"""Optuna's samplers as search methods, through its ask-and-tell interface.

TPE and NSGA-II are told which variables are choices and, for a Pareto front, each objective and the
violation. The other samplers see only the unit cube and one penalised value.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import optuna
from optuna import distributions, samplers

from ....objectives.parsing.variables import Space
from ..evaluator import Evaluator
from ..scores import NO_FEEDBACK
from ..stopping import StopReason
from .common import batch_size

# TPE slows down with every trial that it knows, so it is told at most this many earlier ones.
_MAX_EARLIER_TRIALS = 2000


@contextmanager
def _quiet() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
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


def _distributions(space: Space, with_choices: bool) -> dict[str, Any]:
    """One distribution for each column of the unit cube."""
    return {
        str(column): distributions.CategoricalDistribution(
            space.position_of(column, np.arange(space.levels[column])).tolist()
        )
        if with_choices and variable.options
        else distributions.FloatDistribution(0, 1)
        for column, variable in enumerate(space.variables)
    }


def _tell_earlier_trials(study: optuna.Study, axes: dict[str, Any], evaluator: Evaluator) -> None:
    """Add the stored solves of an expensive solver from the run's earlier segments."""
    for scores, _, cube, is_exact in evaluator.rescore_latest(NO_FEEDBACK, _MAX_EARLIER_TRIALS):
        if is_exact:
            params, value = (
                dict(zip(axes, cube[0].clip(0, 1).tolist(), strict=True)),
                float(scores.penalised()[0]),
            )
            study.add_trial(optuna.trial.create_trial(params=params, distributions=axes, value=value))


def search(evaluator: Evaluator, name: str) -> StopReason:
    is_structured = name in ("tpe", "nsga-ii")
    axes, front = (
        _distributions(evaluator.space, is_structured),
        evaluator.ranking.front if is_structured else None,
    )
    with _quiet():
        directions: Any = ["minimize"] * (len(front.columns) if front else 1)
        study = optuna.create_study(directions=directions, sampler=_sampler(name, evaluator))
        if name == "tpe" and evaluator.earlier.last and not front:
            _tell_earlier_trials(study, axes, evaluator)
        if not study.trials:
            for start in evaluator.starts():
                study.enqueue_trial(dict(zip(axes, start.tolist(), strict=True)))
        while True:
            trials = [study.ask(axes) for _ in range(batch_size(evaluator))]
            scores = evaluator.solve(np.array([[trial.params[axis] for axis in axes] for trial in trials]))
            values = (
                np.nan_to_num(front.costs(scores.goals), nan=1e30) if front else scores.penalised()[:, None]
            )
            for trial, value, violation in zip(
                trials, values.tolist(), scores.violation.tolist(), strict=True
            ):
                if front:
                    trial.set_constraint("violation", min(violation, 1e9))
                study.tell(trial, value)
