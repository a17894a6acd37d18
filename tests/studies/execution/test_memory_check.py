"""A study that cannot fit in memory is refused before it runs."""

import pytest

from wavefit.studies import StudyError, load_study
from wavefit.studies.execution import memory_check


def test_a_study_too_large_for_memory_is_refused_on_loading(monkeypatch):
    monkeypatch.setattr(memory_check, "memory_limit", lambda: 2**30)
    points = {"start": "9 GHz", "stop": "11 GHz", "points": 100_001}
    device = {"kind": "layer_stack", "guide": "WR-90", "layers": [{"thickness": "d", "eps_r": 2}]}
    states = {f"s{n}": {"d": f"{n} mm"} for n in range(1, 41)}
    with pytest.raises(StudyError, match=r"sweep: .*in 40 states needs about .* GB.*at most [\d,]+ points"):
        load_study({"device": device, "states": states, "sweep": points})
    assert load_study({"device": device, "states": dict(list(states.items())[:2]), "sweep": points})
    device["layers"] = [{"thickness": {"min": "1 mm", "max": "2 mm"}, "eps_r": 2}] * 200
    with pytest.raises(StudyError, match="200 variables at 100,001 frequencies"):
        load_study({"device": device, "goals": [{"minimize": "s11", "at": points}]})
