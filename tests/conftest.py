import json
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent

# Tests run side by side, and must never write to a developer's own tracking server.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("MLFLOW_TRACKING_URI", None)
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
