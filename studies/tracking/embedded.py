"""Maintains a SQLite store of MLflow: creates it, migrates its schema, and updates its paths after a move.

MLflow has no API to read a store's schema version or to move its artifacts, so this module uses MLflow's
migration scripts and database tables directly. That is why pyproject.toml caps MLflow's version.
"""

import os
import sqlite3
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from alembic.script import ScriptDirectory
from filelock import FileLock, Timeout
from mlflow import MlflowClient

from ..errors import RunError
from ..store import storage
from ..store.addresses import ARTIFACTS, STORE, connectable, sqlite_uri
from .overview import KEY_TAG

# Long operations call this after each step, to show the caller's process that the agent does not hang.
Heartbeat = Callable[[], None]

_BUSY_SECONDS = 60
_REMEDY = "move it away, and `wavefit upload` makes it anew from the runs' folders"


@contextmanager
def locked(path: Path, heartbeat: Heartbeat) -> Iterator[None]:
    """Hold a file lock. Wait for it as long as necessary, and send heartbeats meanwhile."""
    lock = FileLock(path)
    while not lock.is_locked:
        with suppress(Timeout):
            lock.acquire(timeout=5)
        heartbeat()
    try:
        yield
    finally:
        lock.release()


def prepare(store: Path, heartbeat: Heartbeat, only_reads: bool = False) -> None:
    """Make a SQLite store ready for use. Only a store that wavefit made is migrated.

    With `only_reads`, any store is left as it is, except for the embedded store of an output folder.
    """
    lock = store.with_name(f".{store.name}.lock")
    if not store.exists():
        if only_reads:
            raise FileNotFoundError(f"there is no MLflow store at {store}")
        store.parent.mkdir(parents=True, exist_ok=True)
        with locked(lock, heartbeat):
            if not store.exists():
                with _scratch_database(store) as new:
                    _create(new, store.parent)
                    storage.retry_if_locked(lambda: os.replace(new, store))
    elif not is_embedded(store):
        check_schema(_revision(store), str(store), only_reads)
        if only_reads:
            return
    elif _revision(store) != _revisions()[0]:
        with locked(lock, heartbeat):
            _migrate(store, heartbeat)
    _update_artifact_paths(store)


def check_schema(revision: str | None, name: str, only_reads: bool) -> None:
    """Raise RunError for a store that MLflow would change on opening it.

    MLflow migrates any database that lacks one of its present tables, and fills an empty one.
    """
    if revision is None and only_reads:
        raise RunError(f"{name} holds no MLflow store; check the address")
    if revision is not None and revision not in _revisions():
        raise RunError(f"a later MLflow wrote {name}; upgrade with `pip install --upgrade mlflow`")
    if revision not in (None, _revisions()[0]):
        raise RunError(
            f"{name} is of an earlier MLflow, and wavefit migrates only the store that it made in an output "
            "folder; give the address of its MLflow server, or have its owner run `mlflow db upgrade`"
        )


def is_embedded(store: Path) -> bool:
    """Whether wavefit made this store, for the runs in the folders beside it.

    Such a store has the default experiment that `_create` gives it, and its first run is one of wavefit's.
    """
    if store.name != STORE or not any(store.parent.glob(f"*/{storage.RUN}")) or _revision(store) is None:
        return False
    default = "SELECT 1 FROM experiments WHERE experiment_id = 0 AND artifact_location LIKE ?"
    first_run = "SELECT run_uuid FROM runs ORDER BY rowid LIMIT 1"
    own_tag = "SELECT 1 FROM tags WHERE run_uuid = ? AND key = ?"
    with _connection(store) as connection:
        if not connection.execute(default, [f"file:%/{ARTIFACTS}/0"]).fetchone():
            return False
        first = connection.execute(first_run).fetchone()
        return first is None or bool(connection.execute(own_tag, [first[0], KEY_TAG]).fetchone())


@contextmanager
def _connection(store: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(store, timeout=_BUSY_SECONDS)) as connection, connection:
        yield connection


