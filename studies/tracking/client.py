"""Opening MLflow stores and experiments. Only the agent imports this."""

import os
from functools import lru_cache
from pathlib import Path
from urllib.parse import urlsplit

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from ..store.addresses import sqlite_path, sqlite_uri

ARTIFACTS = "artifacts"


def open_client(uri: str) -> MlflowClient:
    path = sqlite_path(uri)
    if path and not path.exists():
        _create_store(path)
    return _client(uri, path.stat().st_ino if path else 0)


@lru_cache(maxsize=16)
def _client(uri: str, identity: int) -> MlflowClient:
    """`identity` tells a store from a deleted one of the same name, whose connections are stale."""
    client = MlflowClient(uri)
    if identity:
        client._tracking_client.store.engine.dispose()
    return client


def _create_store(path: Path) -> None:
    """Under a lock and a temporary name, so that neither a race nor a kill leaves half a store."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(f".{path.name}.lock")):
        if not path.exists():
            for stale in path.parent.glob(".new-*.db*"):
                if stale.name.partition("-for-")[2].startswith(path.name):
                    stale.unlink()
            temporary = path.with_name(f".new-{os.urandom(4).hex()}-for-{path.name}.db")
            from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

            SqlAlchemyStore(sqlite_uri(temporary), (path.parent / ARTIFACTS).as_uri()).engine.dispose()
            os.replace(temporary, path)


def experiment_id(client: MlflowClient, uri: str, name: str, out: Path) -> str:
    """A deleted experiment keeps its name and refuses runs, so the name then gets a number."""
    store = sqlite_path(uri)
    is_database = urlsplit(uri).scheme.partition("+")[0] in ("sqlite", "postgresql", "mysql", "mssql")
    location = ((store.parent if store else out) / ARTIFACTS).as_uri() if is_database else None
    number = 1
    while True:
        title = name if number == 1 else f"{name} ({number})"
        experiment = client.get_experiment_by_name(title)
        if experiment is None:
            try:
                return client.create_experiment(
                    title, location, {"mlflow.experimentKind": "custom_model_development"}
                )
            except MlflowException:
                # Another run may have just created it.
                if (experiment := client.get_experiment_by_name(title)) is None:
                    raise
        if experiment.lifecycle_stage == "active":
            return experiment.experiment_id
        number += 1


def download(uri: str, run_id: str, folder: Path) -> None:
    path = sqlite_path(uri)
    if path and not path.exists():
        raise FileNotFoundError(f"there is no MLflow store at {path}")
    client = open_client(uri)
    for entry in client.list_artifacts(run_id):
        if entry.path != "trials":
            client.download_artifacts(run_id, entry.path, str(folder))
