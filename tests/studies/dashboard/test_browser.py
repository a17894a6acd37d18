import json
import os
import re
import shutil

import httpx
import pytest
import yaml

from wavefit.studies import evaluate, run

CHROMIUM = (
    os.environ.get("WAVEFIT_TEST_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
)
pytestmark = pytest.mark.skipif(
    not CHROMIUM, reason="the dashboard's browser tests need chromium on the PATH, or WAVEFIT_TEST_CHROMIUM"
)
NAME = "Match <img src=x onerror=alert(1)>"


def test_the_browser_can_be_run():
    """The other tests here are slow. This one lets a quick test run report when they would be skipped."""
    assert shutil.which(CHROMIUM)


@pytest.fixture
def page(spawn):
    """A page on which any console error, and any request to another host, fails the test.

    It depends on `spawn` so that the browser closes before the server ends.
    """
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=120_000)
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"]
        )
        context = browser.new_context(http_credentials={"username": "me", "password": "sesame"})
        context.set_default_timeout(120_000)
        tab = context.new_page()
        tab.on("console", lambda message: message.type == "error" and faults.append(message.text))
        tab.on("pageerror", lambda error: faults.append(str(error)))
        tab.on("request", lambda r: re.match("http://127.0.0.1:|blob:|data:", r.url) or faults.append(r.url))
        yield tab
        browser.close()
    assert not faults


def drawn(page, chart, expression):
    """The value of a JavaScript expression of `chart`, once Plotly has drawn the chart with that id."""
    page.locator(f"#{chart} .scatterlayer .trace").first.wait_for(state="attached")
    return page.locator(f"#{chart}").evaluate(f"chart => {expression}")


@pytest.mark.slow
def test_from_an_empty_service_to_a_download(page, started, with_store, layer_study, tmp_path):
    from playwright.sync_api import expect

    address = started("serve", "--out", with_store(tmp_path / "out"), "--token", "sesame")
    page.goto(address)
    expect(page.get_by_text("No studies yet")).to_be_visible()
    page.get_by_role("link", name="New study").click()
    expect(page.locator("#checked")).to_contain_text("valid: 3 variables")

    goals = [{"require": "return_loss", "band": ["16.5 GHz", "17.5 GHz"], "at_least": "20 dB"}]
    study = layer_study(name=NAME, goals=goals, resolution="0.01 mm")
    study["device"]["load"] = {"touchstone": "load.s1p"}
    text = yaml.safe_dump(study)
    page.locator("textarea").fill(text)
    expect(page.locator("#checked")).to_contain_text("not among the uploads")
    (tmp_path / "load.s1p").write_text("# GHz S RI\n16 -0.6 0\n18 -0.6 0\n")
    page.locator("#files").set_input_files(tmp_path / "load.s1p")
    expect(page.locator("#checked")).to_contain_text("valid")
    page.locator("textarea").fill(text.replace("5.5 mm", "5.5 GHz"))
    expect(page.locator("#lines .wrong")).to_have_text(str(text[: text.index("5.5 mm")].count("\n") + 1))
    page.locator("textarea").fill(text)
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("link", name="design.dxf")).to_be_visible()
    expect(page.locator(".verdict")).to_have_text("Every limit is met")
    first = page.url

    # The read-out and the zoom, by keyboard.
    low, high = drawn(page, "response", "chart.layout.xaxis.range")
    page.locator("#response").press("+")
    page.locator("#response").press("ArrowRight")
    expect(page.locator("#response .hoverlayer")).to_contain_text("S11")
    near, far = drawn(page, "response", "chart.layout.xaxis.range")
    assert far - near == pytest.approx((high - low) / 2)
    page.locator("#response").press("0")
    assert drawn(page, "response", "chart.layout.xaxis.range") == pytest.approx([low, high])

    endless = layer_study(name="Endless", search={"method": "scipy:nelder-mead", "trials": 10**7})
    page.get_by_role("link", name="New", exact=True).click()
    expect(page.locator("#checked")).to_contain_text("valid")
    page.locator("textarea").fill(json.dumps(endless))
    page.get_by_role("button", name="Submit").click()
    count = page.locator("#trial-count").inner_text()
    expect(page.locator("#trial-count")).not_to_have_text(count)
    expect(page.get_by_text("Best design so far")).to_be_visible()
    assert len(drawn(page, "trial-response", "chart.data[0].x")) > 400
    cancel = address + page.locator("#cancel").get_attribute("data-cancel")
    for target in (cancel, f"{address}/new"):
        foreign = httpx.post(target, auth=("me", "sesame"), headers={"Origin": "http://other.invalid"})
        assert foreign.status_code == 403
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_text("Interrupted: the best design so far")).to_be_visible()

    # Runs ticked and text typed before the script has loaded must still count.
    held = []
    page.route("**/studies.js", lambda route: held.append(route), times=1)
    with page.expect_request("**/studies.js"):
        page.get_by_role("link", name="Studies").click()
    page.get_by_label("Choose Endless").check()
    page.get_by_label("Search").fill("match")
    held[0].continue_()
    expect(page.locator("tbody tr")).to_have_count(1)
    page.get_by_label(f"Choose {NAME}").check()
    page.get_by_role("button", name="Compare 2").click()
    assert {"A S11", "B S11"} <= set(drawn(page, "response", "chart.data.map(trace => trace.name)"))
    expect(page.get_by_role("row", name="resolution")).to_contain_text("0.01 mm")

    page.goto(f"{first}/tune")
    before = drawn(page, "response", "chart.data[1].y")
    field = page.get_by_label("layers.0.thickness", exact=True)
    value = float(field.input_value())
    with page.expect_response(f"{first}/tune"):
        page.get_by_label("layers.0.thickness slider").press("ArrowRight")
    expect(page.locator("#tuned")).to_have_attribute("aria-busy", "false")
    assert float(field.input_value()) == pytest.approx(value + 0.01)
    assert drawn(page, "response", "chart.data[1].y") != before
    field.fill("99")
    expect(page.locator("#tuned")).to_contain_text("outside the study's range")
    field.fill("1.234")
    expect(page.locator("#tuned")).to_contain_text("nearest step, 1.23 mm")
    margin = page.locator("#tuned td").nth(2).inner_text()
    page.get_by_role("button", name="Verify and save").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(f"{NAME} (tuned)")
    with page.expect_download() as download:
        page.get_by_role("link", name="design.yaml").click()
    (tmp_path / "inputs").mkdir(), shutil.copy(tmp_path / "load.s1p", tmp_path / "inputs")
    download.value.save_as(tmp_path / "design.yaml")
    fresh = evaluate(tmp_path / "design.yaml")
    assert fresh.device.layers[0].thickness == 1.23e-3 and f"{fresh.goals[0].margin:.3g} dB" == margin
    expect(page.get_by_role("cell", name=margin, exact=True)).to_be_visible()


