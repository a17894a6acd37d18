"""Tolerances in a study with states. Each state's dimensions deviate from that state's own values."""

import numpy as np
import pytest

from wavefit.studies import evaluate, load_study
from wavefit.studies.outputs.drafting.number_format import Conventions
from wavefit.studies.outputs.drafting.sheet import draft
from wavefit.studies.tolerance.design_for_yield import SmoothedYield

ORDERS = [("thin", "thick"), ("thick", "thin")]


def slab(order, tolerances):
    """A slab of 2 or 8 mm, which may be at most 8.2 mm thick."""
    halves = {"thin": "1 mm", "thick": "4 mm"}
    return {
        "variables": {"whole": "2 * half"},
        "states": {name: {"half": halves[name]} for name in order},
        "device": {"kind": "layer_stack", "guide": "tem", "layers": [{"eps_r": 2, "thickness": "whole"}]},
        "goals": [{"require": "length", "at_most": "8.2 mm", "name": "length"}],
        "tolerances": tolerances,
        "yield": {"samples": 2000},
    }


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("name", "size", "shown"),
    [
        ("whole", "10%", "±10%"),
        ("layers.0.thickness", "10%", "±10%"),
        ("whole", "0.8 mm", "±0.8 mm"),
    ],
)
def test_yield_and_sensitivities_are_those_of_the_state_that_decides(order, name, size, shown):
    """Of ±0.8 mm, 1 mm passes. A quarter of it would let all parts pass, and 0.3 of it 92%."""
    result = evaluate(slab(order, {name: size})).to_dict()
    (entry,) = result["sensitivities"]
    assert result["yield"]["value"] == pytest.approx(1 / 1.6, abs=0.03)
    assert result["yield"]["tighter"]["factor"] in (0.25, 0.3)
    assert entry["changes"]["length"] == pytest.approx([-8e-4, 8e-4])
    assert (entry["cost"], entry["tolerance"], entry["shown"]) == (*[pytest.approx(8e-4)] * 2, shown)


def test_a_name_keeps_the_deviation_of_the_name_that_defines_it():
    entries = evaluate(slab(ORDERS[0], {"whole": "0.1 mm", "thick.half": "5%"})).to_dict()["sensitivities"]
    assert [entry["cost"] for entry in entries] == pytest.approx([1e-4, 4e-4])


@pytest.mark.parametrize("name", ["whole", "layers.0.thickness"])
def test_a_drawing_gives_a_tolerance_in_per_cent_if_its_size_differs_between_states(name):
    study = load_study(slab(ORDERS[0], {name: "10%"}))
    sheet = draft(
        study.problem.family.device.drawing(), Conventions.of(study, study.problem.family.reference)
    )
    texts = [*sheet.notes, *(text.text for each in sheet.annotations for text in each.texts)]
    assert [text.rpartition(" ")[2] for text in texts if "±" in text] == ["±10%."]


@pytest.mark.parametrize("order", [("dry", "wet"), ("wet", "dry")])
def test_a_loss_tangent_scatters_by_its_share_in_each_state(order):
    """Wet, the loss is 0.034 dB under its limit, and 20% more of tan δ adds 0.134 dB."""
    layer = {"eps_r": 4, "tan_delta": "loss", "thickness": "7.5 mm"}
    study = load_study(
        {
            "states": {name: {"loss": {"dry": 0.002, "wet": 0.04}[name]} for name in order},
            "device": {"kind": "layer_stack", "guide": "tem", "layers": [layer]},
            "goals": [{"require": "insertion_loss", "band": ["9.9 GHz", "10.1 GHz"], "at_most": "0.72 dB"}],
            "tolerances": {"layers.0.tan_delta": "20%"},
            "yield": {"samples": 2000},
        }
    )
    expected, result = (1 + 0.034 / 0.134) / 2, evaluate(study).to_dict()
    assert result["yield"]["value"] == pytest.approx(expected, abs=0.03)
    assert result["sensitivities"][0]["cost"] == pytest.approx(0.134, abs=0.002)
    searched = SmoothedYield(study.tolerances, 512, np.random.default_rng(0))
    searched.set_width(searched(np.empty(0))[1])
    assert searched(np.empty(0))[0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("measure", ["length", "layers.0.thickness"])
def test_the_state_of_the_smaller_value_scatters_less(order, measure):
    """Of 2 mm ± 10%, three quarters are at least 1.9 mm."""
    study = slab(order, {"layers.0.thickness": "10%"}) | {
        "goals": [{"require": measure, "at_least": "1.9 mm"}]
    }
    assert evaluate(study).to_dict()["yield"]["value"] == pytest.approx(0.75, abs=0.03)
