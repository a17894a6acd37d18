"""The synthesis of a coupling matrix, on random masks that are known to be feasible.

    python benchmarks/coupling_matrix.py [FIRST_SEED [COUNT]]

Each mask lies 0.5 dB inside the response of a random lossy filter with random zeros. The result must be met,
hold on a dense sweep, and have no more resonators than that filter, nor more zeros at the same order.
"""

import statistics
import sys
import time
from itertools import pairwise
from typing import Any

import numpy as np
from common import report
from searching import run_search

from wavefit.forward.coupled.chebyshev import transversal
from wavefit.forward.coupled.response import bandpass_frequency, lowpass_frequency, response
from wavefit.forward.coupled.topology import fold

SLACK = 0.5


def decibels(matrix: Any, w: Any, loss: float) -> Any:
    """The return loss and the insertion loss."""
    return -20 * np.log10(np.abs(response(matrix, w, loss)[:, :2]).T)


def across(low: float, high: float, points: int) -> Any:
    """Values of w across a band. In a stop band they crowd towards the passband."""
    return np.geomspace(low, high, points) if low * high > 0 else np.linspace(low, high, points)


def random_study(seed: int) -> tuple[dict[str, Any], tuple[int, int]]:
    """A study, and the order and number of zeros of a filter that meets it."""
    rng = np.random.default_rng(seed)
    order, topology = int(rng.integers(3, 15)), "cascade" if seed % 3 == 2 else "folded"
    count = int(rng.integers(0, min(order - 2, 2 * (order - 1) // 3, 6) + 1))
    zeros = rng.choice([-1, 1], count) * (1 + 10 ** rng.uniform(-1.1, 0.2, count))
    centre = 10 ** rng.uniform(8.7, 10.5)
    bandwidth, loss = centre * 10 ** rng.uniform(-3, -0.9), 10 ** rng.uniform(-3, -1.5)
    matrix = fold(transversal(order, rng.uniform(15, 26), zeros))[0]

    def goal(measure: str, ends: Any, **limit: float) -> dict[str, Any]:
        band = [f"{frequency:.12g} Hz" for frequency in bandpass_frequency(sorted(ends), centre, bandwidth)]
        return {"require": measure, "band": band} | {key: f"{value:.4f} dB" for key, value in limit.items()}

    reflected, passed = decibels(matrix, across(-1, 1, 2001), loss)
    goals = [goal("return_loss", (-1, 1), at_least=reflected.min() - SLACK)]
    if rng.random() < 0.5:
        goals.append(goal("insertion_loss", (-1, 1), at_most=1.06 * passed.max()))
    for side in (-1, 1) if rng.random() < 0.8 else rng.choice([-1, 1], 1):
        nearest = min((abs(zero) for zero in zeros if zero * side > 0), default=rng.uniform(1.4, 3))
        edges = 1 + (nearest - 1) * 0.9 * np.cumprod([1, *rng.uniform(2, 12, rng.integers(1, 4))])
        for ends in pairwise(side * edges):
            rejection = decibels(matrix, across(*ends, 2001), loss)[1].min()
            goals.append(goal("insertion_loss", ends, at_least=min(rejection - SLACK, 120)))
    device = {"kind": "coupling_matrix", "unloaded_q": centre / (bandwidth * loss)}
    return {"device": device | {"synthesize": {"topology": topology}}, "goals": goals}, (order, count)


def holds_on_a_dense_sweep(device: Any, goals: list[dict[str, Any]]) -> bool:
    for goal in goals:
        band = [float(end.split()[0]) for end in goal["band"]]
        w = across(*lowpass_frequency(band, device.centre, device.bandwidth), 4001)
        values = decibels(device.array(), w, device.loss)[int(goal["require"] == "insertion_loss")]
        lowest, highest = (float(goal.get(key, "nan").split()[0]) for key in ("at_least", "at_most"))
        if values.min() < lowest or values.max() > highest:
            return False
    return True


def main(first: int = 0, count: int = 60) -> None:
    met, simpler, seconds = 0, 0, []
    for seed in range(first, first + count):
        study, known = random_study(seed)
        began = time.process_time()
        found = run_search(study)
        seconds.append(time.process_time() - began)
        device, chosen = found.problem.family.devices(found.point)[""], (*found.labels.values(),)
        is_met = found.verdict.met and holds_on_a_dense_sweep(device, study["goals"]) and chosen <= known
        met, simpler = met + is_met, simpler + (is_met and chosen < known)
        print(
            f"seed {seed}: drawn from {known}, found {chosen}, {seconds[-1]:.1f} s",
            "" if is_met else "MISSED",
        )
    print(f"CPU time: median {statistics.median(seconds):.1f} s, at most {max(seconds):.1f} s")
    report(f"{met} of {count} masks met, {simpler} by a simpler filter", "all", met == count)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
