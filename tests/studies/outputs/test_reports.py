"""What a report says of yield and tolerances, and how it labels things."""

import html
import re

import numpy as np
import pytest

from wavefit.studies import evaluate, load_result, load_study, run
from wavefit.studies.charts.network import network_panels
from wavefit.studies.store.run_summary import percent
from wavefit.studies.tolerance import monte_carlo

# A cavity of Q 200 between two mirrors.
MIRROR = [{"thickness": "2.49827 mm", "eps_r": 9}, {"thickness": "7.49481 mm", "eps_r": 1}] * 2
CAVITY = {"kind": "layer_stack", "guide": "tem", "layers": MIRROR + MIRROR[::-1]}
MASK = [
    {"require": "vswr", "band": ["9.996 GHz", "10.004 GHz"], "at_most": 1.5},
    {"require": "insertion_loss", "band": ["9.996 GHz", "10.004 GHz"], "at_most": "0.2 dB"},
    {"require": "s21", "band": ["11 GHz", "13 GHz"], "at_most": 0.1},
]
MATCH = {
    "kind": "layer_stack",
    "guide": "tem",
    "layers": [{"thickness": "3.7474 mm", "eps_r": 4}],
    "load": {"impedance": 0.25},
}
BAND = ["9.5 GHz", "10.5 GHz"]


def page_of(result):
    """The report's markup, and its text with that of its pictures."""
    markup = (result.folder / "report.html").read_text("utf-8")
    return markup, " ".join(html.unescape(re.sub(r"(?s)<style.*?</style>|<[^>]+>", " ", markup)).split())


def windows(first, second, **sections):
    """Two thicknesses that scatter evenly by ±0.1 mm, and must stay within these distances."""
    layers = [{"thickness": "1 mm", "eps_r": 2}] * 3
    goals = [
        {"require": f"layers.{index}.thickness", "equals": "1 mm", "within": within}
        for index, within in enumerate((first, second))
    ]
    device = {"kind": "layer_stack", "guide": "tem", "layers": layers}
    return {"device": device, "goals": goals, "tolerances": {"*.thickness": "0.1 mm"}, **sections}


@pytest.mark.parametrize("is_affordable", [True, False])
def test_failures_and_the_tolerance_for_nine_in_ten_against_closed_forms(is_affordable, monkeypatch):
    if not is_affordable:
        monkeypatch.setattr(monte_carlo, "_AFFORDABLE_SECONDS", 0)
    found = evaluate(windows("0.05 mm", "0.02 mm")).to_dict()
    shares, tighter = found["yield"], found["yield"]["tighter"]
    assert [shares["value"], *shares["failures"].values()] == pytest.approx([0.1, 0.5, 0.8], abs=0.015)
    # All pass at 0.2, and 80% at the next round factor, 0.25.
    assert (tighter["factor"], tighter["is_solved"]) == (0.2, is_affordable)
    failing, dimensions, remedy = found["as_built"]
    assert "“Layer 2 thickness from 0.98 mm to 1.02 mm”" in failing
    assert ": Layer 2 thickness (0.1 mm). " in dimensions and dimensions.endswith("margin of 0.02 mm.")
    assert "Layer 1–3 thickness ±0.02 mm" in remedy and ("an estimate" in remedy) != is_affordable


def test_the_tolerances_that_are_named_reach_nine_in_ten_by_brute_force():
    goals = [MASK[0], MASK[1] | {"at_most": "0.12 dB"}]
    study = {"device": CAVITY, "goals": goals, "tolerances": {"*.thickness": {"sigma": "8 um"}}}
    found = evaluate(study | {"yield": {"samples": 1500}}).to_dict()["yield"]
    device, random = load_study(study).problem.family.device, np.random.default_rng(9)

    def failures(sigma):
        rows = []
        for errors in random.normal(0, sigma, (600, len(device.layers))):
            part = device.replaced(
                {f"layers.{n}.thickness": own.thickness + errors[n] for n, own in enumerate(device.layers)}
            )
            worst = np.abs(part.solve(np.linspace(9.996e9, 10.004e9, 41), ["s11"]).values["s11"]).max()
            rows.append([worst > 0.2, 1 - worst**2 < 10**-0.012])
        return np.mean(rows, axis=0)

    assert found["value"] < 0.7
    assert list(found["failures"].values()) == pytest.approx(failures(8e-6), abs=0.06)
    assert 0.88 < 1 - failures(8e-6 * found["tighter"]["factor"]).max() < 0.985


@pytest.mark.parametrize(
    ("second", "words"),
    [("0.2 mm", "These tolerances reach 90%."), ("0.1 um", "No tolerances down to a hundredth")],
)
def test_tolerances_that_need_no_change_or_that_none_would_mend(second, words):
    assert evaluate(windows("0.2 mm", second)).to_dict()["as_built"][-1].startswith(words)


def test_no_tolerance_is_offered_to_a_design_that_breaks_a_limit():
    study = windows("0.2 mm", "0.01 mm")
    study["goals"][1]["equals"] = "1.05 mm"
    found = evaluate(study).to_dict()
    assert found["yield"]["tighter"] is None and "design itself breaks a limit" in found["as_built"][-1]


