import numpy as np
import pytest

from wavefit.studies import load_study
from wavefit.studies.tolerance.design_for_yield import Effort, SmoothedYield, minimise_by_cma


def test_the_smoothed_yield_follows_the_overlap_of_a_tolerance_with_its_window():
    layers = [{"eps_r": 2, "thickness": {"min": "0.5 mm", "max": "1.5 mm"}}]
    study = {
        "device": {"kind": "layer_stack", "guide": "tem", "layers": layers},
        "goals": [{"require": "layers.0.thickness", "equals": "1 mm", "within": "0.05 mm"}],
        "tolerances": {"layers.0.thickness": "0.1 mm"},
    }
    smoothed_yield = SmoothedYield(load_study(study).tolerances, 512, np.random.default_rng(0))
    smoothed_yield.set_width(smoothed_yield(np.array([1e-3]))[1])
    yields = [smoothed_yield(np.array([thickness]))[0] for thickness in (1e-3, 1.1e-3, 1.2e-3)]
    assert yields == pytest.approx([0.5, 0.25, 0], abs=0.01)


@pytest.mark.parametrize("size", [1, 3])
def test_cma_descends_from_the_best_start(size):
    tried = []

    def two_bowls(points):
        """The bowl at 0.8 is the deeper one."""
        cost = np.minimum(((points - 0.2) ** 2).sum(axis=1) + 0.1, ((points - 0.8) ** 2).sum(axis=1))
        tried.extend(zip(cost.tolist(), points.tolist(), strict=True))
        return cost

    effort = Effort(size, solve_seconds=5e-4)
    starts = np.array([[0.2] * size, [0.7] * size])
    minimise_by_cma(two_bowls, starts, 0.01, effort, np.random.default_rng(0))
    assert effort.runs == 1 and len(tried) == len(starts) + effort.population * effort.generations
    assert min(tried)[1] == pytest.approx([0.8] * size, abs=1e-3)


def test_a_slower_solver_gets_fewer_samples_before_it_gets_fewer_generations():
    efforts = [Effort(3, seconds) for seconds in (1e-6, 5e-4, 1.0)]
    assert [(e.samples, e.generations, e.runs) for e in efforts] == [(512, 40, 2), (75, 40, 1), (32, 8, 1)]
