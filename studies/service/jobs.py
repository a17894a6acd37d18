"""The service's job table, in SQLite or PostgreSQL. A job's study and results are in its run's folder."""

import threading
import time
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sqlalchemy as sql

from ...objectives.errors import StudyError
from ...objectives.secrets import without_secrets_of
from ..store import storage
from ..store.addresses import connectable

FORMAT = 1
ACTIVE = ("queued", "running")

_schema = sql.MetaData()
_format = sql.Table("wavefit_format", _schema, sql.Column("format", sql.Integer, primary_key=True))
_jobs = sql.Table(
    "wavefit_jobs",
    _schema,
    sql.Column("id", sql.String(32), primary_key=True),
    # The id of the service whose output folder holds the run. It lets several services share a database.
    sql.Column("service", sql.String(32), nullable=False),
    sql.Column("idempotency_key", sql.String(200)),
    sql.Column("fingerprint", sql.String(64), nullable=False),
    sql.Column("name", sql.Text, nullable=False),
    sql.Column("folder", sql.Text, nullable=False),
    sql.Column("status", sql.String(16), nullable=False, index=True),
    sql.Column("error", sql.Text),
    sql.Column("submitted", sql.Double, nullable=False),
    sql.Column("finished", sql.Double),
    sql.Column("uploaded", sql.Boolean, nullable=False),
    sql.UniqueConstraint("service", "idempotency_key"),
)


@dataclass(frozen=True)
class Job:
    """One row of the job table. `folder` is relative to the output folder; times are seconds since 1970."""

    id: str
    service: str
    idempotency_key: str | None
    fingerprint: str
    name: str
    folder: str
    submitted: float
    status: str = "queued"
    error: str | None = None
    finished: float | None = None
    uploaded: bool = False


class QueueFull(Exception):
    """The queue already holds as many jobs as the operator allows."""


class JobStore:
    """The jobs of the service whose output folder is `out`. At most `capacity` of them may be queued."""

    def __init__(self, out: Path, database: str | None, capacity: int) -> None:
        identity = out / "service.json"
        if not identity.exists():
            storage.write_json(identity, {"id": uuid.uuid4().hex})
        self._service, self._capacity = storage.read_json(identity)["id"], capacity
        self._of_this_service = _jobs.c.service == self._service
        self._write_lock = threading.Lock()
        try:
            self._engine = _engine(out, database)
            _schema.create_all(self._engine)
            with self._engine.begin() as connection:
                version = connection.scalar(sql.select(sql.func.max(_format.c.format)))
                if version is None:
                    connection.execute(_format.insert().values(format=FORMAT))
        except (sql.exc.SQLAlchemyError, ImportError, ValueError) as error:
            reason = without_secrets_of(database or "", str(error)).partition("\n")[0]
            remedy = "check the URL, and for PostgreSQL install wavefit with its `postgres` extra"
            raise StudyError(f"cannot open the database ({reason}); {remedy}", ("--database",)) from None
        if version and version > FORMAT:
            raise StudyError(
                f"a later wavefit wrote these jobs, in format {version}; upgrade", ("--database",)
            )

    def _select(
        self, *conditions: Any, order: Any = _jobs.c.submitted, limit: int | None = None, offset: int = 0
    ) -> list[Job]:
        query = (
            _jobs.select()
            .where(self._of_this_service, *conditions)
            .order_by(order)
            .limit(limit)
            .offset(offset)
        )
        with self._engine.connect() as connection:
            return [Job(**row._asdict()) for row in connection.execute(query)]

    def get(self, job_id: str) -> Job | None:
        return next(iter(self._select(_jobs.c.id == job_id)), None) if job_id.isalnum() else None

    def with_key(self, key: str | None) -> Job | None:
        return next(iter(self._select(_jobs.c.idempotency_key == key)), None) if key else None

    def in_folder(self, folder: str) -> Job | None:
        return next(iter(self._select(_jobs.c.folder == folder)), None)

    def newest(self, status: str | None, limit: int, offset: int) -> list[Job]:
        conditions = [_jobs.c.status == status] if status else []
        return self._select(*conditions, order=_jobs.c.submitted.desc(), limit=limit, offset=offset)

    def oldest(self, status: str, limit: int | None = None) -> list[Job]:
        return self._select(_jobs.c.status == status, limit=limit)

    def not_uploaded(self) -> list[Job]:
        return self._select(_jobs.c.uploaded.is_(False), _jobs.c.status.not_in(ACTIVE))

    def check_capacity(self) -> None:
        query = sql.select(sql.func.count()).where(self._of_this_service, _jobs.c.status == "queued")
        with self._engine.connect() as connection:
            if (connection.scalar(query) or 0) >= self._capacity:
                raise QueueFull

    def add(self, name: str, folder: str, key: str | None, fingerprint: str) -> Job:
        """Queue a job and return it. If a job has this idempotency key already, return that one instead."""
        with self._write_lock:
            if earlier := self.with_key(key):
                return earlier
            self.check_capacity()
            title = name.replace("\x00", "")[:500]
            job = Job(uuid.uuid4().hex, self._service, key, fingerprint, title, folder, time.time())
            with self._engine.begin() as connection:
                connection.execute(_jobs.insert().values(vars(job)))
            return job

    def update(self, job: Job, only_if: str | None = None, **values: Any) -> bool:
        """Set columns of a job, provided that its status is `only_if` if given. Returns whether it did."""
        query = _jobs.update().where(_jobs.c.id == job.id)
        if only_if:
            query = query.where(_jobs.c.status == only_if)
        if values.get("status") not in (None, *ACTIVE):
            values["finished"] = time.time()
        with self._write_lock, self._engine.begin() as connection:
            return connection.execute(query.values(values)).rowcount > 0

    def close(self) -> None:
        self._engine.dispose()


def _engine(out: Path, database: str | None) -> sql.Engine:
    default = sql.URL.create("sqlite", database=str(out / "jobs.db"))
    url = sql.make_url(connectable(database)) if database else default
    if url.get_backend_name() != "sqlite":
        return sql.create_engine(url, pool_pre_ping=True)
    engine = sql.create_engine(url, connect_args={"timeout": 30}, pool_size=20)
    with engine.connect() as connection:
        # With write-ahead logging, a status request never waits for a write.
        connection.exec_driver_sql("PRAGMA journal_mode=WAL")
    return engine
