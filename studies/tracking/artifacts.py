"""Uploads the files in a run's folder as MLflow artifacts, with their secrets masked."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from ..store import failed_trials, journal, storage
from ..store.addresses import ARTIFACTS, sqlite_path
from ..store.redaction import mask_folder
from .tracked_run import MlflowRun

# A smaller file is copied and not linked, so that editing it in the run's folder cannot change MLflow's copy.
_MIN_LINKED_BYTES = 2**20


def upload_files(run: MlflowRun, paths: list[Path]) -> None:
    """Upload these files and subfolders of the run's folder, except for private and hidden ones."""
    mask_folder(run.folder)
    for path in paths:
        if path.name in storage.PRIVATE_FILES or path.name.startswith("."):
            continue
        if path.name == storage.FAILED_TRIALS:
            with tempfile.TemporaryDirectory(prefix="wavefit-") as scratch:
                for name, data in failed_trials.files_to_upload(path):
                    Path(scratch, name).parent.mkdir(parents=True, exist_ok=True)
                    Path(scratch, name).write_bytes(data)
                run.client.log_artifacts(run.state.run_id, scratch, path.name)
        elif path.is_dir():
            run.client.log_artifacts(run.state.run_id, str(path), path.name)
        elif not _try_hard_link(run, path):
            run.client.log_artifact(run.state.run_id, str(path))
        run.heartbeat()


def _try_hard_link(run: MlflowRun, path: Path) -> bool:
    """Hard-link a large journal or `trials.csv` into a store on the same disk. Returns whether it did."""
    if path.stat().st_size < _MIN_LINKED_BYTES or path.name not in (journal.JOURNAL, storage.TRIALS):
        return False
    artifacts = (sqlite_path(run.uri) or run.folder).parent / ARTIFACTS / run.state.run_id / ARTIFACTS
    if run.client.get_run(run.state.run_id).info.artifact_uri == artifacts.as_uri():
        with suppress(OSError), storage.atomic_write(artifacts / path.name) as temporary:
            os.link(path, temporary)
            return True
    return False
