"""Measures the service under 200 studies from 20 clients, and the driver's CPU time per Dask task.

Everything runs on loopback. Give `service` or `driver` as an argument to run only that part.
"""

import http.client
import sqlite3
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
from common import LAYER_MATCH, report

from wavefit.studies import Client, run
from wavefit.studies.execution.processes import end_tree

CLIENTS, STUDIES_EACH = 20, 10


def status_times(url: str, job: str, until: Path | None = None) -> list[float]:
    """Time status requests: 200 of them, or as many as fit before the file `until` exists.

    Run this in a process of its own, so that the clients' threads do not distort the times.
    """
    connection, times = http.client.HTTPConnection(url.removeprefix("http://")), []
    while len(times) < (30_000 if until else 200) and not (until and until.exists()):
        began = time.perf_counter()
        connection.request("GET", f"/studies/{job}")
        assert b'"met"' in connection.getresponse().read()
        times.append(time.perf_counter() - began)
        time.sleep(0.05)
    return times


def one_client(url: str, number: int) -> list[dict]:
    with Client(url) as client:
        seeds = range(number * STUDIES_EACH, (number + 1) * STUDIES_EACH)
        # Each study is sent twice, as a client would do if it had missed the response.
        sent = [
            client.submit(LAYER_MATCH, idempotency_key=str(seed), seed=seed)
            for seed in seeds
            for _ in range(2)
        ]
        return [client.wait(job, timeout=1500) for job in dict.fromkeys(sent)]


def service() -> None:
    with tempfile.TemporaryDirectory() as out, ProcessPoolExecutor(1) as prober:
        command = [sys.executable, "-m", "wavefit.studies", "serve", "--port", "0", "--out", out]
        server = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        try:
            url, done = server.stdout.readline().strip(), Path(out, "done")
            with Client(url) as client:
                first = client.wait(client.submit(LAYER_MATCH))["id"]
            idle = prober.submit(status_times, url, first).result()
            probing, began = prober.submit(status_times, url, first, done), time.perf_counter()
            try:
                with ThreadPoolExecutor(CLIENTS) as pool:
                    ended = [
                        job for jobs in pool.map(lambda n: one_client(url, n), range(CLIENTS)) for job in jobs
                    ]
            finally:
                done.touch()
            seconds, busy = time.perf_counter() - began, np.percentile(probing.result(), 99)
        finally:
            end_tree(server.pid)
        with closing(sqlite3.connect(Path(out, "mlflow.db"))) as store:
            (tracked,) = store.execute("SELECT count(*) FROM tags WHERE key = 'wavefit.key'").fetchone()
        seeds, folders = (
            sorted(job["result"]["seed"] for job in ended),
            len(list(Path(out).glob("*/result.json"))),
        )
    count, optimal = CLIENTS * STUDIES_EACH, sum(job["result"]["objective"] <= 0.002815 for job in ended)
    is_complete = seeds == list(range(count)) and tracked == folders == count + 1
    report(
        f"{len(ended)} studies in {seconds:.0f} s, {tracked - 1} in MLflow, {optimal} at the optimum",
        "none lost or doubled",
        is_complete,
    )
    ratio = busy / np.median(idle)
    report(
        f"Status calls: 99th percentile {busy * 1e3:.1f} ms, "
        f"{ratio:.1f}× the idle median of {np.median(idle) * 1e3:.1f} ms",
        "10×",
        ratio < 10,
    )


def driver() -> None:
    """Measure the driver's CPU time per trial of a `python` device. Each such trial is one Dask task."""
    quiet = {"stderr": subprocess.DEVNULL}
    with tempfile.TemporaryDirectory() as out:
        file, local = (
            Path(out, "scheduler.json"),
            ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        )
        dask = [sys.executable, "-m", "dask"]
        processes = [
            subprocess.Popen([*dask, role, "--scheduler-file", file, *local, *more], **quiet)
            for role, more in (
                ("scheduler", ["--port", "0"]),
                ("worker", ["--nworkers", "2", "--nthreads", "1"]),
            )
        ]
        try:
            from distributed import Client as DaskClient

            with DaskClient(scheduler_file=str(file), set_as_default=False) as client:
                client.wait_for_workers(2, timeout=60)
                address = client.scheduler.address
            device = {"kind": "python", "function": lambda x: x, "inputs": {"x": {"min": 0, "max": 1}}}
            study = {"device": device, "goals": [{"minimize": "value"}], "search": {"batch": 100}}
            # The first run warms up. The other two differ by 1,000 trials, which cancels the fixed costs.
            costs = []
            for trials in (100, 100, 1100):
                began = time.process_time()
                run(study, out, method="random", trials=trials, cluster=address, track=False)
                costs.append(time.process_time() - began)
        finally:
            for process in processes:
                end_tree(process.pid)
    print(f"The driver's CPU time per Dask task: {(costs[2] - costs[1]) / 1000 * 1e3:.2f} ms")


if __name__ == "__main__":
    parts = {"service": service, "driver": driver}
    for part in sys.argv[1:] or parts:
        parts[part]()
