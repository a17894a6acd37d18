import json
import os
import subprocess
from contextlib import closing
from functools import partial

import pytest
import yaml

from wavefit.studies import StudyError, compare, evaluate, run
from wavefit.studies.execution.cluster import Cluster
from wavefit.studies.execution.executors import LostTask
from wavefit.studies.execution.processes import end_tree

distributed = pytest.importorskip("distributed", reason="a cluster needs the `cluster` extra")


@pytest.fixture
def cluster(spawn, free_port):
    """A scheduler's address, and its two workers."""
    port, quiet = free_port(), {"stderr": subprocess.DEVNULL}
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    )
    spawn(
        "dask",
        "scheduler",
        "--port",
        port,
        *local,
        env=os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"},
        **quiet,
    )
    workers = [spawn("dask", "worker", address, "--nthreads", 1, *local, **quiet) for _ in range(2)]
    with distributed.Client(address, timeout=90, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=90)
    return address, workers


@pytest.mark.slow
def test_a_cluster_gives_the_local_results_also_when_a_worker_is_killed(
    cluster, slow_study, layer_study, configs, search, tmp_path
):
    address, workers = cluster
    compared = compare(
        layer_study(), ["auto", "random"], 1, tmp_path, trials=300, cluster=address, track=False
    )
    assert [result.parameters for result in compared] == [
        search(layer_study(), method=m, trials=300).parameters for m in ("auto", "random")
    ]

    design = yaml.safe_load((compared[0].folder / "design.yaml").read_text()) | {
        "tolerances": {"layers.*.thickness": "0.05 mm"}
    }
    design["goals"] = [
        {"require": "s11", "band": ["16.5 GHz", "17.5 GHz"], "at_most": 2.5 * compared[0].objective}
    ]
    assert (
        evaluate(design | {"search": {"cluster": address}}).to_dict()["yield"]
        == evaluate(design).to_dict()["yield"]
    )

    def kill_one(progress):
        if progress.trials > 12 and workers[0].poll() is None:
            end_tree(workers[0].pid)
            workers[0].wait()

    study = slow_study(trials=40, pause=0.05)
    result = run(study, tmp_path, cluster=address, track=False, progress=kill_one)
    assert workers[0].poll() is not None and not result.warnings
    assert result.parameters == search(study).parameters and result.trial_count == 40

    # The one worker that is left must still do the work.
    with closing(Cluster(address, isolate=False)) as executor:
        assert dict(executor.run([os.getpid]))[0] != os.getpid()


@pytest.mark.slow
def test_a_task_that_kills_its_worker_fails_instead_of_hanging(cluster, tmp_path):
    (tmp_path / "fatal.py").write_text("import os\n\ndef cost(x):\n    return x if x > 1 else os._exit(1)\n")
    device = {"kind": "python", "function": "fatal.py:cost", "inputs": {"x": {"choices": [1, 2, 3]}}}
    (tmp_path / "study.json").write_text(json.dumps({"device": device, "goals": [{"minimize": "value"}]}))
    result = run(tmp_path / "study.json", tmp_path, cluster=cluster[0], track=False)
    assert result.parameters == {"inputs.x": 2} and "died" in result.trials["failure"][0]

    # Without the child process that shields them, it is Dask's own workers that die.
    with closing(Cluster(cluster[0], isolate=False)) as executor:
        assert dict(executor.run([partial(os._exit, 1)])) == {
            0: LostTask("it killed every Dask worker that ran it")
        }


def test_an_absent_scheduler_is_an_input_error(layer_study, tmp_path):
    with pytest.raises(StudyError, match="dask scheduler"):
        run(layer_study(), tmp_path / "out", cluster="nonsense://127.0.0.1")
    assert not (tmp_path / "out").exists()
