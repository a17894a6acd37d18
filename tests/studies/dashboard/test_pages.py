import json
import re
import shutil
import threading
from contextlib import ExitStack, closing

import httpx
import numpy as np
import pytest
import uvicorn
from filelock import FileLock

from wavefit.studies import StudyError, evaluate, load_result, load_study, run
from wavefit.studies.dashboard import solver_tasks
from wavefit.studies.dashboard.catalogue import FolderCatalogue
from wavefit.studies.dashboard.server import create_app
from wavefit.studies.search.progress import PROGRESS
from wavefit.studies.service.config import ServiceConfig
from wavefit.studies.service.server import listen
from wavefit.studies.store import journal, journal_sampling
from wavefit.studies.store.run_summary import summarise_result
from wavefit.studies.tracking.overview import description

MARKUP = "<img src=x onerror=alert(1)>'\"</script>"
THICKNESSES = [f"layers.{index}.thickness" for index in range(3)]


@pytest.fixture
def pages(tmp_path):
    def open_(**settings):
        config = ServiceConfig(tmp_path / "out", port=0, **settings)
        server = uvicorn.Server(
            uvicorn.Config(create_app(config, FolderCatalogue(config.out)), log_config=None)
        )
        listener, address = listen(config)
        threading.Thread(target=server.run, args=([listener],), daemon=True).start()
        stack.callback(setattr, server, "should_exit", True)
        return stack.enter_context(httpx.Client(base_url=address, timeout=60))

    with ExitStack() as stack:
        yield open_


def listed(client, query=""):
    return re.findall(r'id="open-([^"]*)"', client.get(f"/?{query}").text)


def series(figure, name):
    return next(trace for trace in figure["data"] if trace["name"] == name)


def limit(name, value, margin, unit="dB"):
    shown = {"value": f"{value} {unit}", "margin": f"{margin} {unit}", "where": "", "verdict": "met"}
    return {"name": name, "value": value, "met": margin >= 0, "margin": margin, "shown": shown}


def test_the_list_follows_the_folder_and_searches_filters_and_sorts(pages, stored):
    client = pages()
    assert "wavefit init layer_match" in client.get("/").text
    for index in range(30):
        goals, status = [limit("loss", 20, 10 - index)], "met" if index <= 10 else "not_met"
        stored(f"r{index}", name=f"Filter {index}x", goals=goals, status=status)
    unlimited = stored("plain")
    assert listed(client, "sort=margin")[:2] == ["r29", "r28"] and len(listed(client)) == 25
    assert listed(client, "sort=-margin&page=2") == ["r25", "r26", "r27", "r28", "r29", "plain"]
    assert listed(client, "q=FILTER+17x") == ["r17"] and listed(client, "device=stepped_line") == []
    assert listed(client, "state=not_met&sort=-margin")[0] == "r11"
    assert "0.414578" in client.get("/?q=plain").text
    shutil.rmtree(unlimited)
    assert listed(client, "q=plain") == [] and client.get("/runs/plain").status_code == 404


def test_a_summary_never_looks_better_than_its_result():
    def of(*goals, **changes):
        return summarise_result(
            {"status": "met", "goals": goals, "objective": 0.0, "converged": True} | changes
        )

    assert of(limit("a", 23, 3), limit("b", 0.1, 0.1))[:4] == ("met", "", "0.1 dB", "b")
    # In different units, 2 K of 78 is nearer than 0.1 dB of 0.1.
    assert of(limit("a", 78, 2, "K"), limit("b", 0.1, 0.1)).limit == "a"
    assert of(limit("a", 23, 3), converged=False).verdict == "met, not converged"
    assert of(limit("a", 23, 3), status="interrupted", verified=False)[:3] == (
        "interrupted, not verified",
        "",
        "",
    )
    assert of(limit("a", 23, 3), limit("b", 23, 4) | {"met": False}, status="not_met").margin == ""


