"""Reads the runs of a store for the dashboard. Only the agent imports this."""

import json
import os
import tempfile
from pathlib import Path
from typing import Any

from mlflow import MlflowClient

from ..store import storage
from ..store.addresses import sqlite_path
from .client import open_client, remember
from .embedded import Beat


def _existing(uri: str, beat: Beat) -> MlflowClient:
    if (path := sqlite_path(uri)) and not path.exists():
        raise FileNotFoundError(f"there is no MLflow store at {path}")
    return open_client(uri, beat)


def list_runs(uri: str, to: Path, beat: Beat) -> None:
    """Write wavefit's runs of every experiment, without their children, to a JSON file."""
    client = _existing(uri, beat)
    names: dict[str, str] = {}
    token = None
    while True:
        experiments = client.search_experiments(page_token=token)
        names |= {each.experiment_id: each.name for each in experiments}
        if not (token := experiments.token):
            break
    runs: list[dict[str, Any]] = []
    while names:
        page = client.search_runs(list(names), "tags.`wavefit.key` != ''", max_results=1000, page_token=token)
        runs += [
            {
                "id": run.info.run_id,
                "experiment_id": run.info.experiment_id,
                "experiment": names[run.info.experiment_id],
                "name": run.info.run_name,
                "status": run.info.status,
                "started": (run.info.start_time or 0) / 1000,
                "ended": run.info.end_time,
                "params": run.data.params,
                "metrics": {key: run.data.metrics.get(key) for key in ("objective", "trials", "yield")},
                "tags": {key: value for key, value in run.data.tags.items() if key.startswith("wavefit.")},
            }
            for run in page
        ]
        beat()
        if not (token := page.token):
            break
    storage.write_text(to, json.dumps({"format": storage.FORMAT, "runs": runs}))


def fetch(uri: str, run_id: str, folder: Path, names: list[str], beat: Beat) -> None:
    """Bring those of a run's files and folders that it has up to date in `folder`, and list all it has."""
    client = _existing(uri, beat)
    remember(client.get_run(run_id))
    entries = client.list_artifacts(run_id)
    files = [entry for entry in entries if not entry.is_dir]
    for entry in entries:
        if entry.is_dir and (entry.path in names or entry.path == "inputs"):
            files += [each for each in client.list_artifacts(run_id, entry.path) if not each.is_dir]
    for entry in files:
        target = folder / entry.path
        is_wanted = {entry.path, entry.path.partition("/")[0]} & set(names)
        if not is_wanted or not target.resolve().is_relative_to(folder.resolve()):
            continue
        if not target.exists() or target.stat().st_size != entry.file_size:
            target.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
                os.replace(client.download_artifacts(run_id, entry.path, scratch), target)
            beat()
    listed = [entry.path for entry in files if not entry.path.startswith("trials/")]
    storage.write_json(folder / ".files.json", {"files": listed})
