import numpy as np
import pytest

from wavefit.studies import evaluate


def test_a_shared_constant_moves_all_its_uses_and_a_path_only_its_own_field():
    layers = [{"eps_r": 2, "thickness": thickness} for thickness in ("skin", "4 mm", "skin")]
    study = {
        "variables": {"skin": "1 mm"},
        "device": {"kind": "layer_stack", "guide": "tem", "layers": layers},
        "goals": [{"minimize": "length", "name": "length"}],
        "tolerances": {
            "skin": "0.1 mm",
            "layers.0.thickness": {"sigma": "0.03 mm"},
            "layers.1.thickness": "1%",
        },
    }
    entries = evaluate(study).to_dict()["sensitivities"]
    assert [entry["shown"] for entry in entries] == ["±0.1 mm", "σ 0.03 mm", "±0.04 mm"]
    changes = [entry["changes"]["length"] for entry in entries]
    assert changes == pytest.approx(np.outer([2e-4, 3e-5, 4e-5], [-1, 1]))
