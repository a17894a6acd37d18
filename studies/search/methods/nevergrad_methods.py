"""The optimisers in Nevergrad's registry as search methods, through its ask-and-tell interface."""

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
from .common import batch_size


def registry() -> list[str]:
    return list(ng.optimizers.registry)


@contextmanager
def _isolation(seed: int) -> Iterator[None]:
    """Seed the global generators that some optimisers draw from, and end the threads that others leave."""
    states, threads = (np.random.get_state(), random.getstate()), set(threading.enumerate())
    np.random.seed(seed)
    random.seed(seed)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        # The optimisers that wrap SciPy wait in a thread for their next value, which would block the exit.
        for thread in set(threading.enumerate()) - threads:
            if type(thread).__module__.startswith("nevergrad"):
                thread.stop()  # type: ignore[attr-defined]
                thread.join(5)
        np.random.set_state(states[0])
        random.setstate(states[1])


@contextmanager
def _library_errors(name: str) -> Iterator[None]:
    """Report an exception from inside Nevergrad as a failure of that method."""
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
    # Several optimisers need two dimensions, so a single variable is joined by a dummy one.
    cube = ng.p.Array(init=np.resize(start, max(size, 2)), lower=0.0, upper=1.0)
    cube.random_state = np.random.RandomState(evaluator.settings.seed)
    factory = ng.optimizers.registry[name]
    workers = 1 if factory.no_parallelization else batch_size(evaluator)
    return factory(
        parametrization=cube, budget=max(int(evaluator.budget.remaining), 2 * workers), num_workers=workers
    )


def search(evaluator: Evaluator, name: str) -> StopReason:
    with _isolation(evaluator.settings.seed):
        with _library_errors(name):
            optimiser = _optimiser(evaluator, name)
        while evaluator.budget.remaining >= 1:
            with _library_errors(name):
                candidates = [
                    optimiser.ask()
                    for _ in range(int(min(optimiser.num_workers, evaluator.budget.remaining)))
                ]
            scores = evaluator.solve(
                np.array([candidate.value[: evaluator.space.size] for candidate in candidates])
            )
            with _library_errors(name):
                for candidate, value in zip(candidates, scores.penalised().tolist(), strict=True):
                    optimiser.tell(candidate, value)
    return SPENT
