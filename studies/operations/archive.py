"""Past runs: reading one back, and sending MLflow what it still lacks."""

import os
import re
import tempfile
from pathlib import Path

from ...objectives.errors import StudyError
from ..errors import RunError
from ..results.result import Result
from ..store import storage
from ..store.addresses import checked_uri, embedded_uri
from ..tracking import link


def load_result(source: str | os.PathLike[str], tracking_uri: str | None = None) -> Result:
    """A past result, from its folder or from the id of its MLflow run.

    A run is looked up in `tracking_uri`, else MLFLOW_TRACKING_URI, else the store in `wavefit-runs`,
    and its files are copied to a new temporary folder.
    """
    path = Path(source).absolute()
    if path.exists() or not re.fullmatch(r"[0-9a-f]{32}", str(source)):
        folder = path.parent if path.name == storage.RESULT else path
        if (folder / storage.RUN).exists() and not (folder / storage.RESULT).exists():
            raise StudyError("this run has not finished; continue it with `wavefit resume`", file=str(folder))
        return Result(folder)
    uri = tracking_uri or os.environ.get("MLFLOW_TRACKING_URI") or embedded_uri(Path(storage.DEFAULT_OUT))
    uri = checked_uri(uri, Path.cwd())
    folder = Path(tempfile.mkdtemp(prefix="wavefit-result-"))
    with link.agent() as agent:
        error = agent.ask(action="download", uri=uri, run_id=str(source), folder=str(folder)).get("error")
    if error or not (folder / storage.RESULT).exists():
        reason = error or "it holds no result of wavefit's"
        raise StudyError(
            storage.without_passwords(f"cannot load the run {source} from {uri} ({reason}); check both")
        )
    return Result(folder)


def upload(folder: str | os.PathLike[str] = storage.DEFAULT_OUT) -> list[Path]:
    """Send MLflow what it lacks of one run, or of every run in an output folder. Returns their folders.

    Runs made with tracking off are passed over. Raises RunError if MLflow cannot be reached.
    """
    root = Path(folder).absolute()
    records = [*root.glob(storage.RUN)] or sorted(root.glob(f"*/{storage.RUN}"))
    runs = [record.parent for record in records]
    if not runs:
        raise StudyError(
            "there is no run here; give a run's folder, or the folder that holds them", file=str(root)
        )
    runs = [run for run in runs if storage.read_json(run / storage.RUN)["tracking"]["enabled"]]
    failures = []
    with link.agent() as agent:
        for run in runs:
            if error := agent.upload(run):
                failures.append(f"{run.name}: {error}")
    if failures:
        message = f"{len(failures)} of {len(runs)} runs could not be uploaded; try again once MLflow answers"
        raise RunError(storage.without_passwords(f"{message}. {failures[0]}"))
    return runs
