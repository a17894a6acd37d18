"""The addresses of MLflow stores."""

from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from ...objectives.errors import StudyError, shown

STORE = "mlflow.db"
_SQLITE = "sqlite:///"


def sqlite_uri(path: Path) -> str:
    return _SQLITE + quote(path.absolute().as_posix(), safe="/:")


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
        raise StudyError(f"MLflow cannot track to {shown(uri)}; {remedy}", ("tracking", "uri"))
    return uri


def run_link(uri: str, experiment_id: str, run_id: str) -> str | None:
    """The run's page, where a server keeps the store."""
    parts = urlsplit(uri)
    if parts.scheme not in ("http", "https"):
        return None
    base = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl().rstrip("/")
    return f"{base}/#/experiments/{experiment_id}/runs/{run_id}?workflowType=machine_learning"
