"""`load_result` and `upload`: reads a past run back, and sends MLflow the parts of a run that it lacks."""

import os
import re
import shutil
import tempfile
from pathlib import Path

from ...objectives.errors import StudyError
from ...objectives.secrets import mask_address
from ..errors import RunError
from ..results.result import Result
from ..store import storage
from ..store.addresses import checked_uri, embedded_uri
from ..tracking import agent_client

# An error lists at most this many different causes of failed uploads.
_MAX_CAUSES = 5


def load_result(source: str | os.PathLike[str], tracking_uri: str | None = None) -> Result:
    """Read the result of a past run. Raises StudyError if there is none.

    source: the run's folder, its result.json, or the id of its MLflow run. The files of an MLflow run are
        copied to a new temporary folder.
    tracking_uri: the MLflow store or server in which to look up an id. The default is MLFLOW_TRACKING_URI,
        or else the store in `wavefit-runs`.
    """
    path = Path(source).absolute()
    if path.exists() or not re.fullmatch(r"[0-9a-f]{32}", str(source)):
        folder = path.parent if path.name == storage.RESULT else path
        storage.require_design_run(folder)
        if (folder / storage.RUN).exists() and not (folder / storage.RESULT).exists():
            raise StudyError("this run has not finished; continue it with `wavefit resume`", file=str(folder))
        return Result(folder)
    uri = tracking_uri or os.environ.get("MLFLOW_TRACKING_URI") or embedded_uri(Path(storage.DEFAULT_OUT))
    uri = checked_uri(uri, Path.cwd())
    folder = Path(tempfile.mkdtemp(prefix="wavefit-result-"))
    with agent_client.agent() as agent:
        error = agent.ask(action="download", uri=uri, run_id=str(source), folder=str(folder)).get("error")
    if error or not (folder / storage.RESULT).exists():
        reason = error or "it holds no result of wavefit's"
        shutil.rmtree(folder, ignore_errors=True)
        raise StudyError(f"cannot load the run {source} from {mask_address(uri)} ({reason}); check both")
    return Result(folder)


def upload(folder: str | os.PathLike[str] = storage.DEFAULT_OUT) -> list[Path]:
    """Send MLflow whatever it lacks of past runs, for example after its server was down.

    folder: one run's folder, or an output folder that holds many. Runs made with tracking off are skipped,
        and a run that MLflow has lost or deleted is uploaded again.

    Returns the folders of the tracked runs. If any upload fails, raises RunError after trying all the others.
    """
    root = Path(folder).absolute()
    records = [*root.glob(storage.RUN)] or sorted(root.glob(f"*/{storage.RUN}"))
    if not records:
        raise StudyError(
            "there is no run here; give a run's folder, or the folder that holds them", file=str(root)
        )
    runs = [record.parent for record in records if _is_tracked(record)]
    shortfalls = {}
    for run in runs:
        with agent_client.agent() as agent:
            if shortfall := agent.upload(run):
                shortfalls[run.name] = shortfall
    if shortfalls:
        is_down = all(shortfall.is_unreachable for shortfall in shortfalls.values())
        remedy = "try again once MLflow answers" if is_down else "mend the cause and try again"
        # Each different cause is listed once, with the first run that had it.
        names = {shortfall.reason: name for name, shortfall in reversed(shortfalls.items())}
        causes = "".join(f"\n{name}: {reason}" for reason, name in list(names.items())[::-1][:_MAX_CAUSES])
        raise RunError(f"{len(shortfalls)} of {len(runs)} runs could not be uploaded; {remedy}.{causes}")
    return runs


def _is_tracked(record: Path) -> bool:
    """A run.json that cannot be read counts as tracked, so that its upload reports the fault."""
    try:
        return storage.read_json(record)["tracking"]["enabled"]
    except (StudyError, KeyError):
        return True