def test_a_run_of_the_first_release_shows_in_the_users_units(pages, stored, figure, layer_study):
    device = layer_study()["device"]
    device["layers"][1]["thickness"] = {"min": "0 mil", "max": "600 mil"}
    folder, client = stored("old", {"device": device}), pages()
    page = client.get("/runs/old").text
    assert "0.2479 mm" in page and f"{12.199053588 / 0.0254:.4g} mil" in page and "<svg" in page
    curve = figure(page, "response-2")["data"][0]
    s11 = np.array(json.loads((folder / "response.json").read_text())["states"][""]["measures"]["s11"])
    assert curve["x"] == [16.5, 17, 17.5] and curve["y"] == pytest.approx(np.hypot(*s11.T))
    in_db = series(figure(page, "response"), "S11")
    assert in_db["x"] == curve["x"] and in_db["y"] == pytest.approx(20 * np.log10(curve["y"]))
    dots = series(figure(client.get("/runs/old/trials").text, "convergence"), "Feasible")
    assert dots["customdata"] == list(range(1, 13)) and min(dots["y"]) == pytest.approx(0.41457818)
    assert 'max="600"' in client.get("/runs/old/tune").text
    assert client.get("/runs/old/files/design.yaml").content == (folder / "design.yaml").read_bytes()
    for name in ("run.json", "..%2Fold%2Frun.json"):
        assert client.get(f"/runs/old/files/{name}").status_code == 404


@pytest.mark.slow
@pytest.mark.parametrize("is_passband_stored", [True, False])
def test_every_page_of_a_filter_shows_the_mask_and_the_passband(pages, figure, tmp_path, is_passband_stored):
    """Earlier releases stored no finer sweep of the passband, so their close-up uses the sweep's points."""
    mirror = {"thickness": "2.49827 mm", "eps_r": 9}
    cavity = {"thickness": {"min": "14.98 mm", "max": "15 mm"}, "eps_r": 1}
    study = {
        "device": {"kind": "layer_stack", "guide": "tem", "layers": [mirror, cavity, mirror]},
        "goals": [
            {"require": "return_loss", "band": ["9.95 GHz", "10.05 GHz"], "at_least": "15 dB"},
            {"require": "insertion_loss", "band": ["12 GHz", "13 GHz"], "at_least": "10 dB"},
        ],
    }
    folder, client = run(study, tmp_path / "out", trials=5, track=False).folder, pages()
    if not is_passband_stored:
        response = json.loads((folder / "response.json").read_text())
        del response["passband"]
        (folder / "response.json").write_text(json.dumps(response))
    here = f"/runs/{folder.name}"
    for page, chart, prefix, is_fine in (
        (client.get(here), "response", "", is_passband_stored),
        (client.get(f"/compare?run={folder.name}"), "response", "A ", is_passband_stored),
        (client.get(f"{here}/trials/1"), "trial-response", "", True),
        (client.post(f"{here}/tune", json={"fields": {}}), "response", "", True),
    ):
        shown = figure(page.text, chart)
        titles = [shown["layout"][axis]["title"]["text"] for axis in ("yaxis", "yaxis2", "yaxis3")]
        assert titles == ["S11, S21 (dB)", "S21 (dB)", "S11 (dB)"]
        assert series(shown, "Limit on S11")["y"] == pytest.approx([-15, -15])
        assert series(shown, "Limit on S21")["x"] == [12, 13]
        (close_up,) = (t for t in shown["data"] if t["name"] == f"{prefix}S21" and t["yaxis"] == "y2")
        assert (
            9.93 < min(close_up["x"]) < max(close_up["x"]) < 10.07 and (len(close_up["x"]) > 100) == is_fine
        )


def test_damage_is_shown_and_hides_nothing_else(pages, stored):
    stored("sound")
    (stored("torn") / "result.json").write_text('{"form')
    (stored("later") / "result.json").write_text('{"format": 99}')
    stored("odd", goals=7)
    (stored("blind") / "response.json").write_text("")
    (stored("mute") / "journal.jsonl").write_text("rubbish\n")
    client = pages()
    assert set(listed(client, "state=damaged")) == {"torn", "later", "odd"} and len(listed(client)) == 6
    for address in ("torn", "torn/trials", "odd/tune", "mute/trials"):
        assert "This run is damaged" in client.get(f"/runs/{address}").text
    assert "upgrade to open it" in client.get("/runs/later").text
    page = client.get("/runs/blind").text
    assert "response.json: cannot read it" in page and "0.2479 mm" in page
    page = client.get("/compare?run=torn&run=blind&run=sound&run=absent").text
    assert page.count("is left out") == 3 and "0.2479 mm" in page


