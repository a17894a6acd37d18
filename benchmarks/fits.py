"""Measures how often a fit's standard errors cover the true values, on seeded noisy data.

Usage: python benchmarks/fits.py [number of fits for each case]
"""

import sys
from typing import Any

import numpy as np
from common import report
from searching import run_search

from wavefit.forward import Layer, LayerStack, Table
from wavefit.objectives import Match, Range
from wavefit.objectives.verification.standard_errors import estimate_uncertainty
from wavefit.studies import Study

TRUTH = LayerStack(guide="WR-90", layers=[Layer(thickness=6e-3, eps_r=4.3, tan_delta=0.02)])
RANGES = {"layers.0.eps_r": Range(3, 6), "layers.0.tan_delta": Range(0, 0.2)}
# Each case is the number of frequencies, the S parameters that are matched, and further arguments of `Match`.
CASES: list[tuple[int, list[str], dict[str, Any]]] = [
    (21, ["s11"], {"reduce": "rms"}),
    (201, ["s11", "s21"], {}),
    (1601, ["s21"], {"reduce": "rms"}),
    (101, ["s11", "s21"], {"compare": "magnitude"}),
]


def z_scores(count: int, waves: list[str], keys: dict[str, Any], seed: int) -> list[float]:
    """Fit one noisy data set, and return each variable's error in units of its standard error."""
    frequency, rng = np.linspace(8.2e9, 12.4e9, count), np.random.default_rng(seed)
    exact = TRUTH.solve(frequency).values
    noisy = {wave: exact[wave] + 0.005 * rng.standard_normal((count, 2)) @ [1, 1j] for wave in waves}
    goals = [Match(w, to=Table.of(frequency, s), band=(8.2e9, 12.4e9), **keys) for w, s in noisy.items()]
    found = run_search(Study(TRUTH, goals, vary=RANGES))
    errors = estimate_uncertainty(found.problem, found.point).errors
    return [(x - TRUTH.at(name)) / errors[name] for name, x in found.problem.parameters(found.point).items()]


if __name__ == "__main__":
    fits = int(sys.argv[1]) if sys.argv[1:] else 100
    for case in CASES:
        sizes = np.abs([z_scores(*case, seed) for seed in range(fits)])
        within_one, within_two = (sizes < 1).mean(), (sizes < 1.96).mean()
        is_met = all(
            abs(x - p) < 3 * (p * (1 - p) / sizes.size) ** 0.5
            for x, p in ((within_one, 0.683), (within_two, 0.95))
        )
        report(
            f"{case}: {within_one:.1%} within one error, {within_two:.1%} within 1.96",
            "68.3% and 95%",
            is_met,
        )
