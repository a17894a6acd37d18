import re
from pathlib import Path

import pytest
import yaml

from wavefit.studies import copy_example, evaluate, load_study

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(language, marker=""):
    return [
        pytest.param(text, id=f"{page.stem}-{index}", marks=[pytest.mark.slow] * ("synthesize" in text))
        for page in PAGES
        for index, text in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
        )
        if re.search(marker, text, re.MULTILINE)
    ]


@pytest.mark.parametrize("text", blocks("yaml", "^device:"))
def test_studies_in_the_docs_are_met(text, search):
    study = load_study(yaml.safe_load(text))
    assert search(study).verdict.met if study.problem.names else evaluate(study).status == "met"


@pytest.mark.parametrize("text", blocks("python"))
def test_scripts_in_the_docs_run(text, spawn, tmp_path):
    (tmp_path / "example.py").write_text(text, encoding="utf-8")
    assert spawn("example", cwd=tmp_path).wait() == 0


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_example_can_be_copied_and_read(configs, tmp_path):
    for path in configs.glob("*.yaml"):
        assert load_study(copy_example(path.stem, tmp_path)[0]).name != path.stem
