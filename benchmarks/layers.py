"""Times the layer solver, the stepped-line synthesis, and the search of `layer_match` against SciPy's."""

import tempfile
import time
from collections.abc import Callable

import numpy as np
import skrf
from common import LAYER_MATCH, REFERENCE, best_cpu_seconds, report
from scipy.optimize import differential_evolution

from wavefit.forward import Batch, Request, synthesize_lowpass
from wavefit.studies import load_study, run

GOAL = 1.01 * REFERENCE["problems"][0]["best_mean_s11"]

BAND = np.linspace(16.5e9, 17.5e9, 101)


def scikit_rf_match() -> Callable[[np.ndarray], np.ndarray]:
    """S11 of layer_match.yaml over BAND, from its three thicknesses, as scikit-rf's users would write it."""
    frequency, sizes = skrf.Frequency.from_f(BAND, unit="Hz"), {"a": 11e-3, "b": 5.5e-3, "rho": None}
    air = skrf.media.RectangularWaveguide(frequency, **sizes)
    media = [
        skrf.media.RectangularWaveguide(frequency, ep_r=eps, z0_port=air.z0, **sizes) for eps in (3, 1, 3)
    ]
    load = air.load((0.25 - 1) / (0.25 + 1))

    def s11(thicknesses: np.ndarray) -> np.ndarray:
        first, second, third = (medium.line(d, "m") for medium, d in zip(media, thicknesses, strict=True))
        return (first ** (second ** (third**load))).s[:, 0, 0]

    return s11


def solver() -> None:
    problem, theirs = load_study(LAYER_MATCH).problem, scikit_rf_match()
    designs = np.random.default_rng(0).uniform(0, 15e-3, (5000, 3))
    stack = problem.family.device
    batch = Batch(stack, dict(zip(problem.names, designs.T, strict=True)), len(designs))
    plain, with_gradient = (
        Request(BAND, frozenset({"s11"}), wrt, fidelity="fine") for wrt in ((), problem.names)
    )
    assert np.abs(stack.solve_batch(batch, plain).values["s11"][0] - theirs(designs[0])).max() < 1e-9
    value, both = (
        best_cpu_seconds(lambda r=r: stack.solve_batch(batch, r), 5) / len(designs)
        for r in (plain, with_gradient)
    )
    peer = best_cpu_seconds(lambda: [theirs(design) for design in designs[:50]], 5) / 50
    report(
        f"A design: {value * 1e6:.1f} µs, scikit-rf {peer * 1e6:.0f} µs, {peer / value:.0f}×",
        "300×",
        peer / value >= 300,
    )
    report(f"With its gradient: {both / value:.2f}× the value alone", "3×", both / value <= 3)


def synthesis() -> None:
    seconds = best_cpu_seconds(
        lambda: synthesize_lowpass("chebyshev", 31, 3e9, 20e-12, ripple=0.1), repeats=1
    )
    report(f"Synthesis of order 31: {seconds * 1e3:.0f} ms", "1 s", seconds < 1)


def peer_seconds(seed: int) -> tuple[float, bool]:
    """The time that SciPy's differential evolution runs on scikit-rf, and whether it reaches the goal."""
    s11, began, reached = scikit_rf_match(), time.perf_counter(), []

    def objective(thicknesses: np.ndarray) -> float:
        value = np.trapezoid(np.abs(s11(thicknesses)), dx=1 / (len(BAND) - 1))
        if value <= GOAL:
            reached.append(time.perf_counter() - began)
        return value

    differential_evolution(objective, [(0, 15e-3)] * 3, rng=seed, callback=lambda *_, **__: bool(reached))
    return (reached[0], True) if reached else (time.perf_counter() - began, False)


def search() -> None:
    ours, whole = [], []
    with tempfile.TemporaryDirectory() as out:
        for seed in range(10):
            result = run(LAYER_MATCH, out, seed=seed, track=False)
            ours.append(result.trials.query("objective <= @GOAL")["seconds"].min())
            whole.append(result.search_seconds)
    peers = [peer_seconds(seed) for seed in range(8)]
    reached = [seconds for seconds, has_reached in peers if has_reached]
    # A run that fails must be made again, so its time counts.
    expected = sum(seconds for seconds, _ in peers) / max(len(reached), 1)
    print(
        f"Within 1%: auto in {np.mean(ours) * 1e3:.0f} ms (its "
        f"whole search {np.mean(whole):.2f} s); the peer in"
    )
    print(
        f"{np.mean(reached):.1f} s for the {len(reached)} of 8 "
        f"seeds that get there, {expected:.1f} s with restarts"
    )
    ratio = np.mean(reached) / np.mean(ours)
    report(
        f"{ratio:.0f}× sooner than the peer's successes, {expected / np.mean(ours):.0f}× with restarts",
        "100×",
        ratio >= 100,
    )


if __name__ == "__main__":
    solver()
    synthesis()
    search()
