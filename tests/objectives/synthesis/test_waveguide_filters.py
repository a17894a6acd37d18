"""Waveguide band-pass filters, from a mask to a verified design or to a diagnosis."""

import json
import shutil
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml

from wavefit.forward import Guide
from wavefit.objectives.synthesis.mask import chebyshev_values
from wavefit.objectives.synthesis.obstacles import ObstacleSynthesis
from wavefit.objectives.verification.verdict import verify
from wavefit.studies import StudyError, evaluate, load_study, resume, run, study_schema

MASKS = json.loads((Path(__file__).parents[2] / "data" / "masks.json").read_text())["cases"]
POST = {"type": "post"}


def limit(measure, low, high, **ends):
    return {
        "require": measure,
        "band": [f"{low} GHz", f"{high} GHz"],
        **{k: f"{v} dB" for k, v in ends.items()},
    }


PASS, STOP = limit("return_loss", 9.9, 10.1, at_least=20), limit("insertion_loss", 10.5, 11, at_least=30)


def mask_study(*goals, obstacle=POST, guide="WR-90", **more):
    device = {"kind": "waveguide_obstacles", "guide": guide, "synthesize": {"obstacle": obstacle, **more}}
    return {"device": device, "goals": list(goals)}


def span(low, high):
    return {"min": f"{low} mm", "max": f"{high} mm"}


def dense_margins(device, goals):
    """Each goal's margin in dB, from a plain sweep that shares no code with the verification."""
    margins = []
    for goal in goals:
        s = device.solve(np.linspace(*(float(f.split()[0]) * 1e9 for f in goal["band"]), 601)).values
        wave = s["s11" if goal["require"] == "return_loss" else "s21"]
        margins.append(-20 * np.log10(abs(wave).max()) - float(goal["at_least"].split()[0]))
    return margins


@pytest.mark.parametrize("order", [1, 4, 7])
def test_the_chebyshev_prototype_has_equal_ripple(order):
    omega, factor, g = np.linspace(0.01, 1.5, 40), 0.15, chebyshev_values(order, 0.15)
    immittance = g[-1] + 0j
    for value in g[-2:0:-1]:
        immittance = 1j * omega * value + 1 / immittance
    reflection = abs((immittance - 1) / (immittance + 1))
    expected = abs(factor * np.polynomial.Chebyshev.basis(order)(omega))
    assert reflection / np.sqrt(1 - reflection**2) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "mask", [pytest.param(m, id=m["name"], marks=[pytest.mark.slow] if m["order"] > 5 else []) for m in MASKS]
)
def test_reference_masks_are_met_at_their_order_or_lower(mask, search):
    study = mask_study(*mask["goals"], obstacle=mask["obstacle"], guide=mask["guide"])
    found = search(study)
    assert found.verdict.met and found.order <= mask["order"] and found.trials < 80
    device = load_study(study).fixed(found.parameters).problem.family.device
    margins = dense_margins(device, mask["goals"])
    assert margins == pytest.approx([goal.margin for goal in found.verdict.goals], abs=0.01)
    assert len(device.obstacles) == found.order + 1 and min(margins) > 0


def listed_filter(*junctions, **variables):
    obstacles = [part for junction in junctions for part in junction]
    device = {"kind": "waveguide_obstacles", "guide": "WR-90", "obstacles": obstacles}
    return {
        "variables": variables,
        "device": device,
        "goals": [PASS, limit("insertion_loss", 10.6, 11, at_least=25)],
    }


