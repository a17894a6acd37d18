"""Looks after a SQLite store: makes it, migrates it when MLflow is upgraded, and mends it after a move.

MLflow has no API to read a store's schema version or to move its artifacts, so this reads its migration
scripts and two of its tables. pyproject.toml caps MLflow for that.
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

Beat = Callable[[], None]

_BUSY_SECONDS = 60


@contextmanager
def locked(path: Path, beat: Beat) -> Iterator[None]:
    """Wait for a lock for as long as it takes, with signs of life."""
    lock = FileLock(path)
    while not lock.is_locked:
        with suppress(Timeout):
            lock.acquire(timeout=5)
        beat()
    try:
        yield
    finally:
        lock.release()


def prepare(store: Path, beat: Beat) -> None:
    """Only a store of wavefit's own is migrated: the user's may serve an older MLflow too."""
    store.parent.mkdir(parents=True, exist_ok=True)
    lock = store.with_name(f".{store.name}.lock")
    if not store.exists():
        with locked(lock, beat):
            if not store.exists():
                with _scratch(store) as new:
                    _create(new, store.parent)
                    storage.patiently(lambda: os.replace(new, store))
    elif _is_embedded(store) and _revision(store) != _revisions()[0]:
        with locked(lock, beat):
            _migrate(store, beat)
    _follow_move(store)


def _is_embedded(store: Path) -> bool:
    return store.name == STORE and (
        (store.parent / ARTIFACTS).is_dir() or any(store.parent.glob(f"*/{storage.RUN}"))
    )


@contextmanager
def _connection(store: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(store, timeout=_BUSY_SECONDS)) as connection, connection:
        yield connection


@contextmanager
def _scratch(store: Path) -> Iterator[Path]:
    """A name to work under, while the lock is held, so that a kill never leaves half a store."""
    for stale in store.parent.glob(".new-*.db*"):
        if stale.name.partition("-for-")[2].startswith(store.name):
            storage.remove(stale)
    path = store.with_name(f".new-{os.urandom(4).hex()}-for-{store.name}.db")
    try:
        yield path
    finally:
        storage.remove(path)


def _create(store: Path, home: Path) -> None:
    MlflowClient(connectable(sqlite_uri(store))).get_experiment("0")
    with _connection(store) as connection:
        # The default experiment would keep its files in the working folder.
        connection.execute(
            "UPDATE experiments SET artifact_location = ?", [(home / ARTIFACTS / "0").as_uri()]
        )


@cache
def _revisions() -> list[str]:
    """The schemas that the installed MLflow knows, its own first."""
    scripts = ScriptDirectory(str(files("mlflow.store") / "db_migrations"))
    return [script.revision for script in scripts.walk_revisions()]


def _revision(store: Path) -> str | None:
    try:
        with _connection(store) as connection:
            if connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchone():
                return next(connection.execute("SELECT version_num FROM alembic_version"), [None])[0]
            return None
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError as error:
        remedy = "move it away, and `wavefit upload` makes it anew from the runs' folders"
        raise RunError(f"{store} is damaged ({error}); {remedy}") from None


def _copy(source: Path, target: Path) -> None:
    """In one transaction, and safely while other processes have either open."""
    with _connection(source) as reading, _connection(target) as writing:
        reading.backup(writing)


def _migrate(store: Path, beat: Beat) -> None:
    revision = _revision(store)
    # MLflow itself fills a store that is empty.
    if revision in (None, _revisions()[0]):
        return
    if revision not in _revisions():
        raise RunError(f"a later MLflow wrote {store}; upgrade with `pip install --upgrade mlflow`")
    with _scratch(store) as copy:
        _copy(store, copy)
        storage.patiently(lambda: os.replace(copy, store.with_name(f"{store.name}.{revision}.backup")))
        _copy(store, copy)
        if failure := _upgrade(copy, beat):
            remedy = "move it away, and `wavefit upload` makes it anew from the runs' folders"
            raise RunError(f"MLflow cannot migrate {store}, which is unchanged ({failure}); {remedy}")
        _copy(copy, store)


def _upgrade(store: Path, beat: Beat) -> str | None:
    """Run MLflow's own command. Returns why that failed, if it did."""
    command = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", connectable(sqlite_uri(store))]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        while True:
            with suppress(subprocess.TimeoutExpired):
                lines = process.communicate(timeout=5)[1].decode(errors="replace").splitlines()
                cause = next((line for line in reversed(lines) if "Error" in line), "it gave no reason")
                return cause[:150] if process.returncode else None
            beat()


def _follow_move(store: Path) -> None:
    """MLflow records artifacts by absolute paths. Point those of wavefit's runs to where they now are."""
    artifacts = store.parent / ARTIFACTS
    here = artifacts.as_uri()
    elsewhere = (
        "SELECT experiment_id, artifact_location FROM experiments "
        "WHERE artifact_location LIKE 'file:%/artifacts' AND artifact_location != ?"
    )
    own_runs = "SELECT run_uuid FROM runs JOIN tags USING (run_uuid) WHERE experiment_id = ? AND key = ?"
    with _connection(store) as connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'experiments'").fetchone():
            return
        for experiment, before in connection.execute(elsewhere, [here]).fetchall():
            runs = [run for (run,) in connection.execute(own_runs, [experiment, "wavefit.key"])]
            is_gone = not os.path.exists(url2pathname(urlsplit(before).path))
            if any(is_gone or (artifacts / run).is_dir() for run in runs):
                for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                    connection.execute(
                        f"UPDATE {table} SET {column} = :here || substr({column}, length(:before) + 1) "
                        f"WHERE substr({column} || '/', 1, length(:before) + 1) = :before || '/'",
                        {"here": here, "before": before},
                    )
