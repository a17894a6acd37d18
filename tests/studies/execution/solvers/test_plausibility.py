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


@pytest.mark.parametrize(
    ("s", "expected"),
    [
        (np.roll(np.eye(3), 1, axis=0), None),
        (np.array([[0, 1j, 1, 0], [1j, 0, 0, 1], [1, 0, 0, 1j], [0, 1, 1j, 0]]) / 2**0.5, None),
        # No row or column has gain, but waves into all ports at once do.
        (np.full((12, 12), 0.1), "its gain reaches 1.2 "),
        (
            np.full((12, 12), 0.1) * (np.arange(12) < 11) / 2,
            "0 for S1_12, S2_12, S3_12, S4_12, S5_12 and 7 more",
        ),
    ],
    ids=["circulator", "hybrid", "gain", "unexcited"],
)
def test_more_ports_are_judged_as_a_matrix(s, expected):
    device = {"kind": "python", "function": lambda frequency: np.tile(s + 0j, (len(frequency), 1, 1))}
    warnings = evaluate({"device": device, "goals": [{"minimize": "s21", "at": "1 GHz"}]}).warnings
    assert len(warnings) == bool(expected) and all(expected in warning for warning in warnings), warnings
