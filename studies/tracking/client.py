"""Opening MLflow stores and experiments. Only the agent imports this."""

from contextlib import suppress
from pathlib import Path

import sqlalchemy
from mlflow import MlflowClient
from mlflow.entities import Experiment, Run
from mlflow.exceptions import MlflowException

from ..store.addresses import ARTIFACTS, connectable, experiment_name, sqlite_path
from .embedded import Beat, prepare
from .overview import EXPERIMENT_TAGS

_CONNECT_SECONDS = 15

_artifact_places: dict[str, str] = {}


class Stale(Exception):
    """MLflow remembers where a run's files were before a move, and only a new process forgets that."""


def _is_database(uri: str) -> bool:
    return connectable(uri).startswith(("sqlite", "postgresql", "mysql", "mssql"))


def open_client(uri: str, beat: Beat = lambda: None) -> MlflowClient:
    if path := sqlite_path(uri):
        prepare(path, beat)
    elif _is_database(uri) and not uri.startswith("sqlite"):
        # MLflow itself would try a database that is down for nearly two minutes.
        options = (
            {}
            if uri.startswith("mssql") or "connect_timeout" in uri
            else {"connect_timeout": _CONNECT_SECONDS}
        )
        engine = sqlalchemy.create_engine(
            connectable(uri), connect_args=options, poolclass=sqlalchemy.NullPool
        )
        engine.connect().close()
    return MlflowClient(connectable(uri))


def remember(run: Run) -> None:
    if _artifact_places.setdefault(run.info.run_id, run.info.artifact_uri) != run.info.artifact_uri:
        raise Stale


def active_run(client: MlflowClient, run_id: str) -> Run | None:
    """None if the store has no such run, or has it in its bin."""
    try:
        run = client.get_run(run_id)
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None
    remember(run)
    return run if run.info.lifecycle_stage == "active" else None


def experiment_id(client: MlflowClient, uri: str, name: str, out: Path) -> str:
    """A deleted experiment keeps its name and refuses runs, so the name then gets a number."""
    store, name = sqlite_path(uri), experiment_name(uri, name)
    location = ((store.parent if store else out) / ARTIFACTS).as_uri() if _is_database(uri) else None
    number = 1
    while True:
        title = name if number == 1 else f"{name} ({number})"
        experiment = client.get_experiment_by_name(title)
        if experiment is None:
            try:
                return client.create_experiment(title, location, EXPERIMENT_TAGS)
            except MlflowException:
                # Another run may have just created it.
                if (experiment := client.get_experiment_by_name(title)) is None:
                    raise
        if experiment.lifecycle_stage == "active":
            add_views(client, experiment)
            return experiment.experiment_id
        number += 1


def add_views(client: MlflowClient, experiment: Experiment) -> None:
    """What the user has chosen stays, and so does an experiment that we may not change."""
    with suppress(MlflowException):
        for key in EXPERIMENT_TAGS.keys() - experiment.tags.keys():
            client.set_experiment_tag(experiment.experiment_id, key, EXPERIMENT_TAGS[key])


def download(uri: str, run_id: str, folder: Path, beat: Beat) -> None:
    path = sqlite_path(uri)
    if path and not path.exists():
        raise FileNotFoundError(f"there is no MLflow store at {path}")
    client = open_client(uri, beat)
    remember(client.get_run(run_id))
    for entry in client.list_artifacts(run_id):
        if entry.path != "trials":
            client.download_artifacts(run_id, entry.path, str(folder))
            beat()
