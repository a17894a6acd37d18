import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
OUTER = {
    "mlflow",
    "optuna",
    "nevergrad",
    "matplotlib",
    "skrf",
    "ezdxf",
    "yaml",
    "json",
    "csv",
    "joblib",
    "fastapi",
}


def imports(package):
    for path in (ROOT / package).rglob("*.py"):
        home = ("wavefit", *path.relative_to(ROOT).parts[:-1])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = home[: len(home) - node.level + 1] if node.level else ()
                yield path, [*base, *(node.module or node.names[0].name).split(".")]


@pytest.mark.parametrize(
    ("package", "allowed"), [("forward", {"forward"}), ("objectives", {"forward", "objectives"})]
)
def test_imports_run_one_way(package, allowed):
    found = list(imports(package))
    assert found
    for path, name in found:
        assert name[0] not in OUTER, path
        assert name[0] != "wavefit" or name[1] in allowed, path


def test_optimisers_know_nothing_of_mlflow():
    for path, name in imports("studies"):
        assert name[0] != "mlflow" or path.parent.name == "tracking", path
        assert path.parent.name != "search" or "tracking" not in name, path


def test_importing_is_silent_and_changes_nothing():
    script = """
import logging, os, sys
environment = dict(os.environ)
import wavefit.forward, wavefit.objectives, wavefit.studies
for package in (wavefit.forward, wavefit.objectives, wavefit.studies):
    for name in package.__all__:
        getattr(package, name)
assert not logging.getLogger().handlers and logging.getLogger().level == logging.WARNING
assert not {"mlflow", "matplotlib.pyplot", "optuna", "nevergrad"} & sys.modules.keys()
assert all(os.environ[key] == value for key, value in environment.items())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
