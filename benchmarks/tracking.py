"""Measures the cost of MLflow tracking: for one whole command, and per trial up to a million trials."""

import json
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

from common import LAYER_MATCH, best_seconds, report

from wavefit.studies.execution.processes import tree_memory
from wavefit.studies.store.addresses import embedded_uri
from wavefit.studies.tracking.agent_client import mlflow_environment

ONE_RUN = """
import sys, time, mlflow
client = mlflow.MlflowClient(sys.argv[1])
experiment = client.get_experiment_by_name("wavefit").experiment_id
began = time.perf_counter()
for _ in range(int(sys.argv[2])):
    run = client.create_run(experiment).info.run_id
    metrics = [mlflow.entities.Metric(f"m{n}", 0.5, 0, 0) for n in range(2)]
    client.log_batch(run, metrics, [mlflow.entities.Param(f"p{n}", "1") for n in range(3)])
    client.set_terminated(run)
print((time.perf_counter() - began) / int(sys.argv[2]))
"""


def plain_runs(out: str, count: int) -> float:
    """Log `count` small runs straight to MLflow in a new process, and return the seconds per run."""
    command = [sys.executable, "-c", ONE_RUN, embedded_uri(Path(out)), str(count)]
    return float(subprocess.run(command, env=mlflow_environment(), capture_output=True, check=True).stdout)


def command(out: str, *options: str, step: bool = False) -> tuple[float, float, float]:
    """Run `wavefit run`. Return its seconds, its peak megabytes and its search's seconds per trial.

    The memory includes the tracking agent. Unless `step` is set, the STEP extra is hidden, as in a plain
    install.
    """
    start = ("" if step else "import sys; sys.modules['OCP'] = None; ") + "import wavefit.studies.__main__"
    arguments = [
        sys.executable,
        "-c",
        start,
        "run",
        str(LAYER_MATCH),
        "--out",
        out,
        "--json",
        *options,
    ]
    with tempfile.TemporaryFile() as output:
        began, peak = time.perf_counter(), 0
        process = subprocess.Popen(arguments, stdout=output)
        while process.poll() is None:
            peak = max(peak, tree_memory(process.pid))
            time.sleep(0.05)
        seconds = time.perf_counter() - began
        output.seek(0)
        result = json.load(output)
    assert result["tracking"]["run_id"]
    return seconds, peak / 2**20, result["search_seconds"] / result["trials"]


def main() -> None:
    with tempfile.TemporaryDirectory() as out:
        command(out)
        ours, bare = min(command(out)[0] for _ in range(3)), best_seconds(lambda: plain_runs(out, 1), 3)
        report(
            f"The command: {ours:.2f} s, {ours / bare:.2f}× a script that logs one run",
            "2×",
            ours <= 2 * bare,
        )
        if find_spec("OCP"):
            seconds, memory, _ = command(out, step=True)
            report(
                f"With the STEP extra: {seconds / bare:.2f}×, {memory:.0f} MB",
                "2×, 500 MB",
                seconds <= 2 * bare and memory <= 500,
            )
        child_seconds = plain_runs(out, 200)
        short_seconds, memory, short_per_trial = command(out, "--method", "random", "--trials", "100000")
        long_seconds, long_memory, long_per_trial = command(out, "--method", "random", "--trials", "1000000")
        ratio = child_seconds * 1e5 / short_seconds
        what = (
            f"100,000 trials, whole command: {short_seconds:.1f} s, 1/{ratio:.0f} "
            f"of a {child_seconds * 1e3:.0f} ms child run each, {memory:.0f} MB"
        )
        report(what, "1/100, 500 MB", ratio >= 100 and memory <= 500)
        what = (
            f"1,000,000 trials: {long_seconds:.0f} s, {long_memory:.0f} MB; the search takes "
            f"{long_per_trial * 1e6:.1f} µs a trial, against {short_per_trial * 1e6:.1f} µs"
        )
        is_steady = long_per_trial <= 1.2 * short_per_trial and long_seconds <= 10 * short_seconds
        report(what, "flat and steady, within 20%", long_memory <= 1.2 * memory and is_steady)


if __name__ == "__main__":
    main()
