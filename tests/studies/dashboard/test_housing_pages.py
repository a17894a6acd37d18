"""A housing in the service's pages: its sheets, its PDF, and the housing of a tuned design."""

import json

import pytest

from .test_browser import page, pytestmark  # noqa: F401


@pytest.mark.slow
def test_a_housing_from_its_study_to_a_tuned_design(page, started, with_store, tmp_path):  # noqa: F811
    from playwright.sync_api import expect

    septa = [
        {"type": "strip", "width": "0.2 mm", "thickness": "3 mm", "z": z}
        for z in ("0 mm", {"min": "16 mm", "max": "20 mm"})
    ]
    study = {
        "device": {"kind": "waveguide_obstacles", "guide": "WR-90", "obstacles": septa},
        "housing": {"lead": "20 mm"},
        "resolution": "0.01 mm",
        "goals": [{"minimize": "s11", "at": "10 GHz"}],
        "search": {"trials": 5},
    }
    page.goto(started("serve", "--out", with_store(tmp_path / "out"), "--token", "sesame") + "/new")
    expect(page.locator("#checked")).to_contain_text("valid")
    page.locator("textarea").fill(json.dumps(study))
    page.get_by_role("button", name="Submit").click()
    expect(page.locator(".drawing")).to_contain_text("Sheet 6: The insert from the side")

    page.get_by_role("link", name="Tune").click()
    page.locator("#field-1").fill("17.77")
    expect(page.locator("#drawn")).to_contain_text("14.77")
    page.get_by_role("button", name="Verify and save").click()
    expect(page.get_by_role("link", name="design.pdf")).to_be_visible()
    expect(page.locator(".drawing")).to_contain_text("60.77")

    page.get_by_role("link", name="report.html").click()
    with page.expect_download(timeout=10_000) as download:
        page.get_by_role("link", name="Download the drawing as a PDF").click()
    assert download.value.path().read_bytes().startswith(b"%PDF")
