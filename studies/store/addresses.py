"""The addresses of MLflow stores and of databases."""

import re
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote, unquote

from ...objectives.errors import StudyError, shown
from ...objectives.secrets import MASK, masked_address

STORE = "mlflow.db"
ARTIFACTS = "artifacts"
_SQLITE = "sqlite:///"
_DATABRICKS_FOLDER = "/Shared/"


def sqlite_uri(path: Path) -> str:
    """Escapes no more than it must, since SQLAlchemy undoes that only from 2.1 on."""
    return _SQLITE + path.absolute().as_posix().replace("%", "%25").replace("?", "%3F")


def embedded_uri(out: Path) -> str:
    return sqlite_uri(out / STORE)


def sqlite_path(uri: str) -> Path | None:
    return Path(unquote(uri.removeprefix(_SQLITE))) if uri.startswith(_SQLITE) and "?" not in uri else None


def checked_uri(uri: str, folder: Path) -> str:
    """The URI, with the path of a SQLite store made absolute."""
    uri = uri.strip()
    if path := sqlite_path(uri):
        return sqlite_uri(folder / path)
    scheme = uri.partition(":")[0] if "://" in uri else ""
    if scheme in ("", "file") and uri != "databricks":
        remedy = "give a server (http://host:5000) or a database (sqlite:///runs.db, postgresql://...)"
        raise StudyError(
            f"MLflow cannot track to {shown(masked_address(uri))}; {remedy}", ("tracking", "uri")
        )
    return uri


def connectable(uri: str) -> str:
    """The URI as the installed libraries need it: with the driver that is there, and escaped their way."""
    if path := sqlite_path(uri):
        if not metadata.version("sqlalchemy").startswith("2.0."):
            return sqlite_uri(path)
        if "?" in str(path):
            raise StudyError(f"SQLAlchemy 2.0 cannot open {path} for its ?; upgrade, or rename the folder")
        return _SQLITE + path.absolute().as_posix()
    scheme, separator, rest = uri.partition("://")
    if scheme in ("postgres", "postgresql"):
        has_only_psycopg_3 = find_spec("psycopg") and not find_spec("psycopg2")
        scheme = "postgresql+psycopg" if has_only_psycopg_3 else "postgresql+psycopg2"
    # A password typed with its / or @ would be taken for a part of the host, and be sent there.
    login = re.fullmatch(r"(?s)([^:/?]*):(?!\d+(?:[/?]|$))(.*?)@([\w.:,\[\]-]*(?:/[^@?]*)?(?:\?.*)?)", rest)
    if login:
        user, password = (quote(part, safe="%") for part in login.group(1, 2))
        rest = f"{user}:{password}@{login[3]}"
    return scheme + separator + rest


def experiment_name(uri: str, name: str) -> str:
    """Databricks names an experiment by an absolute path in its workspace."""
    is_databricks = uri.partition(":")[0] == "databricks"
    return _DATABRICKS_FOLDER + name if is_databricks and not name.startswith("/") else name


def run_link(uri: str, experiment_id: str, run_id: str) -> str | None:
    """The run's page, where a server keeps the store."""
    scheme, _, rest = masked_address(uri).partition("://")
    if scheme not in ("http", "https"):
        return None
    base = f"{scheme}://{re.split('[?#]', rest.rpartition(MASK + '@')[2])[0].rstrip('/')}"
    return f"{base}/#/experiments/{experiment_id}/runs/{run_id}?workflowType=machine_learning"
