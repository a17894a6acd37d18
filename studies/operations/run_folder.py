"""Creates a run's folder, locks it while the run goes on, and has it uploaded to MLflow."""

import os
import platform
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ...objectives.errors import StudyError
from ..errors import RunError
from ..inputs.documents import with_function_names
from ..search.method import Method
from ..store import storage
from ..store.addresses import checked_uri
from ..store.redaction import masked_yaml
from ..store.shell import quoted
from ..study import Study
from ..tracking.agent_client import Agent
from .fingerprints import fingerprints

# run.json records the versions of these packages.
_PACKAGES = ("wavefit", "numpy", "scipy", "optuna", "nevergrad", "joblib", "mlflow", "scikit-rf")


def tracking_entry(study: Study, track: bool | None) -> dict[str, Any]:
    """The `tracking` entry of run.json. `track` overrides the study's own `enabled`, unless it is None.

    A `uri` of None stands for the store beside the run's folder, so that the two can be moved together.
    """
    settings, enabled = study.tracking, study.tracking.enabled if track is None else track
    uri = settings.uri
    if enabled and not uri and (from_environment := os.environ.get("MLFLOW_TRACKING_URI")):
        try:
            uri = checked_uri(from_environment, Path.cwd())
        except StudyError as error:
            raise StudyError(error.message, ("MLFLOW_TRACKING_URI",)) from None
    return {
        "enabled": enabled,
        "uri": uri,
        "experiment": settings.experiment.strip() or "wavefit",
        "child_runs": settings.child_runs or study.problem.traits.child_runs,
    }


def create_folder(
    study: Study,
    method: Method,
    out: Path,
    tracking: Mapping[str, Any],
    tags: Mapping[str, str] | None = None,
) -> Path:
    """Create a run's folder in `out`, with all that `resume` needs: run.json, the study and its data."""
    try:
        folder = storage.new_folder(out.absolute(), study.name)
    except OSError as error:
        raise StudyError(
            f"cannot create a folder in {out} ({error.strerror}); choose another", ("out",)
        ) from None
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    record = {
        "key": uuid.uuid4().hex,
        "name": study.name,
        "started": time.time(),
        "settings": {
            "method": method.name,
            "seed": study.search.seed,
            "max_trials": study.search.trials,
            "max_seconds": study.search.time,
            "workers": study.search.workers,
            "device": study.problem.family.device.kind,
        },
        "versions": versions,
        # A record without this key was searched when a monoblock's open end was ideal by default.
        "has_open_end": True,
        "tracking": tracking,
        "tags": tags or {},
        "has_limits": bool(study.problem.limits),
        "study": with_function_names(study.document),
    }
    with _disk_errors(folder):
        for name, data in study.files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(data)
        storage.write_text(folder / storage.STUDY, masked_yaml(study.text or study.to_yaml()))
        storage.write_run_record(folder, record | {"fingerprints": fingerprints(study, folder)})
    return folder


@contextmanager
def _disk_errors(folder: Path) -> Iterator[None]:
    """Turn an OSError, such as a full disk, into a RunError that says how to continue."""
    try:
        yield
    except OSError as error:
        kept = f"every recorded trial is kept: mend that, then run `wavefit resume {quoted(folder)}`"
        remedy = kept if (folder / storage.RUN).exists() else "mend that and run again"
        raise RunError(f"{error.strerror or error}; {remedy}") from None


@contextmanager
def locking(folder: Path) -> Iterator[None]:
    """Keep other processes from running in the folder during the block, and explain any disk error in it."""
    with _disk_errors(folder), ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / storage.RUN_LOCK, timeout=2))
        except Timeout:
            raise StudyError(
                "this run is still going in another process; wait for it, or stop it", file=str(folder)
            ) from None
        yield


def finish_upload(agent: Agent, folder: Path) -> list[str]:
    """Upload all that MLflow still lacks of the run. Returns a warning if that fails, and otherwise none."""
    if not (shortfall := agent.upload(folder)):
        return []
    when = "once MLflow answers" if shortfall.is_unreachable else "once that is mended"
    remedy = f"nothing is lost: run `wavefit upload {quoted(folder)}` {when}"
    return [f"MLflow does not have the whole run yet ({shortfall.reason}); {remedy}"]
