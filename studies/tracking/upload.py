"""Brings an MLflow run up to date with its folder: first the study, then the trials, then the result.

Every step is idempotent, so an upload can be interrupted anywhere and repeated later.
"""

import math
import time
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...objectives.secrets import mask_secrets
from ..inputs.data_files import INPUTS
from ..inputs.settings import MAX_TRIALS
from ..store import storage
from . import overview
from .artifacts import upload_files
from .child_runs import ChildRuns
from .diagnosis_upload import upload_diagnosis
from .embedded import Heartbeat, locked
from .tracked_run import MlflowRun, with_valid_keys
from .trial_tables import upload_trials


def upload(folder: Path, heartbeat: Heartbeat, seconds: float | None = None) -> None:
    """Upload what MLflow lacks of a run. Raises UploadPaused if that takes longer than about `seconds`."""
    record = storage.read_json(folder / storage.RUN)
    with locked(folder / ".upload.lock", heartbeat):
        run = MlflowRun(folder, record, heartbeat, time.monotonic() + (seconds or math.inf))
        children = ChildRuns(run)
        # Read the result before the journal, so that it cannot refer to trials that are not uploaded.
        status, result = _status_and_result(folder)
        if not run.state.run_id:
            run.create()
        if not run.state.described:
            _upload_study(run)
        if (folder / storage.DIAGNOSIS).exists():
            upload_diagnosis(run)
        else:
            upload_trials(run, children)
            _upload_outcome(run, children, status, result)


def _status_and_result(folder: Path) -> tuple[str, dict[str, Any] | None]:
    """Return the run's status in MLflow's terms, and its result if it has one."""
    if (folder / storage.RESULT).exists():
        result = storage.read_json(folder / storage.RESULT)
        return "KILLED" if result["status"] == "interrupted" else "FINISHED", result
    if (folder / storage.FAILURE).exists():
        return "FAILED", None
    # A running search holds this lock.
    try:
        with FileLock(folder / storage.RUN_LOCK, timeout=0):
            return "KILLED", None
    except Timeout:
        return "RUNNING", None


def _upload_study(run: MlflowRun) -> None:
    """Upload the search settings, the library versions, the study file and its data files."""
    versions = {f"version.{name}": version for name, version in run.record["versions"].items()}
    run.log(run.state.run_id, params=run.record["settings"] | versions, tags=run.record["tags"])
    upload_files(run, [run.folder / storage.STUDY, *run.folder.glob(INPUTS)])
    run.state.described = True
    run.save_state()


def _upload_outcome(run: MlflowRun, children: ChildRuns, status: str, result: dict[str, Any] | None) -> None:
    """Upload the result or the failure, and set the run's status, unless nothing has changed."""
    state, result_path = run.state, run.folder / storage.RESULT
    location = run.location()
    stamp = result_path.stat().st_mtime_ns if result else 0
    has_moved = result is not None and result["tracking"] != location
    if status == state.status and stamp == state.result_stamp and not has_moved:
        return
    if result:
        storage.write_json(result_path, result | {"tracking": location})
        _log_result(run, result)
        # An interrupted run gets its best designs as child runs only once it has been resumed to its end.
        if result["status"] != "interrupted":
            kind = "front" if result.get("pareto") else "design"
            children.log_best(kind, result.get("pareto") or result["alternatives"])
    elif status == "FAILED":
        failure = mask_secrets((run.folder / storage.FAILURE).read_text("utf-8"))
        run.client.set_tag(state.run_id, "wavefit.failure", failure[:4000])
    if result or status == "FAILED":
        upload_files(run, sorted(run.folder.iterdir()))
    if status == "RUNNING":
        run.client.update_run(state.run_id, status)
    else:
        run.client.set_terminated(state.run_id, status)
    state.status, state.result_stamp = status, result_path.stat().st_mtime_ns if result else 0
    run.save_state()


def _log_result(run: MlflowRun, result: dict[str, Any]) -> None:
    """Log a result as metrics and tags. Unlike MLflow's parameters, these can change after a resume."""
    names = "objective", "trials", "failed_trials", "search_seconds", "error_estimate"
    numbers = {name: result.get(name) for name in (*names, "verification_solves", "coarse_solves")}
    numbers["yield"] = result.get("yield", {}).get("value")
    numbers |= with_valid_keys({goal["name"]: goal["value"] for goal in result["goals"]}, "goal.")
    parameters = with_valid_keys(result["parameters"], "design.")
    numbers |= {key: value for key, value in parameters.items() if isinstance(value, int | float)}
    metrics = [(key, value, result["trials"], result["search_seconds"]) for key, value in numbers.items()]
    # MLflow draws a metric at step 0 as a bar. If there are several values at that step, it shows the latest.
    lengths = with_valid_keys(overview.lengths_in_mm(result), "design_mm.")
    metrics += [(key, value, 0, result["search_seconds"]) for key, value in lengths.items()]

    tags: dict[str, Any] = dict(overview.result_tags(result))
    if segments := run.record.get("legs"):
        # A limit that was lifted has no tag.
        trials = None if segments[-1]["trials"] == MAX_TRIALS else segments[-1]["trials"]
        tags |= {"wavefit.max_trials": trials, "wavefit.max_seconds": segments[-1]["time"]}
    note = run.client.get_run(run.state.run_id).data.tags.get(overview.NOTE)
    if note is None or note.startswith(overview.NOTE_OPENING):
        tags[overview.NOTE] = overview.description(result)
    tags["wavefit.failure"] = None
    run.replace(run.state.run_id, metrics, tags, prefixes=("goal.", "design.", "design_mm."))