PLANES = ["0 mm", "p", "p + q", "2*p + q"]
LISTED = {
    "every field its own": listed_filter(
        *([POST | {"diameter": span(0.5, 9), "z": span(0, 90) if n else 0}] for n in range(4))
    ),
    "pairs of posts that move sideways": listed_filter(
        *(
            [POST | {"diameter": "2 mm", "offset": sign + x, "z": z} for sign in "+-"]
            for x, z in zip("xyyx", PLANES, strict=True)
        ),
        x=span(1.5, 10), y=span(1.5, 10), p=span(12, 28), q=span(12, 28),
    ),
    "septa, listed from port 2": listed_filter(
        *(
            [{"type": "strip", "width": "0.2 mm", "thickness": x, "z": z}]
            for x, z in zip("xyyx", PLANES[::-1], strict=True)
        ),
        x=span(0.3, 16), y=span(0.3, 16), p=span(17, 34), q=span(17, 34),
    ),
    "full-wave cavities": listed_filter(
        *([POST | {"diameter": x, "z": z}] for x, z in zip("xyyx", PLANES, strict=True)),
        x=span(0.2, 9), y=span(0.2, 9), p=span(33, 48), q=span(33, 48),
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", LISTED)
def test_a_filter_listed_by_hand_gets_a_start(name, search):
    found = search(LISTED[name], trials=120)
    assert found.verdict.met and "synthesised start" in found.reason


@pytest.mark.slow
def test_a_run_tries_the_orders_in_one_journal_and_resumes(tmp_path):
    study = mask_study(PASS, STOP) | {"resolution": "0.02 mm"}
    jsonschema.validate(study, study_schema())
    result = run(study, tmp_path, track=False)
    summary, trials = result.to_dict(), result.trials
    assert [(each["order"], each["met"]) for each in summary["structures"]] == [(3, False), (4, True)]
    assert trials.groupby("order").size().tolist() == [each["trials"] for each in summary["structures"]]
    assert trials["diameter_3"].isna().tolist() == (trials["order"] == 3).tolist()

    design = yaml.safe_load((result.folder / "design.yaml").read_text())
    assert "variables" not in design and set(design["device"]) == {"kind", "guide", "obstacles"}
    lengths = np.array([(part.diameter, part.z) for part in result.device.obstacles]) / 2e-5
    assert lengths == pytest.approx(np.round(lengths), abs=1e-9) and len(lengths) == 5
    assert evaluate(result.design).goals[0].value == pytest.approx(result.goals[0].value, abs=1e-6)

    lines = (result.folder / "journal.jsonl").read_bytes().splitlines(keepends=True)
    for kept in (5, len(lines) - 4):
        folder = shutil.copytree(result.folder, tmp_path / f"cut at {kept}")
        (folder / "result.json").unlink()
        (folder / "journal.jsonl").write_bytes(b"".join(lines[:kept]))
        again = resume(folder)
        assert (again.parameters, again.trial_count, again.warnings) == (
            result.parameters,
            result.trial_count,
            [],
        )


@pytest.mark.slow
def test_every_order_reaches_mlflow(tmp_path, with_store, tracked_rows):
    result = run(mask_study(PASS, STOP) | {"tracking": {"child_runs": "all"}}, with_store(tmp_path))
    rows = tracked_rows(result.tracking.uri, result.tracking.run_id)
    assert len(rows) == result.trial_count and {row["order"] for row in rows} == {3, 4}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "message"),
    [
        (mask_study(PASS, limit("insertion_loss", 10.2, 11, at_least=60), order=3), "order of about 8"),
        (
            mask_study(
                limit("return_loss", 8.3, 8.5, at_least=20), limit("insertion_loss", 9, 13, at_least=40)
            ),
            "spurious",
        ),
        (
            mask_study(
                limit("return_loss", 6.6, 7.3, at_least=30),
                limit("insertion_loss", 7.4, 8, at_least=40),
                order=2,
            ),
            "guide's band",
        ),
        (
            mask_study(
                PASS,
                STOP,
                limit("insertion_loss", 9.9, 10.1, at_most=0.02),
                guide={"name": "WR-90", "conductivity": "1e7 S/m"},
                order=4,
            )
            | {"search": {"trials": 12}},
            "Loss stops it",
        ),
    ],
    ids=["order", "spurious", "band", "loss"],
)
def test_a_mask_that_cannot_be_met_says_why(study, message, tmp_path):
    summary = run(study, tmp_path, track=False).to_dict()
    assert summary["status"] == "not_met" and summary["limited_by"] == []
    assert message in " ".join(summary["advice"])


def far_stop_band(**more):
    """A stop band at 1.6 to 1.7 times the passband's phase constant, which takes eight cavities."""
    return mask_study(
        limit("return_loss", 4.5, 4.8, at_least=17.7),
        limit("insertion_loss", 6.725, 7.025, at_least=80),
        obstacle={"type": "diaphragm", "thickness": "2 mm"},
        guide="WR-229",
        **more,
    )


