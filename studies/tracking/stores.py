"""Where runs are tracked, and the environment in which MLflow is started."""

import os
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

STORE = "mlflow.db"
_SQLITE = "sqlite:///"

# Without these MLflow reaches outside, prints to standard output, and waits minutes for a server that
# is down.
_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "15",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "OPENBLAS_NUM_THREADS": "1",
}


def mlflow_environment() -> dict[str, str]:
    return _DEFAULTS | dict(os.environ)


def sqlite_uri(path: Path) -> str:
    return _SQLITE + quote(path.absolute().as_posix(), safe="/:")


def embedded_uri(out: Path) -> str:
    return sqlite_uri(out / STORE)


def sqlite_path(uri: str) -> Path | None:
    return Path(unquote(uri.removeprefix(_SQLITE))) if uri.startswith(_SQLITE) and "?" not in uri else None


def checked_uri(uri: str, folder: Path) -> str:
    """The URI, with the path of a SQLite store made absolute."""
    from ...objectives.errors import StudyError, shown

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
