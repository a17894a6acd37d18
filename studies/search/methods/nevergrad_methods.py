"""The optimisers in Nevergrad's registry, through ask and tell."""

import random
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import nevergrad as ng
import numpy as np

from ...errors import RunError
from ..evaluator import Evaluator
from ..stopping import SPENT, StopReason
from .restarts import batch_size


def registry() -> list[str]:
    return list(ng.optimizers.registry)


@contextmanager
def _contained(seed: int) -> Iterator[None]:
    """Seed the global generators that some optimisers draw from, and end the threads that others leave."""
    states, threads = (np.random.get_state(), random.getstate()), set(threading.enumerate())
    np.random.seed(seed)
    random.seed(seed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        # Optimisers recast from SciPy wait in a thread for the next value, which would hang the exit.
        for thread in set(threading.enumerate()) - threads:
            if type(thread).__module__.startswith("nevergrad"):
                thread.stop()  # type: ignore[attr-defined]
                thread.join(5)
        np.random.set_state(states[0])
        random.setstate(states[1])


@contextmanager
def _blamed(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise RunError(
            f"Nevergrad's {name} failed ({type(error).__name__}: {error}); choose another method"
        ) from None


def _optimiser(evaluator: Evaluator, name: str) -> Any:
    size = evaluator.space.size
    start = next(
        iter(evaluator.starts()), evaluator.rng.random(size) if evaluator.earlier.last else np.full(size, 0.5)
    )
    # Several optimisers need two dimensions, so a lone variable gets an idle companion.
    cube = ng.p.Array(init=np.resize(start, max(size, 2)), lower=0.0, upper=1.0)
    cube.random_state = np.random.RandomState(evaluator.settings.seed)
    factory = ng.optimizers.registry[name]
    workers = 1 if factory.no_parallelization else batch_size(evaluator)
    return factory(
        parametrization=cube, budget=max(int(evaluator.budget.remaining), 2 * workers), num_workers=workers
    )


def search(evaluator: Evaluator, name: str) -> StopReason:
    with _contained(evaluator.settings.seed):
        with _blamed(name):
            optimiser = _optimiser(evaluator, name)
        while evaluator.budget.remaining >= 1:
            with _blamed(name):
                candidates = [
                    optimiser.ask()
                    for _ in range(int(min(optimiser.num_workers, evaluator.budget.remaining)))
                ]
            scores = evaluator.solve(
                np.array([candidate.value[: evaluator.space.size] for candidate in candidates])
            )
            with _blamed(name):
                for candidate, value in zip(candidates, scores.penalised().tolist(), strict=True):
                    optimiser.tell(candidate, value)
    return SPENT