def test_compare_overlays_and_tells_the_specs_apart(pages, stored, figure):
    stored("a"), stored("b", {"goals": [{"minimize": "s11", "band": ["16.5 GHz", "18 GHz"]}]})
    page = pages().get("/compare?run=a&run=b").text
    for chart, names in (("response", ["A S11", "B S11"]), ("response-2", ["A", "B"])):
        assert [trace["name"] for trace in figure(page, chart)["data"] if "fill" not in trace] == names
    differences = re.findall("<td>(.*?)</td>", page.partition("Differences in spec")[2])
    assert differences == ["goals.0.band", "[16.5 GHz, 17.5 GHz]", "[16.5 GHz, 18 GHz]"]


def test_names_stay_text_and_secrets_stay_hidden(pages, stored, figure):
    secret = {"tracking": {"uri": "http://me:hunter2@mlflow.invalid"}}
    folder = stored("a", secret, name=MARKUP, warnings=[MARKUP, "at http://me:hunter2@mlflow.invalid"])
    response = json.loads((folder / "response.json").read_text())
    response["panels"][0]["curves"][0]["label"] = MARKUP
    (folder / "response.json").write_text(json.dumps(response))
    stored("b")
    client = pages()
    for address in ("/", "/runs/a", "/runs/a/trials", "/runs/a/tune", "/compare?run=a&run=b"):
        page = client.get(address).text
        assert "&lt;img src=x" in page and "<img src=x" not in page and "hunter2" not in page
    assert figure(page, "response-2")["data"][0]["name"].startswith("A &lt;img")
    result = json.loads((folder / "result.json").read_text()) | {"shown": {"![x](y)|<b>": "1 mm"}}
    assert "| &#33;&#91;x&#93;(y)&#124;&#60;b&#62; | 1 mm |" in description(result)


def test_the_pages_require_the_token_and_refuse_other_origins(pages, stored):
    stored("a")
    client = pages(token="sesame")
    for address in ("/", "/runs/a/files/design.yaml", "/static/page.js"):
        assert client.get(address).status_code == client.get(address, auth=("", "wrong")).status_code == 401
        assert client.get(address, auth=("me", "sesame")).status_code == 200
    assert client.get("/", headers={"Accept": "text/html"}).headers["WWW-Authenticate"].startswith("Basic")
    assert client.get("/", headers={"Authorization": "Basic ?"}).status_code == 401
    client.headers["Authorization"] = "Bearer sesame"
    assert "frame-ancestors 'none'" in client.get("/").headers["Content-Security-Policy"]
    assert client.get("/", headers={"Host": "other.invalid"}).status_code == 400
    foreign = {"Origin": "http://other.invalid"}
    assert client.post("/runs/a/tune/save", json={"fields": {}}, headers=foreign).status_code == 403
    assert client.get("/new").status_code == 404


@pytest.mark.parametrize("place", ["device", "coarse", "goals"])
def test_no_page_runs_the_users_model(pages, stored, tmp_path, place):
    marker = tmp_path / "ran"
    (tmp_path / "model.py").write_text(f"open({str(marker)!r}, 'w')\ndef f(frequency, **_): return {{}}\n")
    own = {"kind": "python", "function": f"{tmp_path / 'model.py'}:f", "inputs": {"x": 1}}
    match = [{"match": "s11", "band": ["16.5 GHz", "17.5 GHz"], "to": {"device": own}}]
    folder = stored("a", {place: match if place == "goals" else own}, has_drawing=False)
    design = solver_tasks.DesignRequest(folder, None, dict.fromkeys(THICKNESSES, 1e-3))
    if place == "coarse":
        assert solver_tasks.solve_design(design, None)["converged"]
    else:
        client = pages()
        assert "Solved and verified" in client.get("/runs/a").text
        assert "Convergence" in client.get("/runs/a/trials").text
        answers = [client.get(f"/runs/a/{address}") for address in ("tune", "trials/2", "best")]
        answers += [client.post(f"/runs/a/tune{path}", json={"fields": {}}) for path in ("", "/save")]
        assert all("which a page never runs" in answer.text for answer in answers)
        with pytest.raises(StudyError, match="never runs"):
            solver_tasks.solve_design(design, None)
    assert not marker.exists()


