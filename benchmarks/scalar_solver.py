"""Counts the solves that `auto` and DFO-LS need to meet a spec on a model that returns only numbers.

To run only some parts, name them: python benchmarks/scalar_solver.py start no_start noise objective
"""

import math
import sys
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from common import report
from expensive_solver import Met, searched, summary
from scalar_problems import TUNED, UNSEEN, Numbers, ScalarCase
from scipy.optimize import minimize

SEEDS, BUDGET = range(5), 100
CASES = TUNED | UNSEEN
TARGET_RATIO = 1.2


def study(case: ScalarCase, seed: int, calls: list[Any], has_start: bool = True) -> dict[str, Any]:
    def model(**inputs: float) -> Numbers:
        calls.append(x := np.array(list(inputs.values())))
        return case.model(x)

    inputs = {
        f"x{index}": {"min": low, "max": high} | ({"start": start} if has_start else {})
        for index, (low, high, start) in enumerate(zip(case.low, case.high, case.start(seed), strict=True))
    }
    goals = [
        {"require": name}
        | {k: v for k, v in zip(("at_least", "at_most"), ends, strict=True) if v is not None}
        for name, ends in case.limits.items()
    ]
    device = {"kind": "python", "function": model, "inputs": inputs}
    return {"device": device, "goals": goals, "search": {"trials": BUDGET, "seed": seed}}


def auto(case: ScalarCase, seed: int, has_start: bool = True) -> float:
    """The solves that a search and its verification take, or infinity if the spec is not met."""
    calls: list[Any] = []
    trial, verdict = searched(study(case, seed, calls, has_start))
    assert not verdict.met or case.excess(trial.point).max() < 1e-9
    return len(calls) if verdict.met else math.inf


def dfols(case: ScalarCase, seed: int, has_start: bool = True, has_noise: bool = False) -> float:
    """The solves that DFO-LS takes, minimising the squared excess over limits that are moved 2% inside."""
    from dfols import solve

    width, count = case.high - case.low, 0

    def residuals(cube: np.ndarray) -> np.ndarray:
        nonlocal count
        count += 1
        if case.excess(case.low + cube * width).max() <= 0:
            raise Met
        return np.maximum(case.excess(case.low + cube * width, inside=0.02), 0)

    start = (case.start(seed) - case.low) / width if has_start else np.full(len(width), 0.5)
    np.random.seed(seed)
    with warnings.catch_warnings(action="ignore"), suppress(Met):
        solve(residuals, start, bounds=(0 * start, 0 * start + 1), maxfun=BUDGET, objfun_has_noise=has_noise)
        return math.inf
    return count


def compare(name: str, case: ScalarCase, has_start: bool = True, has_noise: bool = False) -> None:
    # Without a start both begin in the middle, and the seeds hardly differ.
    seeds = SEEDS if has_start else SEEDS[:1]
    ours = [auto(case, seed, has_start) for seed in seeds]
    theirs = [dfols(case, seed, has_start, has_noise) for seed in seeds]
    is_met = math.isfinite(np.median(ours)) and np.median(ours) <= TARGET_RATIO * np.median(theirs)
    report(f"{name}: auto {summary(ours)}; DFO-LS {summary(theirs)}", f"{TARGET_RATIO} times DFO-LS", is_met)


def with_noise(case: ScalarCase, share: float) -> ScalarCase:
    """Like a mesh's noise, this is the same whenever the design is the same."""

    def model(x: np.ndarray) -> Numbers:
        rng = np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32))
        return {name: value * (1 + share * rng.standard_normal()) for name, value in case.model(x).items()}

    return replace(case, model=model)


def start() -> None:
    for name, case in CASES.items():
        compare(name, case)


def no_start() -> None:
    for name, case in CASES.items():
        compare(f"{name}, no start", case, has_start=False)


def noise() -> None:
    for name, case in CASES.items():
        compare(f"{name}, noise 0.2%", with_noise(case, 2e-3), has_noise=True)


def solves_to_optimum(case: ScalarCase, seed: int) -> float:
    """The solves until a design meets the limits within 1% of the objective that SLSQP reaches."""
    calls: list[Any] = []
    width, document = case.high - case.low, study(case, seed, calls)
    best = -minimize(
        lambda cube: -case.model(case.low + cube * width)[case.objective],
        (case.start(seed) - case.low) / width,
        method="SLSQP",
        bounds=[(0, 1)] * len(width),
        constraints={"type": "ineq", "fun": lambda cube: -case.excess(case.low + cube * width)},
    ).fun
    document["goals"].append({"maximize": case.objective})
    searched(document | {"search": {"trials": 80, "seed": seed}})
    reached = (case.excess(x).max() <= 0 and case.model(x)[case.objective] > 0.99 * best for x in calls)
    return next((count for count, is_reached in enumerate(reached, 1) if is_reached), math.inf)


def objective() -> None:
    for name, case in CASES.items():
        counts = [solves_to_optimum(case, seed) for seed in SEEDS[:1]]
        print(f"{name}, most {case.objective}: {summary(counts)}", flush=True)


if __name__ == "__main__":
    parts = {"start": start, "no_start": no_start, "noise": noise, "objective": objective}
    for part in sys.argv[1:] or parts:
        parts[part]()
