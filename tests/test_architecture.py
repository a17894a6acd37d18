import ast
import subprocess
import sys
from pathlib import Path

from wavefit import studies

ROOT = Path(__file__).resolve().parent.parent


def test_imports_keep_the_contracts_in_pyproject():
    script = "from importlinter.cli import lint_imports; raise SystemExit(lint_imports(no_cache=True))"
    done = subprocess.run([sys.executable, "-P", "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0 and " kept, 0 broken" in done.stdout, done.stdout + done.stderr


def test_type_checkers_see_the_names_that_studies_imports_lazily():
    tree = ast.parse((ROOT / "studies" / "__init__.py").read_text("utf-8"))
    block = next(node for node in tree.body if isinstance(node, ast.If))
    imports = {"." * node.level + node.module: tuple(name.name for name in node.names) for node in block.body}
    assert imports == studies._NAMES_BY_MODULE
    assert sorted(name for names in imports.values() for name in names) == sorted(studies.__all__)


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