def test_a_tuned_design_is_judged_on_the_resolution(stored, layer_study, pages):
    folder = stored("a", {"resolution": "0.1 mm"})
    asked = dict(zip(THICKNESSES, (0.53e-3, 3.57e-3, 3.4e-3), strict=True))
    solved = solver_tasks.solve_design(solver_tasks.DesignRequest(folder, None, asked, is_tuned=True), None)
    assert list(solved["parameters"].values()) == [0.5e-3, 3.6e-3, 3.4e-3]
    assert solved["objective"] == evaluate(load_study(layer_study()).fixed(solved["parameters"])).objective
    with pytest.raises(StudyError, match="from 0 mm to 15 mm"):
        solver_tasks.solve_design(
            solver_tasks.DesignRequest(folder, None, asked | {THICKNESSES[0]: 0.016}, is_tuned=True), None
        )
    client = pages()
    for fields, message in (({THICKNESSES[0]: "nan"}, "give a number"), ({"x": "1"}, "has no dimension")):
        assert message in client.post("/runs/a/tune", json={"fields": fields}).text


@pytest.mark.slow
def test_the_page_of_a_running_study_names_each_phase_after_the_search(pages, layer_study, tmp_path):
    client, out, shown = pages(), tmp_path / "out", {}

    def look(progress):
        if progress.phase not in shown:
            folder = next(out.glob(f"*/{PROGRESS}")).parent
            shown[progress.phase] = client.get(f"/runs/{folder.name}/progress").text

    study = layer_study() | {"tolerances": {"layers.*.thickness": "1%"}}
    result = run(study, out, trials=40, track=False, progress=look)
    assert 'id="phase"' not in shown.pop("Searching")
    assert "Working on the sweep" in shown and all(f">{phase}…<" in page for phase, page in shown.items())
    assert not (result.folder / PROGRESS).exists()


def test_a_long_running_journal_is_followed(pages, stored, figure):
    folder = stored("a")
    (folder / "result.json").unlink()
    header, client = journal.read_header(folder), pages()
    rows = np.zeros((20_000, header.width))
    rows[:, 0], rows[:, 4], rows[:, 5] = np.arange(13, 20_013), np.linspace(0.9, 0.5, 20_000), -1
    rows[7000, 4], rows[7001, 3:5] = 0.01, (1, 0.001)
    failures = {5: "mesh 3 failed", 19_000: "mesh 41 failed", 12_345: "no licence"}
    with FileLock(folder / ".running.lock"), closing(journal.JournalWriter(folder, header)) as writer:
        assert listed(client, "state=running") == ["a"]
        assert ">12</strong> of at most 12" in client.get("/runs/a/progress?state=running").text
        writer.append(rows, failures)
        with (folder / "journal.jsonl").open("ab") as file:
            file.write(b"[20013.0,0.0")
        assert ">20,012<" in client.get("/runs/a/progress").text
        # The relaxed trial after it is no design.
        assert client.get("/runs/a/best?shown=7013").status_code == 204
        dots = series(figure(client.get("/runs/a/trials").text, "convergence"), "Feasible")["customdata"]
        assert 900 < len(dots) <= 1001 and 7013 in dots and np.diff([*sorted(dots), 20_012]).max() < 100
        causes = re.findall(r'"number">(\d+)</td><td[^>]*>(.*?)<', client.get("/runs/a/failures").text)
        assert causes == [("2", "mesh 3 failed"), ("1", "no licence")]
        assert "no licence" in client.get("/runs/a/trials/12358").text
        assert journal_sampling.find_trial(folder, header, 20_013) is None
    assert client.get("/runs/a/progress?state=running").status_code == 205
    assert "wavefit resume" in client.get("/runs/a").text


