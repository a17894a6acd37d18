import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).resolve().parent.parent

# Tests run side by side, and must never write to a developer's own tracking server.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("MLFLOW_TRACKING_URI", None)
# The tests start many processes, each of which would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.update(MLFLOW_DISABLE_TELEMETRY="true", MLFLOW_MODEL_CATALOG_URI="", MLFLOW_DISABLE_AGENT_HINT="1")


@pytest.fixture(scope="session")
def reference():
    """Loads tests/data/NAME.json."""
    return lambda name: json.loads((ROOT / "tests" / "data" / f"{name}.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="session")
def configs():
    return ROOT / "configs"


@pytest.fixture(scope="session")
def touchstone():
    """The folder of real instrument and simulator files, which is not part of the project."""
    folder = ROOT.parent / "shared" / "touchstone"
    if not folder.is_dir():
        pytest.skip("the real Touchstone files are not beside this checkout")
    return folder


@pytest.fixture
def layer_study():
    """Makes the mapping of a small layer-matching study; keywords replace its sections."""

    def make(**sections):
        layers = [{"eps_r": eps, "thickness": {"min": "0 mm", "max": "15 mm"}} for eps in (3, 1, 3)]
        guide, load = {"a": "11 mm", "b": "5.5 mm"}, {"impedance": 0.25}
        device = {"kind": "layer_stack", "guide": guide, "layers": layers, "load": load}
        return {"device": device, "goals": [{"minimize": "s11", "band": ["16.5 GHz", "17.5 GHz"]}]} | sections

    return make


@pytest.fixture
def search(tmp_path_factory):
    """Searches and verifies as `run` does, but skips the report and exports, which take most of the time."""
    from wavefit.studies import load_study
    from wavefit.studies.execution.dispatch import Dispatcher
    from wavefit.studies.operations.run import check_runnable
    from wavefit.studies.search.evaluator import Evaluator
    from wavefit.studies.search.structures import search_for

    def run_search(source, **settings):
        study = load_study(source).with_search(**settings)
        folder, names = tmp_path_factory.mktemp("j"), study.journal_columns()
        with (
            Dispatcher(study.problem, study.search.workers, study.search.cluster) as dispatcher,
            closing(Evaluator(study.problem, study.search, dispatcher, folder, names=names)) as evaluator,
        ):
            study_search = search_for(study, evaluator)
            study_search.search(check_runnable(study))
        study, verifier = study_search.chosen()
        trial, verdict = verifier.chosen
        found = {
            "trials": evaluator.log.trials,
            "failed": evaluator.log.failed,
            "reason": evaluator.stop_reason.text,
            **study.structure.labels,
        }
        parameters = study.problem.parameters(trial.point)
        return SimpleNamespace(
            verdict=verdict, parameters=parameters, stages=evaluator.ranking.stage, **found
        )

    return run_search


@pytest.fixture(scope="session")
def wavefit():
    """Runs the command as a user would, and returns the finished process."""

    def call(*arguments, **options):
        command = [sys.executable, "-m", "wavefit.studies", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)

    return call


@pytest.fixture
def spawn():
    """Starts `python -m …` in the background, and ends it and its children when the test ends."""
    from wavefit.studies.execution.processes import end_tree

    started = []

    def start(module, *arguments, **options):
        started.append(
            subprocess.Popen([sys.executable, "-m", module, *map(str, arguments)], text=True, **options)
        )
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            end_tree(process.pid)
        process.wait()


@pytest.fixture(scope="session")
def until():
    """Waits for a condition, and returns its value."""

    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "the condition never came true"
            time.sleep(0.05)
        return value

    return wait


@pytest.fixture(scope="session")
def free_port():
    def find():
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            return probe.getsockname()[1]

    return find


@pytest.fixture(scope="session")
def with_store(tmp_path_factory):
    """Puts an empty MLflow store into a folder. Creating one is slow, so it is copied from a template."""
    from wavefit.studies.store.addresses import sqlite_uri

    base = tmp_path_factory.getbasetemp()
    template = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "migrated.db"

    def copy(folder, name="mlflow.db"):
        from wavefit.studies.tracking.mlflow_store import open_client

        if not template.exists():
            open_client(sqlite_uri(template))
        folder.mkdir(exist_ok=True)
        if not (folder / name).exists():
            shutil.copy(template, folder / name)
        return folder

    return copy


@pytest.fixture(scope="session")
def tracked_rows(tmp_path_factory):
    """The rows of a run's trial tables, read back through MLflow."""

    def read(uri, run_id):
        from mlflow import MlflowClient

        client, rows = MlflowClient(uri), []
        for entry in client.list_artifacts(run_id, "trials"):
            path = client.download_artifacts(run_id, entry.path, str(tmp_path_factory.mktemp("rows")))
            table = json.loads(Path(path).read_text(encoding="utf-8"))
            rows += [dict(zip(table["columns"], row, strict=True)) for row in table["data"]]
        return rows

    return read


@pytest.fixture
def slow_study(tmp_path):
    """Writes a study, and returns its path. Its Python model pauses, and notes each call in calls.txt."""

    def write(trials=60, pause=0.02, **sections):
        (tmp_path / "model.py").write_text(
            "import time\nfrom pathlib import Path\n\n"
            "def cost(x, y, pause):\n"
            "    time.sleep(pause)\n"
            "    with Path(__file__).with_name('calls.txt').open('a') as file:\n"
            "        print(repr(x), repr(y), file=file)\n"
            "    print('chatter')\n"
            "    return {'cost': (1 - x) ** 2 + 10 * (y - x * x) ** 2}\n"
        )
        inputs = {"x": {"min": -2, "max": 2}, "y": {"min": -1, "max": 3}, "pause": pause}
        device = {"kind": "python", "function": "model.py:cost", "inputs": inputs}
        study = {"device": device, "goals": [{"minimize": "cost"}], "search": {"trials": trials}} | sections
        (tmp_path / "slow.json").write_text(json.dumps(study))
        return tmp_path / "slow.json"

    return write
