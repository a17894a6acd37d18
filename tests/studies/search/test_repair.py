import numpy as np
import pytest

from wavefit.objectives import Maximize, Range, Require
from wavefit.studies import PythonDevice, Study, load_study, run


def test_an_active_limit_holds_between_the_searchs_frequencies(layer_study, search):
    goals = [
        {"minimize": "length"},
        {"require": "return_loss", "band": ["15 GHz", "19 GHz"], "at_least": "14 dB"},
    ]
    study = load_study(layer_study(goals=goals))
    found = search(study)
    stack = study.fixed(found.parameters).problem.family.device
    worst = -20 * np.log10(np.abs(stack.solve(np.linspace(15e9, 19e9, 20001)).values["s11"]).max())
    assert found.verdict.met and 14 <= worst < 14.01


def test_the_search_goes_on_when_verification_breaks_a_limit(search):
    def notch(x, frequency):
        # Too narrow for the search's grid, which sees only the broad part.
        return {"level": x * (1 + 1 / (1 + ((frequency - 1.4137e9) / 2e6) ** 2)), "gain": x}

    goals = [Maximize("gain"), Require("level", band=(1e9, 2e9), at_most=1.0)]
    study = Study(PythonDevice(function=notch, inputs={"x": 0.0}), goals, vary={"inputs.x": Range(0, 2)})
    found = search(study)
    assert (
        found.stages > 0
        and found.verdict.met
        and found.parameters["inputs.x"] == pytest.approx(0.5, rel=1e-3)
    )


def test_a_search_that_verification_refutes_does_not_claim_success(tmp_path):
    def notch(x, frequency):
        return {"level": x + 2 / (1 + ((frequency - 1.4137e9) / 2e6) ** 2)}

    goals = [Require("level", band=(1e9, 2e9), at_most=1.0)]
    device = PythonDevice(function=notch, inputs={"x": 0.0})
    study = Study(device, goals, vary={"inputs.x": Range(0, 0.5, start=0.1)}).with_search(trials=1)
    result = run(study, out=tmp_path, track=False)
    assert result.status == "not_met" and "verification did not confirm" in result.stop_reason
