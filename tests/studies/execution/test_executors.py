import subprocess
import sys

import pytest


@pytest.mark.slow
def test_workers_do_not_change_a_built_in_solvers_result(configs, search):
    one, two = (search(configs / "post_bandpass.yaml", workers=count, trials=90) for count in (1, 2))
    assert one.parameters == two.parameters and one.trials == two.trials


def test_joblib_is_imported_before_the_worker_threads_start():
    script = (
        "import sys; from wavefit.studies.execution.executors import WorkerPool; "
        "WorkerPool(2); assert 'joblib.externals.loky' in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
