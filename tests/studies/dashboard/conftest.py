import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

OLD_RUN = Path(__file__).parents[2] / "data" / "run_format_1"


@pytest.fixture
def stored(tmp_path):
    """Copies a run of the first release into the output folder. Keywords replace entries of its result."""

    def copy(key, study=None, **changes):
        folder = Path(shutil.copytree(OLD_RUN, tmp_path / "out" / key))
        record, result = (json.loads((folder / name).read_text()) for name in ("run.json", "result.json"))
        record["study"] |= study or {}
        (folder / "run.json").write_text(json.dumps(record))
        (folder / "result.json").write_text(json.dumps(result | changes))
        return folder

    return copy


@pytest.fixture(scope="session")
def figure():
    """Reads from a page the Plotly figure of the chart with a given id."""

    def read(page, chart):
        return json.loads(html.unescape(re.search(rf"id=\"{chart}\"[^']*data-figure='([^']*)'", page)[1]))

    return read


@pytest.fixture
def started(spawn):
    """Starts `wavefit dashboard` or `wavefit serve`, and returns its address."""

    def start(*arguments):
        process = spawn("wavefit.studies", *arguments, "--port", 0, stdout=subprocess.PIPE)
        return process.stdout.readline().strip()

    return start