@pytest.mark.slow
def test_an_mlflow_store_shows_ended_and_running_runs(
    started, with_store, layer_study, slow_study, spawn, until, tmp_path, figure
):
    from mlflow import MlflowClient

    (tmp_path / "load.s1p").write_text("# GHz S RI\n16 -0.6 0\n18 -0.6 0\n")
    study = layer_study(resolution="0.01 mm")
    study["device"]["load"] = {"touchstone": str(tmp_path / "load.s1p")}
    result = run(study, with_store(tmp_path / "out"), trials=300)
    uri, key = result.tracking.uri, result.tracking.run_id
    shutil.rmtree(result.folder), (tmp_path / "load.s1p").unlink()
    mlflow = MlflowClient(uri)
    data = mlflow.get_run(key).data
    for name, metres in result.parameters.items():
        assert data.metrics[f"design_mm.{name}"] == pytest.approx(1000 * data.metrics[f"design.{name}"])
        assert f"| {1000 * metres:.7g} mm |" in data.tags["mlflow.note.content"]
    assert data.tags["wavefit.verdict"] == "solved"
    tags = mlflow.get_experiment(result.tracking.experiment_id).tags
    assert "wavefit.verdict" in tags["mlflow.sharedViewState.wavefit"]

    spawn("wavefit.studies", "run", slow_study(trials=10**5), "--method", "random", "--out", tmp_path / "out")
    address = started("dashboard", "--tracking-uri", uri, "--out", tmp_path / "saved")
    with httpx.Client(base_url=address, timeout=120) as client:
        assert f"{result.objective:.4g}" in client.get("/").text
        assert figure(client.get(f"/runs/{key}/trials/3").text, "trial-response")["data"]
        assert client.get(f"/runs/{key}/files/response.s1p").text.count("\n") > 400
        (running,) = until(lambda: listed(client, "state=running"))
        until(lambda: "inputs.x" in client.get(f"/runs/{running}/best").text)
        saved = client.post(f"/runs/{key}/tune/save", json={"fields": {THICKNESSES[0]: "1.234"}}).json()
        assert "1.23 mm" in client.get(saved["address"]).text
        tuned = mlflow.get_run(saved["address"].removeprefix("/runs/")).data
        assert tuned.params["method"] == "tuned" and tuned.metrics[f"design_mm.{THICKNESSES[0]}"] == 1.23


@pytest.mark.slow
def test_a_store_that_is_absent_is_bad_input(wavefit, tmp_path):
    done = wavefit("dashboard", "--port", 0, "--tracking-uri", "sqlite:///absent.db", cwd=tmp_path)
    assert done.returncode == 2 and "there is no MLflow store" in done.stderr and not [*tmp_path.iterdir()]


@pytest.mark.slow
@pytest.mark.parametrize("example", ["synthesized_match", "filter_from_mask"])
def test_a_chosen_structure_is_tuned_and_its_trials_shown(pages, configs, tmp_path, figure, example):
    result, client = run(configs / f"{example}.yaml", tmp_path / "out", trials=600, track=False), pages()
    here = f"/runs/{result.folder.name}"
    assert "<svg" in client.get(here).text and figure(client.get(f"{here}/trials").text, "parallel")
    assert "Solved afresh" in client.get(f"{here}/trials/1").text
    assert (
        result.to_dict()["goals"][0]["shown"]["value"]
        in client.post(f"{here}/tune", json={"fields": {}}).text
    )
    name, metres = next((n, value) for n, value in result.parameters.items() if isinstance(value, float))
    answer = client.post(f"{here}/tune/save", json={"fields": {name: str(1000 * metres + 0.101)}}).json()
    saved = load_result(tmp_path / "out" / answer["address"].removeprefix("/runs/"))
    assert saved.parameters == result.parameters | {name: pytest.approx(metres + 1e-4, abs=1e-12)}
    assert evaluate(saved.folder / "design.yaml").goals[0].value == pytest.approx(saved.goals[0].value)
    assert (
        saved.goals[0].value != result.goals[0].value and name in client.get(f"{answer['address']}/tune").text
    )
