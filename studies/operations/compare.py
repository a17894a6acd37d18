"""`compare`: runs one study with several methods and seeds, and tracks the runs side by side."""

import os
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from ...objectives.errors import StudyError
from ...objectives.synthesis.growth import GrowingStructures
from ..errors import RunError
from ..execution.executors import Executor, LostTask, WorkerPool
from ..results.result import Result
from ..store import storage
from ..study import Source, Study, load_study
from .run import check_runnable, continue_run, start
from .run_folder import create_folder, tracking_entry

DEFAULT_METHODS = ("auto", "scipy:differential-evolution", "optuna:tpe", "nevergrad:TwoPointsDE")


def compare(
    study: Source,
    methods: Iterable[str] = DEFAULT_METHODS,
    seeds: int | Iterable[int] = 3,
    out: str | os.PathLike[str] = storage.DEFAULT_OUT,
    *,
    trials: int | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    track: bool | None = None,
    on_result: Callable[[Result], object] | None = None,
) -> list[Result]:
    """Run a study with every method and every seed. The runs share the MLflow tag `wavefit.comparison`.

    study: a Study, the path of a study file, or a mapping.
    methods: the names of the methods, such as "auto" or "optuna:tpe". Where `synthesize` chooses layers,
        only "auto" applies, so the default compares its seeds.
    seeds: the seeds, or how many to use, counting from 0.
    out: the folder in which each run gets a folder of its own.
    trials, workers, cluster, track: as for `run`. `trials` is the budget of each run.
    on_result: is called with each Result as soon as it is ready.

    Returns the results by method and then by seed. After Ctrl-C, it returns those that it has so far.
    """
    base = load_study(study).with_search(trials=trials, workers=workers, cluster=cluster)
    if methods is DEFAULT_METHODS and isinstance(base.synthesis, GrowingStructures):
        methods = ("auto",)  # No other method builds up a structure.
    seeds = list(range(seeds) if isinstance(seeds, int) else seeds)
    studies = [base.with_search(method=method, seed=seed) for method in methods for seed in seeds]
    if not studies:
        raise StudyError("there is nothing to compare; give at least one method and one seed")
    for each in studies:
        check_runnable(each)
    key = uuid.uuid4().hex[:8]
    names = (f"{base.name[:150]}: {each.search.method}, seed {each.search.seed}" for each in studies)
    tags = [{"wavefit.comparison": key, "mlflow.runName": name} for name in names]
    # With a quick solver, each worker takes whole runs. An expensive solver's runs go one after another,
    # and the workers share the solves of each.
    if (base.search.cluster or base.search.workers > 1) and not base.problem.traits.is_costly:
        finished = _run_in_parallel(studies, Path(out), track, tags)
    else:
        finished = (
            (index, start(each, Path(out), track, tags=tags[index])) for index, each in enumerate(studies)
        )
    results = {}
    for index, result in finished:
        results[index] = result
        if on_result:
            on_result(result)
        if result.status == "interrupted":
            break
    return [results[index] for index in sorted(results)]


def _run_on_worker(study: Study) -> dict[str, bytes] | LostTask:
    """Run a study without tracking, and return its files, since a worker may not share the caller's disk."""
    study.search = study.search.model_copy(update={"workers": 1, "cluster": None})
    with tempfile.TemporaryDirectory(prefix="wavefit-") as scratch:
        try:
            folder = start(study, Path(scratch), track=False).folder
        except RunError as error:
            return LostTask(str(error))
        own = (path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
        return {path.name: path.read_bytes() for path in own if path.name != storage.RUN}


def _run_in_parallel(
    studies: list[Study], out: Path, track: bool | None, tags: list[dict[str, str]]
) -> Iterator[tuple[int, Result]]:
    """Yield (index, result) as the runs finish. Only this process writes folders and talks to MLflow."""
    search = studies[0].search
    if search.cluster:
        from ..execution.cluster import Cluster

        executor: Executor = Cluster(search.cluster, isolate=False)
    else:
        executor = WorkerPool(search.workers)
    with closing(executor):
        for index, files in executor.run([partial(_run_on_worker, study) for study in studies]):
            study = studies[index]
            if isinstance(files, LostTask):
                raise RunError(
                    f"the run of {study.search.method} with seed {study.search.seed} failed: {files.reason}"
                )
            folder = create_folder(
                study, check_runnable(study), out, tracking_entry(study, track), tags[index]
            )
            # result.json is written last, since it marks the folder as complete.
            for name in sorted(files, key=lambda name: name == storage.RESULT):
                with storage.atomic_write(folder / name) as temporary:
                    temporary.write_bytes(files[name])
            storage.write_json(
                folder / storage.RESULT, storage.read_json(folder / storage.RESULT) | {"folder": str(folder)}
            )
            yield index, continue_run(folder)  # The run has finished, so this only uploads it.