@contextmanager
def _scratch_database(store: Path) -> Iterator[Path]:
    """Yield a temporary path beside the store, so that a kill never leaves the store half written.

    The caller must hold the store's lock, because temporary files left by earlier kills are deleted.
    """
    for stale in store.parent.glob(".new-*.db*"):
        if stale.name.partition("-for-")[2].startswith(store.name):
            storage.remove(stale)
    path = store.with_name(f".new-{os.urandom(4).hex()}-for-{store.name}.db")
    try:
        yield path
    finally:
        storage.remove(path)


def _create(store: Path, folder: Path) -> None:
    MlflowClient(connectable(sqlite_uri(store))).get_experiment("0")
    with _connection(store) as connection:
        # Otherwise the default experiment would keep its artifacts in the working directory.
        connection.execute(
            "UPDATE experiments SET artifact_location = ?", [(folder / ARTIFACTS / "0").as_uri()]
        )


@cache
def _revisions() -> list[str]:
    """Return the schema revisions that the installed MLflow knows, newest first."""
    scripts = ScriptDirectory(str(files("mlflow.store") / "db_migrations"))
    return [script.revision for script in scripts.walk_revisions()]


def _revision(store: Path) -> str | None:
    """Return the store's schema revision, or None if it is empty. Raises RunError if it is damaged."""
    try:
        with _connection(store) as connection:
            if connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchone():
                return next(connection.execute("SELECT version_num FROM alembic_version"), [None])[0]
            return None
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError as error:
        raise RunError(f"{store} is damaged ({error}); {_REMEDY}") from None


def _copy(source: Path, target: Path) -> None:
    """Copy a database in one transaction. This is safe while other processes have either file open."""
    with _connection(source) as reading, _connection(target) as writing:
        reading.backup(writing)


def _migrate(store: Path, heartbeat: Heartbeat) -> None:
    """Back the store up, upgrade a copy of it, and on success write the copy back."""
    revision = _revision(store)
    # An empty store has no revision, and MLflow creates its tables.
    if revision in (None, _revisions()[0]):
        return
    if revision not in _revisions():
        check_schema(revision, str(store), only_reads=False)
    with _scratch_database(store) as copy:
        _copy(store, copy)
        storage.retry_if_locked(lambda: os.replace(copy, store.with_name(f"{store.name}.{revision}.backup")))
        _copy(store, copy)
        if failure := _upgrade(copy, heartbeat):
            raise RunError(f"MLflow cannot migrate {store}, which is unchanged ({failure}); {_REMEDY}")
        _copy(copy, store)


def _upgrade(store: Path, heartbeat: Heartbeat) -> str | None:
    """Run `mlflow db upgrade`. Returns the reason if it failed, else None."""
    command = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", connectable(sqlite_uri(store))]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        while True:
            with suppress(subprocess.TimeoutExpired):
                lines = process.communicate(timeout=5)[1].decode(errors="replace").splitlines()
                cause = next((line for line in reversed(lines) if "Error" in line), "it gave no reason")
                return cause[:150] if process.returncode else None
            heartbeat()


def _update_artifact_paths(store: Path) -> None:
    """After the output folder was moved or copied, correct the absolute artifact paths of wavefit's runs."""
    artifacts = store.parent / ARTIFACTS
    here = artifacts.as_uri()
    moved_experiments = (
        "SELECT experiment_id, artifact_location FROM experiments "
        "WHERE artifact_location LIKE 'file:%/artifacts' AND artifact_location != ?"
    )
    own_runs = "SELECT run_uuid FROM runs JOIN tags USING (run_uuid) WHERE experiment_id = ? AND key = ?"
    with _connection(store) as connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'experiments'").fetchone():
            return
        for experiment, before in connection.execute(moved_experiments, [here]).fetchall():
            runs = [run for (run,) in connection.execute(own_runs, [experiment, KEY_TAG])]
            is_gone = not os.path.exists(url2pathname(urlsplit(before).path))
            if any(is_gone or (artifacts / run).is_dir() for run in runs):
                for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                    connection.execute(
                        f"UPDATE {table} SET {column} = :here || substr({column}, length(:before) + 1) "
                        f"WHERE substr({column} || '/', 1, length(:before) + 1) = :before || '/'",
                        {"here": here, "before": before},
                    )
