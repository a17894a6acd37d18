import re
from pathlib import Path

import pytest
import yaml

from wavefit.forward.registry import BUILT_IN
from wavefit.studies import copy_example, evaluate, load_study

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# The walk-through's code blocks build on each other, so test_walkthrough.py runs them in order.
# test_cad.py runs the CAD recipes, and checks what they make.
TESTED_ELSEWHERE = (ROOT / "docs" / "walkthrough.md", ROOT / "docs" / "cad.md")


def blocks(language, marker=""):
    return [
        pytest.param(
            text, id=f"{page.stem}-{index}", marks=[pytest.mark.slow] if "synthesize" in text else []
        )
        for page in PAGES
        if page not in TESTED_ELSEWHERE
        for index, text in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
        )
        if re.search(marker, text, re.MULTILINE)
    ]


@pytest.mark.parametrize("text", blocks("yaml", "^device:"))
def test_studies_in_the_docs_are_met(text, search):
    study = load_study(yaml.safe_load(text))
    assert search(study).verdict.met if study.problem.names else evaluate(study).status == "met"


@pytest.mark.slow
@pytest.mark.parametrize("text", blocks("python"))
def test_scripts_in_the_docs_run(text, spawn, tmp_path):
    (tmp_path / "example.py").write_text(text, encoding="utf-8")
    assert spawn("example", cwd=tmp_path).wait() == 0


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    """The link targets that GitHub makes from a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose(page)):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            assert not anchor or anchor in anchors(target), (page.name, file, anchor)


def test_the_readme_lists_every_device():
    listed = re.findall(r"^\| \[`(\w+)`\]\(docs/devices/", prose(ROOT / "README.md"), re.MULTILINE)
    assert sorted(listed) == sorted(BUILT_IN)


def test_every_example_can_be_copied_and_read(configs, tmp_path):
    for path in configs.glob("*.yaml"):
        assert load_study(copy_example(path.stem, tmp_path)[0]).name != path.stem
