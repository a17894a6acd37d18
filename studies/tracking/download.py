"""Reads runs back from an MLflow store, for the dashboard and `load_result`. Only the agent imports this."""

import json
import os
import tempfile
from pathlib import Path

from ..store import storage
from .embedded import Heartbeat
from .mlflow_store import all_pages, check_artifact_path, open_client
from .overview import KEY_TAG


def list_runs(uri: str, to: Path, heartbeat: Heartbeat) -> None:
    """Write a list of wavefit's runs in all experiments, without child runs, to the JSON file `to`."""
    client = open_client(uri, heartbeat, only_reads=True)
    names = {each.experiment_id: each.name for each in all_pages(client.search_experiments, heartbeat)}
    query = f"tags.`{KEY_TAG}` != ''"
    runs = []
    if names:
        runs = [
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
            for run in all_pages(client.search_runs, heartbeat, list(names), query, max_results=1000)
        ]
    storage.write_text(to, json.dumps({"format": storage.FORMAT, "runs": runs}))


def download_run(uri: str, run_id: str, folder: Path, heartbeat: Heartbeat) -> None:
    """Download all of a run's artifacts except the trial tables, which only repeat its journal."""
    client = open_client(uri, heartbeat, only_reads=True)
    check_artifact_path(client.get_run(run_id))
    for entry in client.list_artifacts(run_id):
        if entry.path != "trials":
            client.download_artifacts(run_id, entry.path, str(folder))
            heartbeat()


def fetch_files(uri: str, run_id: str, folder: Path, names: list[str], heartbeat: Heartbeat) -> None:
    """Download the run's files and subfolders in `names`, unless `folder` has them with the same size.

    The names of the run's files are written to `.files.json` in `folder`.
    """
    client = open_client(uri, heartbeat, only_reads=True)
    check_artifact_path(client.get_run(run_id))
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
            heartbeat()
    listed = [entry.path for entry in files if not entry.path.startswith("trials/")]
    storage.write_json(folder / ".files.json", {"files": listed})