@pytest.mark.slow
def test_a_click_on_the_front_opens_that_trial(page, started, configs, tmp_path):
    from playwright.sync_api import expect

    address = started("dashboard", "--out", tmp_path / "out")
    page.goto(address)
    expect(page.get_by_text("No studies yet")).to_be_visible()
    result = run(configs / "layer_pareto.yaml", tmp_path / "out", method="random", trials=200, track=False)
    expect(page.locator(".badge")).to_have_text("solved")
    page.get_by_role("link", name=result.name).click()
    page.get_by_role("link", name="Trials", exact=True).click()
    member = result.to_dict()["pareto"][-1]
    assert drawn(page, "front", "chart.data[1].customdata.at(-1)") == member["trial"]
    page.locator("#front .scatterlayer .trace").nth(1).locator(".point").last.hover(force=True)
    expect(page.locator("#front .hoverlayer")).to_contain_text(f"Trial {member['trial']}:")
    page.mouse.down(), page.mouse.up()
    expect(page.locator("#trial h2").first).to_have_text(f"Trial {member['trial']}")
    expect(page.locator("#trial")).to_contain_text(f"{next(iter(member['goals'].values())):.4g}")
    assert drawn(page, "trial-response", "chart.data[0].y.length") > 400


@pytest.mark.slow
def test_a_large_report_fits_across_a4(page, tmp_path):
    layers = [{"thickness": {"min": "1 mm", "max": "9 mm"}, "eps_r": 2 + index % 2} for index in range(40)]
    limits = [
        {"require": "insertion_loss", "at": [f"{9 + n / 7} GHz"], "at_most": "300 dB"} for n in range(9)
    ]
    study = {
        "name": "A" * 300,
        "device": {"kind": "layer_stack", "guide": "WR-90", "layers": layers},
        "goals": [{"minimize": "length"}, {"minimize": "s11", "at": ["10 GHz"]}, *limits],
        "tolerances": {"*.thickness": "1%"},
        "yield": {"samples": 50},
        "search": {"pareto": True, "method": "random", "trials": 40},
    }
    page.set_content((run(study, tmp_path, track=False).folder / "report.html").read_text("utf-8"))
    # Between margins of 15 mm, at 96 pixels to the inch.
    page.set_viewport_size({"width": 680, "height": 1000})
    page.emulate_media(media="print")
    assert page.locator("table").count() > 10 and page.evaluate("document.documentElement.scrollWidth") <= 680
    assert max(page.locator("svg").evaluate_all("all => all.map(each => each.clientHeight)")) < 1000
    sizes = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", page.pdf(prefer_css_page_size=True))
    assert [float(side) for side in set(sizes).pop()] == pytest.approx([595.3, 841.9], abs=1)


@pytest.mark.slow
def test_a_full_solve_replaces_the_estimate_when_the_sliders_rest(page, started, configs, tmp_path):
    from playwright.sync_api import expect

    result = run(configs / "post_bandpass.yaml", tmp_path / "out", track=False)
    address = f"{started('dashboard', '--out', tmp_path / 'out')}/runs/{result.folder.name}/tune"
    with page.expect_response(lambda response: response.request.method == "POST") as first:
        page.goto(address)
    assert "fast model" in first.value.text() and "not verified" in first.value.text()
    expect(page.locator("#tuned .verdict")).to_have_text("Every limit is met")
    expect(page.locator("#estimate")).to_have_count(0)
