"""MLflow's own pages, served on loopback for an output folder's store."""

import os
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from ...objectives.errors import StudyError
from ..errors import RunError
from ..execution.processes import end_tree
from ..store import storage
from ..store.addresses import ARTIFACTS, STORE, connectable, embedded_uri
from .link import Agent, mlflow_environment
from .overview import VIEW

_START_SECONDS = 180


@contextmanager
def serving(out: Path, port: int | None) -> Iterator[tuple[str, "subprocess.Popen[bytes]"]]:
    """The address of the newest run's experiment, and the server, once it answers."""
    if not (out / STORE).exists():
        raise StudyError("there is no MLflow store here; run a study first, or give its --out", file=str(out))
    port, experiment = _free_port(port), _newest_experiment(out)
    # Opening the store migrates it, and mends it after a move.
    with closing(Agent()) as agent:
        if error := agent.ask(action="open", uri=embedded_uri(out), experiment=experiment).get("error"):
            raise RunError(error)
    command = [sys.executable, "-P", "-m", "mlflow", "server"]
    command += ["--backend-store-uri", connectable(embedded_uri(out))]
    command += ["--no-serve-artifacts", "--default-artifact-root", (out.absolute() / ARTIFACTS).as_uri()]
    command += ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    environment = {key: value for key, value in mlflow_environment().items() if key != "MLFLOW_TRACKING_URI"}
    log = out / "ui.log"
    with log.open("wb") as file:
        server = subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, stdout=file, stderr=file
        )
    try:
        base = f"http://127.0.0.1:{port}"
        deadline = time.monotonic() + _START_SECONDS
        while not _answers(base):
            if server.poll() is not None or time.monotonic() > deadline:
                raise OSError(f"MLflow's server did not start; its messages are in {log}")
            time.sleep(0.2)
        query = f"viewStateShareKey={VIEW}&workflowType=machine_learning"
        yield f"{base}/#/experiments/{experiment}/runs?{query}", server
    finally:
        end_tree(server.pid)
        server.wait()


def _free_port(wanted: int | None) -> int:
    for port in [wanted] if wanted else [*range(5000, 5020), 0]:
        with closing(socket.socket()) as probe:
            if os.name == "posix":
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind(("127.0.0.1", port))
                return probe.getsockname()[1]
            except OSError:
                continue
    raise StudyError(f"port {wanted} is taken; choose another", ("--port",))


def _answers(base: str) -> bool:
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{base}/health", timeout=2):
            return True
    except OSError:
        return False


def _newest_experiment(out: Path) -> str:
    for path in sorted(out.glob(f"*/{storage.UPLOAD}"), reverse=True):
        with suppress(StudyError):
            state = storage.read_json(path)
            if state["uri"] == "embedded" and state["experiment_id"]:
                return state["experiment_id"]
    return "0"
