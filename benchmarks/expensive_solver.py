"""Counts the solves of an expensive solver that `auto`, DFO-LS and COBYQA need to meet a spec.

To run only some parts, name them: python benchmarks/expensive_solver.py start noise coarse unseen field
Solves are counted inside the model, so the counts for `auto` include its verification.
"""

import math
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
from common import ROOT, report
from expensive_problems import TUNED, UNSEEN, Case, Model
from scipy.optimize import Bounds, minimize

from wavefit.studies import load_study, run
from wavefit.studies.execution.dispatch import Dispatcher
from wavefit.studies.operations.run import check_runnable
from wavefit.studies.search.evaluator import Evaluator
from wavefit.studies.search.phases import search
from wavefit.studies.search.verifier import Verifier

SEEDS, BUDGET = range(10), 300
TARGETS = {"lc4": 20, "tr3": 22, "tr7": 110, "filter5": 45}


def device(model: Model, case: Case, calls: list[Any], noise: float = 0.0, own_grid: bool = True) -> Any:
    """A study's `device` section for a model, which appends each design that it solves to `calls`.

    `noise` is the standard deviation added to the real and the imaginary part of each sample. Like a mesh's
    noise, it is the same whenever the design is the same.
    """

    def at_given_frequencies(frequency: np.ndarray, **inputs: float) -> dict[str, np.ndarray]:
        x = np.array(list(inputs.values()))
        calls.append(x)
        rng = np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32))
        waves = model(x, frequency).items()
        return {name: s + noise * rng.standard_normal((len(s), 2)) @ [1, 1j] for name, s in waves}

    def at_own_frequencies(**inputs: float) -> dict[str, np.ndarray]:
        return at_given_frequencies(case.frequency, **inputs) | {"frequency": case.frequency}

    names = [f"x{index}" for index in range(len(case.low))]
    return {
        "kind": "python",
        "function": at_own_frequencies if own_grid else at_given_frequencies,
        "inputs": {name: name for name in names},
    }


def study(case: Case, seed: int, calls: list[Any], coarse: bool = False, **real: Any) -> dict[str, Any]:
    ranges = zip(case.low, case.high, case.start(seed), strict=True)
    document = {
        "variables": {f"x{i}": {"min": a, "max": b, "start": x} for i, (a, b, x) in enumerate(ranges)},
        "device": device(case.real, case, calls, **real),
        "goals": [{"require": m, "band": [f"{a} Hz", f"{b} Hz"], "at_most": s} for m, a, b, s in case.goals],
        "search": {"trials": BUDGET, "seed": seed},
    }
    if coarse:
        document["coarse"] = (
            device(case.coarse, case, [], own_grid=False) if callable(case.coarse) else case.coarse
        )
    return document


def searched(document: dict[str, Any]) -> Any:
    """The trial that a search chooses, and its verdict. No report is written."""
    loaded = load_study(document)
    with (
        tempfile.TemporaryDirectory() as out,
        Dispatcher(loaded.problem) as dispatcher,
        closing(Evaluator(loaded.problem, loaded.search, dispatcher, Path(out))) as evaluator,
    ):
        search(verifier := Verifier(evaluator), check_runnable(loaded))
    return verifier.chosen


def auto(case: Case, seed: int, **options: Any) -> float:
    """The solves that a search and its verification take, or infinity if the spec is not met."""
    calls: list[Any] = []
    trial, verdict = searched(study(case, seed, calls, **options))
    worst = case.excess(case.real(trial.point, case.frequency)).max()
    assert not verdict.met or options.get("noise") or worst < 1e-9
    return len(calls) if verdict.met else math.inf


class Met(Exception):
    pass


def peer(minimise: Callable[..., Any], case: Case, seed: int) -> float:
    """The solves that another optimiser takes on the unit cube to meet the spec, without verification."""
    count = 0

    def excess(cube: np.ndarray) -> np.ndarray:
        nonlocal count
        count += 1
        values = case.excess(case.real(case.low + cube * (case.high - case.low), case.frequency))
        if values.max() <= 0:
            raise Met
        return values

    np.random.seed(seed)
    with warnings.catch_warnings(action="ignore"), suppress(Met):
        minimise(excess, (case.start(seed) - case.low) / (case.high - case.low))
        return math.inf
    return count


def dfols(excess: Callable[..., Any], start: np.ndarray) -> None:
    """Minimise the squared excess over each limit with DFO-LS, aiming 2% inside the limit."""
    from dfols import solve

    bounds = 0 * start, 0 * start + 1
    solve(lambda x: np.maximum(excess(x) + 0.02, 0), start, bounds=bounds, rhobeg=0.05, maxfun=BUDGET)


def cobyqa(excess: Callable[..., Any], start: np.ndarray) -> None:
    """Minimise the sum of the same squares with COBYQA."""
    options = {"maxfev": BUDGET, "initial_tr_radius": 0.05}

    def cost(x: np.ndarray) -> float:
        return np.sum(np.maximum(excess(x) + 0.02, 0) ** 2)

    minimize(cost, start, method="COBYQA", bounds=Bounds(0 * start, 0 * start + 1), options=options)


def summary(counts: list[float]) -> str:
    met = [count for count in counts if math.isfinite(count)]
    spread = f" ({min(met):g} to {max(met):g})" if met else ""
    return f"{np.median(counts):g}{spread}, {len(met)}/{len(counts)} met"


def measure(what: str, case: Case, target: float | None = None, **options: Any) -> None:
    counts = [auto(case, seed, **options) for seed in SEEDS]
    if target is None:
        print(f"{what}: {summary(counts)}", flush=True)
    else:
        is_met = np.median(counts) <= target and math.isfinite(max(counts))
        report(f"{what}: {summary(counts)}", f"{target:g}, all met", is_met)


def peers(name: str, case: Case) -> None:
    for method in (dfols, cobyqa):
        print(
            f"{name}, {method.__name__}: {summary([peer(method, case, seed) for seed in SEEDS])}", flush=True
        )


def start() -> None:
    for name, target in TARGETS.items():
        measure(f"{name}, auto", TUNED[name], target)
        peers(name, TUNED[name])


def noise() -> None:
    for name in ("lc4", "tr3", "filter5"):
        measure(f"{name}, noise 0.001", TUNED[name], 1.5 * TARGETS[name], noise=1e-3)


def coarse() -> None:
    for name, target in (("filter5", 6), ("tr7mild", 6), ("tr7", BUDGET)):
        measure(f"{name}, coarse", TUNED[name], target, coarse=True)


def unseen() -> None:
    for name, case in UNSEEN.items():
        measure(f"{name}, auto", case)
        measure(f"{name}, coarse", case, coarse=True)


def field() -> None:
    counts, firsts = [], []
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as out:
            result = run(ROOT / "configs" / "screw_filter.yaml", out, seed=seed, track=False)
            firsts.append(bool(result.trials["feasible"][0]))
        solves = result.trial_count + result.to_dict()["verification_solves"]
        counts.append(solves if result.status == "met" else math.inf)
    is_met = np.median(counts) <= 8 and math.isfinite(max(counts)) and not any(firsts)
    report(
        f"screw_filter: {summary(counts)}; the first solve met it {sum(firsts)} times",
        "8, all met; never",
        is_met,
    )


if __name__ == "__main__":
    parts = {"start": start, "noise": noise, "coarse": coarse, "unseen": unseen, "field": field}
    for part in sys.argv[1:] or parts:
        parts[part]()
