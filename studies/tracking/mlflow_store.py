"""Opens MLflow stores, and finds or creates their experiments and runs. Only the agent imports this."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import sqlalchemy
from alembic.runtime.migration import MigrationContext
from mlflow import MlflowClient
from mlflow.entities import Experiment, Run
from mlflow.exceptions import MlflowException

from ...objectives.secrets import mask_address
from ..store.addresses import ARTIFACTS, connectable, experiment_name, sqlite_path
from .embedded import Heartbeat, check_schema, prepare
from .overview import EXPERIMENT_TAGS

_CONNECT_SECONDS = 15

_known_artifact_uris: dict[str, str] = {}


class StaleArtifactPaths(Exception):
    """A run's artifacts have moved. MLflow caches their old path, so the agent must be restarted."""


def _is_database(uri: str) -> bool:
    return connectable(uri).startswith(("sqlite", "postgresql", "mysql", "mssql"))


def open_client(uri: str, heartbeat: Heartbeat = lambda: None, only_reads: bool = False) -> MlflowClient:
    """Connect to a store. A SQLite store is first created, migrated or updated after a move, as needed.

    With `only_reads`, nothing is changed in a store that is not wavefit's own.
    """
    if path := sqlite_path(uri):
        prepare(path, heartbeat, only_reads)
    elif _is_database(uri):
        # This also tests the connection, because MLflow would retry a database that is down for two minutes.
        options = (
            {}
            if uri.startswith(("mssql", "sqlite")) or "connect_timeout" in uri
            else {"connect_timeout": _CONNECT_SECONDS}
        )
        engine = sqlalchemy.create_engine(
            connectable(uri), connect_args=options, poolclass=sqlalchemy.NullPool
        )
        with engine.connect() as connection:
            revision = MigrationContext.configure(connection).get_current_revision()
        check_schema(revision, mask_address(uri), only_reads)
    return MlflowClient(connectable(uri))


def check_artifact_path(run: Run) -> None:
    """Raise StaleArtifactPaths if this process has seen the run with another artifact path."""
    if _known_artifact_uris.setdefault(run.info.run_id, run.info.artifact_uri) != run.info.artifact_uri:
        raise StaleArtifactPaths


def active_run(client: MlflowClient, run_id: str) -> Run | None:
    """Return the run, or None if the store does not have it or has it marked as deleted."""
    try:
        run = client.get_run(run_id)
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None
    check_artifact_path(run)
    return run if run.info.lifecycle_stage == "active" else None


def experiment_id(client: MlflowClient, uri: str, name: str, out: Path) -> str:
    """Return the id of the named experiment, creating it if necessary.

    A deleted experiment keeps its name but refuses new runs, so "name (2)", "name (3)" and so on are tried
    next.
    """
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
    """Add any of EXPERIMENT_TAGS that an experiment lacks, if the store allows it. Existing tags stay."""
    with suppress(MlflowException):
        for key in EXPERIMENT_TAGS.keys() - experiment.tags.keys():
            client.set_experiment_tag(experiment.experiment_id, key, EXPERIMENT_TAGS[key])


def all_pages(
    search: Callable[..., Any], heartbeat: Heartbeat, *arguments: Any, **options: Any
) -> Iterator[Any]:
    """Yield the results of one of MLflow's paginated searches, from all of its pages."""
    page = search(*arguments, **options)
    yield from page
    while page.token:
        heartbeat()
        page = search(*arguments, **options, page_token=page.token)
        yield from page
