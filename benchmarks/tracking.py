"""What tracking costs: for the whole command, and per trial up to a million trials."""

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
from wavefit.studies.tracking.link import mlflow_environment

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
    command = [sys.executable, "-c", ONE_RUN, embedded_uri(Path(out)), str(count)]
    return float(subprocess.run(command, env=mlflow_environment(), capture_output=True, check=True).stdout)


def command(out: str, *options: str, step: bool = False) -> tuple[float, float, float]:
    """Seconds; the peak megabytes of the command with its helper process; the search's seconds a trial.

    Without `step`, it runs as a plain install does, whether or not that extra is there.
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
        child = plain_runs(out, 200)
        (small, memory, first), (large, more, later) = (
            command(out, "--method", "random", "--trials", str(n)) for n in (10**5, 10**6)
        )
        ratio = child * 1e5 / small
        what = (
            f"100,000 trials, whole command: {small:.1f} s, 1/{ratio:.0f} "
            f"of a {child * 1e3:.0f} ms child run each, {memory:.0f} MB"
        )
        report(what, "1/100, 500 MB", ratio >= 100 and memory <= 500)
        what = (
            f"1,000,000 trials: {large:.0f} s, {more:.0f} MB; the search takes "
            f"{later * 1e6:.1f} µs a trial, against {first * 1e6:.1f} µs"
        )
        is_steady = later <= 1.2 * first and large <= 10 * small
        report(what, "flat and steady, within 20%", more <= 1.2 * memory and is_steady)


if __name__ == "__main__":
    main()
