"""Septum filters, from a mask to a verified design or to the reason why there is none."""

import numpy as np
import pytest

from wavefit.studies import StudyError, evaluate, load_study, run


def septum_study(gauge, passband, stop, guide="WR-90", order=None, **fields):
    """Each band is its edges in GHz and its limit in dB."""
    obstacle = {"type": "strip", "width": gauge, **fields}
    goals = [
        {"require": measure, "band": [f"{low} GHz", f"{high} GHz"], "at_least": f"{level} dB"}
        for measure, (low, high, level) in (("return_loss", passband), ("insertion_loss", stop))
    ]
    request = {"obstacle": obstacle, "order": order}
    return {"device": {"kind": "waveguide_obstacles", "guide": guide, "synthesize": request}, "goals": goals}


def advice(document, folder):
    result = run(document, folder, track=False)
    assert result.status == "not_met"
    return " ".join(result.to_dict()["advice"])


def test_the_field_that_is_given_decides_what_is_chosen():
    document = septum_study("0.2 mm", (9.9, 10.1, 20), (10.5, 11, 30), order=2)
    assert load_study(document).problem.names == ("thickness_1", "thickness_2", "gap_1")
    request = document["device"]["synthesize"]
    request["obstacle"] = {"type": "strip", "thickness": "0.2 mm"}
    assert set(load_study(document).problem.names) == {"width_1", "width_2", "spacing_1"}
    for sizes in ({}, {"width": "1 mm", "thickness": "1 mm"}):
        request["obstacle"] = {"type": "strip", **sizes}
        with pytest.raises(StudyError, match="synthesize.obstacle.*either `width` or `thickness`"):
            load_study(document)


def test_the_variables_are_the_foil_s_own_lengths_and_are_shown_in_mils():
    document = septum_study("4 mil", (9.9, 10.1, 20), (10.5, 11, 30), order=20) | {"resolution": "0.5 mil"}
    problem = load_study(document).problem
    point = problem.space.to_points(np.random.default_rng(0).random(problem.space.size))
    values, septa = problem.parameters(point), problem.family.devices(point)[""].obstacles
    edges = np.array([[part.z - part.thickness / 2, part.z + part.thickness / 2] for part in septa]).ravel()
    lengths = [values[f"{'gap' if n % 2 else 'thickness'}_{min(n, 40 - n) // 2 + 1}"] for n in range(41)]
    assert np.diff(edges) == pytest.approx(lengths)
    assert edges / 12.7e-6 == pytest.approx(np.round(edges / 12.7e-6), abs=1e-6)
    assert problem.space.variables[0].format_value(point[0], "in") == f"{point[0] / 25.4e-6:.1f} mil"


@pytest.mark.slow
def test_the_example_is_met(configs, tmp_path):
    result = run(configs / "septum_from_mask.yaml", tmp_path, track=False)
    septa = result.device.obstacles
    assert result.status == "met" and len(septa) - 1 <= 7 and {part.width for part in septa} == {1e-4}
    passing, stopped = (result.device.solve(np.linspace(*band, 301)) for band in ((71e9, 76e9), (81e9, 86e9)))
    assert abs(passing.values["s11"]).max() <= 10 ** (-16 / 20)
    assert abs(stopped.values["s21"]).max() <= 10 ** (-50 / 20)
    assert evaluate(result.design).status == "met"
    # Only a mid-plane can lie between the steps, and the drawing gives none.
    assert "lie between the steps" not in result.to_dict()["rounding"]["shown"]


@pytest.mark.slow
def test_a_thinner_foil_meets_a_passband_that_is_too_wide(search, tmp_path):
    bands = (9, 10.2, 18), (11.2, 11.5, 15)
    assert "too wide for this foil" in advice(septum_study("1 mm", *bands, order=4), tmp_path)
    assert search(septum_study("0.05 mm", *bands)).verdict.met


@pytest.mark.slow
def test_the_advised_guide_meets_a_stop_band_that_leaks_past_the_septa(search, tmp_path):
    bands = (11.3, 11.6, 20), (12.4, 14.8, 30)
    text = advice(septum_study("0.2 mm", *bands), tmp_path)
    assert "a smaller guide, best about 19 mm wide" in text and "order" not in text
    assert search(septum_study("0.2 mm", *bands, guide={"a": "19 mm", "b": "9.5 mm"})).verdict.met


@pytest.mark.slow
def test_no_guide_is_advised_for_a_stop_band_beyond_any_septum_s_reach(tmp_path):
    text = advice(septum_study("0.2 mm", (9.9, 10.1, 20), (11, 16, 30), order=3), tmp_path)
    assert "In no guide do septa reject much beyond 14 GHz" in text and "larger guide" not in text


def test_one_order_is_tried_if_the_septa_form_no_cavities():
    study = load_study(septum_study("0.2 mm", (11.3, 11.6, 20), (10, 10.5, 30), offset="3 mm"))
    assert len(study.structures()) == 1