def diagnosis(study, point):
    problem = study.problem
    device = next(iter(problem.family.devices(point).values()))
    return ObstacleSynthesis().diagnosis(device, problem.goals, verify(problem, point).goals)


@pytest.mark.slow
def test_a_far_stop_band_is_met_with_as_many_cavities_as_it_takes(search):
    study = far_stop_band()
    found = search(study)
    assert found.verdict.met and found.order == 8
    assert (
        min(dense_margins(load_study(study).fixed(found.parameters).problem.family.device, study["goals"]))
        > 0
    )


@pytest.mark.slow
def test_a_filter_one_cavity_short_of_a_far_stop_band_is_told_so(search):
    study = load_study(far_stop_band(order=7))
    (advice,) = diagnosis(study, np.array(list(search(study).parameters.values())))
    assert "order of about 8, and this filter has 7 cavities" in advice


@pytest.mark.slow
def test_the_search_goes_on_although_the_first_orders_reject_almost_nothing(search):
    goals = (
        limit("return_loss", 10.76, 10.95, at_least=18),
        limit("insertion_loss", 18.53, 19.01, at_least=20),
    )
    found = search(mask_study(*goals))
    assert found.verdict.met and found.order <= 9


def test_a_staggered_pair_of_posts_is_one_junction():
    posts = [
        POST | {"diameter": "2 mm", "offset": f"{offset} mm", "z": f"{18 * n + stagger} mm"}
        for n in range(3)
        for offset, stagger in ((-4, 0), (4, 3))
    ]
    (advice,) = diagnosis(load_study(listed_filter(posts) | {"goals": [PASS, STOP]}), np.empty(0))
    assert "this filter has 2 cavities" in advice


@pytest.mark.parametrize(("start", "is_separate"), [(10.15, True), (10.1, False), (10.0, False)])
def test_separate_passbands_are_merged_with_a_warning(start, is_separate):
    warnings = load_study(mask_study(PASS, limit("return_loss", start, 10.3, at_least=15), order=4)).warnings
    assert len(warnings) == is_separate
    assert all("9.9 GHz to 10.3 GHz" in each and "10.1 GHz to 10.15 GHz" in each for each in warnings)


@pytest.mark.parametrize(
    ("study", "field", "message"),
    [
        (mask_study(STOP), "goals", "no passband"),
        (mask_study({"minimize": "s11", "band": PASS["band"]}), "goals", "no band-pass mask"),
        (mask_study(PASS), "goals", "no stop band"),
        (mask_study(PASS, STOP, limit("return_loss", 11.5, 12, at_least=20)), "goals.1", "one passband"),
        (mask_study(limit("return_loss", 5, 5.2, at_least=20), STOP), "goals.0", "cutoff"),
        (mask_study(PASS, STOP, obstacle={"type": "diaphragm"}), "device.synthesize.obstacle", "thickness"),
        (mask_study(PASS, STOP, obstacle=POST | {"z": 0}), "device.synthesize.obstacle.z", "chooses this"),
        (mask_study(PASS, STOP, order=50), "device.synthesize.order", "1 to 20"),
        (
            mask_study(PASS, STOP) | {"variables": {"spacing_1": "1 mm"}},
            "variables.spacing_1",
            "choose another",
        ),
    ],
)
def test_a_bad_request_names_its_field(study, field, message):
    with pytest.raises(StudyError, match=message) as caught:
        load_study(study)
    assert caught.value.field == field


def test_a_filter_scales_with_its_guide(search):
    def scaled(factor):
        goals = [
            limit(g["require"], *(float(f.split()[0]) / factor for f in g["band"]), at_least=20)
            for g in (PASS, STOP)
        ]
        guide = Guide(name="WR-90")
        return search(mask_study(*goals, guide={"a": f"{factor * guide.a} m", "b": f"{factor * guide.b} m"}))

    small, large = scaled(0.1), scaled(10)
    assert [100 * size for size in small.parameters.values()] == pytest.approx(
        list(large.parameters.values()), rel=5e-3
    )


def test_a_mask_cannot_be_evaluated(configs):
    with pytest.raises(StudyError, match="device.synthesize.*not chosen yet"):
        evaluate(configs / "filter_from_mask.yaml")
