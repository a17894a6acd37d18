import pytest

from wavefit.studies import run
from wavefit.studies.dashboard import fast_tuning
from wavefit.studies.dashboard.solver_tasks import DesignRequest, solve_design

POSTS = [
    {"type": "post", "diameter": {"min": "2 mm", "max": "3 mm"}},
    {"type": "post", "diameter": "2.5 mm", "z": {"min": "17 mm", "max": "19 mm"}},
]
CAVITY = {
    "device": {"kind": "waveguide_obstacles", "guide": "WR-90", "obstacles": POSTS},
    "goals": [{"require": "return_loss", "band": ["9.95 GHz", "10.05 GHz"], "at_least": "7 dB"}],
}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return run(CAVITY, tmp_path_factory.mktemp("out"), track=False)


@pytest.mark.slow
def test_a_slider_is_estimated_on_one_model_until_it_leaves_its_reach(result, monkeypatch):
    fit, centres = fast_tuning._fit, []
    monkeypatch.setattr(fast_tuning, "_fit", lambda *given: centres.append(given[1]) or fit(*given))
    for millimetres in (18.0, 18.05, 18.6):
        values = {**result.parameters, "obstacles.1.z": millimetres * 1e-3}
        fast, full = (
            solve_design(DesignRequest(result.folder, 0, values, True, may), None) for may in (True, False)
        )
        assert fast["verified"] is False and "fast_model_error" not in full
        fast_s11, full_s11 = (10 ** (-each["goals"][0]["value"] / 20) for each in (fast, full))
        assert 0 < abs(fast_s11 - full_s11) < fast["fast_model_error"]
    assert [centre[1] for centre in centres] == pytest.approx([18e-3, 18.6e-3])