def test_a_poor_yield_is_in_the_verdict_which_is_then_not_green(tmp_path):
    poor, good = (run(windows(within, within), tmp_path, track=False) for within in ("0.02 mm", "0.1 mm"))
    banner = r'<p class="verdict (\w+)"><strong>(.*?)</strong>'
    shown = percent(poor.to_dict()["yield"]["value"])
    assert poor.status == "met" and float(shown[:-1]) == pytest.approx(4, abs=0.6)
    assert re.findall(banner, page_of(poor)[0]) == [("poor_yield", f"Met on paper, but the yield is {shown}")]
    assert re.findall(banner, page_of(good)[0]) == [("met", "Every limit is met; the yield is 100%")]
    assert f"Met, yield {shown}" in (poor.folder / "design.dxf").read_text("utf-8")
    assert all(sentence in page_of(poor)[1] for sentence in poor.to_dict()["as_built"])


@pytest.mark.parametrize(
    ("share", "text"),
    [(0.04, "4%"), (0.975, "97.5%"), (0.9996, "99.9%"), (0.8997, "89.9%"), (1e-4, "under 0.1%"), (0, "0%")],
)
def test_a_share_is_not_rounded_across_a_threshold(share, text):
    assert percent(share) == text


def test_the_spread_fills_the_range_that_a_tolerance_allows(tmp_path, monkeypatch):
    panels = []
    monkeypatch.setattr(
        "wavefit.studies.charts.response.network_panels",
        lambda *a: panels.append(network_panels(*a)) or panels[0],
    )
    goal = {"require": "return_loss", "band": BAND, "at_least": "20 dB"}
    result = run(
        {"device": MATCH, "goals": [goal], "tolerances": {"*.thickness": "1%"}}, tmp_path, track=False
    )
    spread = panels[0][0]["curves"][0]["spread"]
    ends = [
        result.device.replaced({"layers.0.thickness": 3.7474e-3 * side})
        .solve(spread["frequency"])
        .values["s11"]
        for side in (0.99, 1.01)
    ]
    assert 10 ** (spread["values"][1] / 20) == pytest.approx(np.abs(ends).max(axis=0), abs=1e-3)
    assert "S11 as built" in page_of(result)[1]


def test_your_own_model_is_not_run_again_to_explain_its_yield(tmp_path):
    calls = []

    def model(x, frequency):
        calls.append(x)
        return {"s11": 0.01 + (x - 1) * 1j + 0 * frequency}

    study = {
        "device": {"kind": "python", "function": model, "inputs": {"x": 1.0}},
        "goals": [{"require": "s11", "band": BAND, "at_most": 0.1}],
        "tolerances": {"inputs.x": 0.3},
        "yield": {"samples": 30},
    }
    result = run(study, tmp_path, track=False)
    parts = [x for x in calls if round(x, 9) not in (0.7, 1, 1.3)]
    assert len(parts) == len(set(parts)) == 30
    found = result.to_dict()["yield"]
    assert found["value"] == np.mean(np.hypot(np.array(parts) - 1, 0.01) <= 0.1)
    assert found["tighter"] == {"factor": 0.3, "is_solved": False}
    assert "spans the responses of 30 random parts" in page_of(result)[1]


@pytest.mark.slow
def test_a_report_shows_labels_for_keys_and_no_column_is_empty(tmp_path):
    layers = [{"thickness": {"min": "3 mm", "max": "4 mm"}, "material": {"choices": [{"eps_r": 4}]}}]
    named = {"require": "s11", "at": ["10 GHz"], "at_most": 0.5, "name": "own_name"}
    studies = [
        (
            [{"minimize": "s11", "band": BAND}],
            ["Minimize mean |S11| 9.5 to 10.5 GHz", "Layer 1 material εr 4"],
        ),
        (
            [{"require": "return_loss", "band": BAND, "at_least": "-3 dB"}, named],
            ["Warning: Return loss at", "own_name"],
        ),
        (
            [{"require": "group_delay", "band": BAND, "at_most": "9 ns"}],
            ["Group delay (ns)", "Optical length"],
        ),
    ]
    for goals, wanted in studies:
        study = {"device": MATCH | {"layers": layers}, "goals": goals, "tolerances": {"*.thickness": "1%"}}
        markup, text = page_of(run(study, tmp_path, trials=20, track=False))
        assert all(words in text for words in wanted), text
        # Only a remedy names a key, which the user is to type.
        assert set(re.findall(r"\b[a-z]+[_.][a-z0-9_.]+", re.sub(r"Warning:.*?\?", "", text))) <= {"own_name"}
        for table in re.findall(r"(?s)<table.*?</table>", markup):
            rows = [
                re.findall(r"(?s)<td[^>]*>(.*?)</td>", row) for row in table.split("<tr>") if "<td" in row
            ]
            assert all(any(column) for column in zip(*rows, strict=True))


@pytest.mark.slow
def test_a_drawing_names_a_run_that_mlflow_can_find(with_store, tmp_path):
    from mlflow import MlflowClient

    result = run(windows("0.02 mm", "0.02 mm"), with_store(tmp_path))
    query = f"tags.`wavefit.run` = '{result.folder.name}'"
    (found,) = MlflowClient(result.tracking.uri).search_runs([result.tracking.experiment_id], query)
    assert found.info.run_id == result.tracking.run_id and found.data.tags["wavefit.verdict"] == "met"
    assert "met, yield" in found.data.tags["mlflow.note.content"]
    (file,) = load_result(found.info.run_id, result.tracking.uri).export(tmp_path / "again", "dxf")
    assert result.folder.name in file.read_text("utf-8")
