import httpx
import pytest

from wavefit.studies import evaluate, run

pytestmark = pytest.mark.slow


def study(tuning):
    matrix = [[0, 1.2, 0, 0], [1.2, tuning, 1.6, 0], [0, 1.6, 0, 1.2], [0, 0, 1.2, 0]]
    device = {"kind": "coupling_matrix", "centre": "1 GHz", "bandwidth": "20 MHz", "matrix": matrix}
    return {
        "name": "Pair",
        "device": device,
        "sweep": {"start": "0.96 GHz", "stop": "1.04 GHz", "points": 81},
    }


def sweep(name, tuning):
    return name, evaluate(study(tuning)).network.write_touchstone("sweep", return_string=True).encode()


def test_a_sweep_is_uploaded_diagnosed_and_listed(started, figure, tmp_path):
    key = run(study(0), tmp_path, track=False).folder.name
    address = started("dashboard", "--out", tmp_path)
    with httpx.Client(base_url=address, timeout=120, follow_redirects=True, trust_env=False) as browser:

        def submit(**files):
            return browser.post("/diagnose", data={"run": key}, files=files)

        assert f'href="/diagnose?run={key}"' in browser.get(f"/runs/{key}").text
        assert f'<option value="{key}" selected>' in browser.get(f"/diagnose?run={key}").text

        page = submit(file=sweep("<b>.s2p", -0.2), against=("", b""))
        assert "Resonator 1 is off by +2.002" in page.text and "<b>" not in page.text
        assert {"Measured", "Fit"} <= {trace["name"] for trace in figure(page.text, "fit")["data"]}
        assert browser.get(f"{page.url}/files/report.html").status_code == 200

        page = submit(file=sweep("after.s2p", -0.1), against=sweep("before.s2p", -0.2))
        assert "Resonator 1 has changed by -1.00" in page.text
        assert browser.get("/").text.count('class="badge diagnosed"') == 2

        page = submit(file=("notes.s2p", b"no numbers"))
        assert page.status_code == 422 and "notes.s2p" in page.text and 'type="file"' in page.text
