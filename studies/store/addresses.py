"""Builds, checks and normalises the URIs of MLflow stores and of databases."""

import re
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote, unquote

from ...objectives.errors import StudyError, short_repr
from ...objectives.secrets import MASK, mask_address

STORE = "mlflow.db"
# `tracking.json` has this in place of the embedded store's URI, so that the output folder can be moved.
EMBEDDED = "embedded"
ARTIFACTS = "artifacts"
_SQLITE = "sqlite:///"
_DATABRICKS_FOLDER = "/Shared/"


def sqlite_uri(path: Path) -> str:
    """Return the URI of a SQLite file.

    Only `%` and `?` are escaped, because SQLAlchemy does not unescape the path before version 2.1.
    """
    return _SQLITE + path.absolute().as_posix().replace("%", "%25").replace("?", "%3F")


def embedded_uri(out: Path) -> str:
    """Return the URI of the embedded store, the SQLite file in the output folder `out`."""
    return sqlite_uri(out / STORE)


def sqlite_path(uri: str) -> Path | None:
    """Return the file that a SQLite URI names, or None for any other URI or one with a query."""
    return Path(unquote(uri.removeprefix(_SQLITE))) if uri.startswith(_SQLITE) and "?" not in uri else None


def checked_uri(uri: str, folder: Path) -> str:
    """Check that MLflow can track to this URI, and resolve a relative SQLite path against `folder`."""
    uri = uri.strip()
    if path := sqlite_path(uri):
        return sqlite_uri(folder / path)
    scheme = uri.partition(":")[0] if "://" in uri else ""
    if scheme in ("", "file") and uri != "databricks":
        remedy = "give a server (http://host:5000) or a database (sqlite:///runs.db, postgresql://...)"
        raise StudyError(
            f"MLflow cannot track to {short_repr(mask_address(uri))}; {remedy}", ("tracking", "uri")
        )
    return uri


def connectable(uri: str) -> str:
    """Adapt a URI to the installed libraries: name an installed driver, and escape it as they expect."""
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
    # Escape the login. A password with a raw / or @ would be read as part of the host, and sent there.
    login = re.fullmatch(r"(?s)([^:/?]*):(?!\d+(?:[/?]|$))(.*?)@([\w.:,\[\]-]*(?:/[^@?]*)?(?:\?.*)?)", rest)
    if login:
        user, password = (quote(part, safe="%") for part in login.group(1, 2))
        rest = f"{user}:{password}@{login[3]}"
    return scheme + separator + rest


def experiment_name(uri: str, name: str) -> str:
    """Return the experiment's name in this store. Databricks needs an absolute workspace path."""
    is_databricks = uri.partition(":")[0] == "databricks"
    return _DATABRICKS_FOLDER + name if is_databricks and not name.startswith("/") else name


def run_link(uri: str, experiment_id: str, run_id: str) -> str | None:
    """Return the URL of the run's MLflow page, without credentials, or None if the store is no server."""
    scheme, _, rest = mask_address(uri).partition("://")
    if scheme not in ("http", "https"):
        return None
    base = f"{scheme}://{re.split('[?#]', rest.rpartition(MASK + '@')[2])[0].rstrip('/')}"
    return f"{base}/#/experiments/{experiment_id}/runs/{run_id}?workflowType=machine_learning"
