"""A search that is stopped while its variables lie between their steps still has a design to show."""

import numpy as np
import pytest

SIZE = {"min": "0 mm", "max": "9 mm"}
STUDY = {
    "device": {
        "kind": "layer_stack",
        "guide": "tem",
        "load": {"eps_r": 16},
        "layers": [{"eps_r": eps_r, "thickness": SIZE} for eps_r in (2, 4, 8)],
    },
    "resolution": "0.01 mm",
    "goals": [{"minimize": "s11", "reduce": "max", "band": ["8 GHz", "12 GHz"]}],
}


@pytest.mark.parametrize("budget", [{"trials": 1}, {"trials": 8}, {"time": "1e-6 s"}], ids=str)
def test_the_last_trial_is_on_the_steps(budget, search):
    found = search(STUDY, method="scipy:slsqp", **budget)
    steps = np.array(list(found.parameters.values())) / 1e-5
    assert steps == pytest.approx(np.rint(steps)) and found.trials <= budget.get("trials", 2)


def test_the_last_trial_keeps_the_progress_of_the_relaxed_ones(search):
    first, later = (search(STUDY, method="scipy:slsqp", trials=n).verdict.objective for n in (1, 8))
    assert later < 0.9 * first
