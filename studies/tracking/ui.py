"""Runs MLflow's web interface on loopback for the store in an output folder, for `wavefit ui`."""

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
from ..store.addresses import ARTIFACTS, EMBEDDED, STORE, connectable, embedded_uri
from .agent_client import Agent, mlflow_environment
from .overview import VIEW

_START_SECONDS = 180


@contextmanager
def mlflow_ui_server(out: Path, port: int | None) -> Iterator[tuple[str, "subprocess.Popen[bytes]"]]:
    """Start MLflow's server, and yield the URL of the newest run's experiment and the process."""
    if not (out / STORE).exists():
        raise StudyError("there is no MLflow store here; run a study first, or give its --out", file=str(out))
    port, experiment = _free_port(port), _newest_experiment(out)
    # Opening a store that wavefit made migrates it, and updates its artifact paths after a move.
    with closing(Agent()) as agent:
        if error := agent.ask(action="open", uri=embedded_uri(out), experiment=experiment).get("error"):
            raise RunError(error)
    options = [
        f"--backend-store-uri={connectable(embedded_uri(out))}",
        f"--default-artifact-root={(out.absolute() / ARTIFACTS).as_uri()}",
        "--no-serve-artifacts",
        "--host=127.0.0.1",
        f"--port={port}",
        "--workers=1",
    ]
    environment = {key: value for key, value in mlflow_environment().items() if key != "MLFLOW_TRACKING_URI"}
    log = out / "ui.log"
    with log.open("wb") as file:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "mlflow", "server", *options],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
        )
    try:
        base = f"http://127.0.0.1:{port}"
        deadline = time.monotonic() + _START_SECONDS
        while not _is_up(base):
            if server.poll() is not None or time.monotonic() > deadline:
                raise OSError(f"MLflow's server did not start; its messages are in {log}")
            time.sleep(0.2)
        query = f"viewStateShareKey={VIEW}&workflowType=machine_learning"
        yield f"{base}/#/experiments/{experiment}/runs?{query}", server
    finally:
        end_tree(server.pid)
        server.wait()


def _free_port(wanted: int | None) -> int:
    """Return the wanted port if it is free. Without one, try MLflow's usual ports and then any other."""
    for port in [wanted] if wanted else [*range(5000, 5020), 0]:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)) as probe:
            return probe.getsockname()[1]
    raise StudyError(f"port {wanted} is taken; choose another", ("--port",))


def _is_up(base: str) -> bool:
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(OSError), without_proxy.open(f"{base}/health", timeout=2):
        return True
    return False


def _newest_experiment(out: Path) -> str:
    """Return the experiment id of the newest run in the embedded store, or of MLflow's default."""
    for path in sorted(out.glob(f"*/{storage.UPLOAD}"), reverse=True):
        with suppress(StudyError):
            state = storage.read_json(path)
            if state["uri"] == EMBEDDED and state["experiment_id"]:
                return state["experiment_id"]
    return "0"
