import numpy as np
import pytest

from wavefit.studies import evaluate, resume, run


def study_of(waves):
    def model(frequency):
        return {name: np.full(len(frequency), value) for name, value in waves.items()}

    goal = {"require": "insertion_loss", "band": ["1 GHz", "2 GHz"], "at_least": "9 dB"}
    return {"device": {"kind": "python", "function": model}, "goals": [goal]}


@pytest.mark.parametrize(
    ("waves", "expected"),
    [
        ({"s11": 0.6 + 0j, "s21": 0.8j, "s12": 0.8j, "s22": 0.6 + 0j}, None),
        ({"s11": 0j, "s21": 1j, "s12": 1j, "s22": 0j}, None),
        # Real entries may be magnitudes, of which these are a lossless part's.
        ({"s11": 0.6, "s21": 0.8, "s12": 0.8, "s22": 0.6}, None),
        ({"s11": 0.6j, "s21": 0.8j, "s12": 0.8j, "s22": 0.6j}, "not passive: its gain reaches 1.4 at 1 GHz"),
        ({"s11": 0.5j, "s21": 1.2j}, "gain reaches 1.3 "),
        ({"insertion_loss": -20.0}, "gain reaches 10 "),
        ({"s11": 0.6 + 0j, "s21": 0.8j, "s12": 0j, "s22": 0j}, "0 for S12 and S22 at every frequency"),
    ],
)
def test_gain_and_unsolved_ports_get_one_warning(waves, expected):
    warnings = evaluate(study_of(waves)).warnings
    assert len(warnings) == bool(expected) and all(expected in warning for warning in warnings), warnings


def test_a_run_and_its_resumption_warn_of_gain(tmp_path):
    study = study_of({"s21": 1.2j})
    first = run(study, tmp_path, track=False)
    for result in (first, resume(first.folder, study=study)):
        assert sum("not passive" in warning for warning in result.warnings) == 1
