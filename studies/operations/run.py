"""`run` and `resume`: search, verify, write the folder and track it."""

import os
import platform
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from threadpoolctl import threadpool_limits

from ...objectives.errors import StudyError
from ...objectives.parsing.documents import value_document
from ...objectives.parsing.template import read_fixed
from ...objectives.secrets import masked_address
from ..errors import RunError
from ..execution.dispatch import Dispatcher
from ..inputs.documents import plain_document, storable
from ..inputs.references import devices_in
from ..inputs.settings import SearchSettings
from ..results.conclusion import conclude
from ..results.result import Result
from ..search.evaluator import Evaluator
from ..search.method import Method
from ..search.progress import OnProgress
from ..search.registry import find_method
from ..search.structures import search_for
from ..store import storage
from ..store.addresses import checked_uri, embedded_uri
from ..store.redaction import masked_yaml
from ..study import Origin, Source, Study, load_study
from ..tracking import link
from .resume import budget_note, has_failures_to_retry, prepare_resume

_PACKAGES = ("wavefit", "numpy", "scipy", "optuna", "nevergrad", "joblib", "mlflow", "scikit-rf")
_AS_BEFORE = SearchSettings()


def run(
    study: Source,
    out: str | os.PathLike[str] = storage.DEFAULT_OUT,
    *,
    method: str | None = None,
    seed: int | None = None,
    trials: int | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    track: bool | None = None,
    progress: OnProgress = None,
) -> Result:
    """Search for a design, verify it, and write it to a new folder in `out`.

    The keywords replace the study's own settings; `track=False` keeps MLflow out of it. `progress` is
    called a few times a second. Ctrl-C returns the best design so far, with the status "interrupted".
    Raises StudyError for bad input, before anything is written, and RunError if the run cannot go on.
    """
    study = load_study(study).with_search(
        method=method, seed=seed, trials=trials, workers=workers, cluster=cluster
    )
    return start(study, Path(out), track, progress)


def start(
    study: Study,
    out: Path,
    track: bool | None,
    progress: OnProgress = None,
    tags: Mapping[str, str] | None = None,
    method: Method | None = None,
) -> Result:
    """`method` takes the place of the study's own."""
    method, tracking = method or check_runnable(study), tracking_of(study, track)
    with _dispatcher(study) as dispatcher:
        folder = create_folder(study, method, out, tracking, tags)
        with _running(folder):
            return _execute(study, method, folder, dispatcher, progress)


def resume(
    folder: str | os.PathLike[str],
    *,
    study: Source | None = None,
    trials: int | None = None,
    time: float | str | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: OnProgress = None,
) -> Result:
    """Continue a stopped run to the design that an undisturbed one would have reached.

    Trials of your own model that failed are tried again, in case the cause has passed. `trials` and `time`
    (in seconds, or as "2 h") are a larger budget for the whole run, which carries on even a finished one.
    Otherwise a finished run is only uploaded, as far as MLflow lacks it.
    Pass the `study` again only if it holds a Python function that cannot be imported by its name.
    """
    limits = {"trials": trials, "time": None if time is None else value_document(time, "s")}
    wanted = read_fixed(
        SearchSettings, plain_document({k: v for k, v in limits.items() if v is not None}), ()
    )
    settings = {"workers": workers, "cluster": cluster}
    return continue_run(Path(folder).absolute(), study, settings, progress, wanted=wanted, explains=True)


def continue_run(
    folder: Path,
    study: Source | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: OnProgress = None,
    uploads: bool = True,
    wanted: SearchSettings = _AS_BEFORE,
    explains: bool = False,
) -> Result:
    """`uploads=False` leaves MLflow to another process. `explains` says so if the budget leaves no room."""
    record = storage.read_json(folder / storage.RUN)
    is_due = storage.status_of(folder) in (None, "interrupted") or bool(wanted.trials or wanted.time)
    ended = {} if is_due else storage.read_json(folder / storage.RESULT)
    notes, loaded = [], None
    if is_due or (ended["failed_trials"] and has_failures_to_retry(folder, record)):
        try:
            loaded = _study_of(record, folder, study).with_search(**settings or {})
        except StudyError as error:
            if is_due:
                raise
            notes.append(f"the failed trials were not tried again: {error.message}")
    if loaded:
        with _dispatcher(loaded) as dispatcher, _running(folder):
            if prepare_resume(loaded, folder, dispatcher, wanted):
                return _execute(loaded, check_runnable(loaded), folder, dispatcher, progress, uploads)
    notes += budget_note(storage.read_json(folder / storage.RESULT), folder) if explains else []
    with _tracked(folder, uploads and record["tracking"]["enabled"]) as shortfalls:
        pass
    return _result(folder, [*notes, *shortfalls])


def _study_of(record: Mapping[str, Any], folder: Path, given: Source | None) -> Study:
    if given is None:
        _check_importable(record, folder)
        given = Study.from_document(record["study"], Origin(folder, str(folder / storage.RUN)))
    elif _definition(load_study(given).document) != _definition(record["study"]):
        raise StudyError("this is not the study that the run began with; pass that one", file=str(folder))
    return load_study(given).with_search(**record["study"].get("search") or {})


def _definition(document: Mapping[str, Any]) -> Any:
    return storage.jsonable(
        storable({key: value for key, value in document.items() if key not in ("search", "tracking")})
    )


def _check_importable(record: Mapping[str, Any], folder: Path) -> None:
    for _, fields, kind in devices_in(record["study"]):
        name = str(fields.get("function"))
        if kind == "python" and (name.startswith("__main__:") or "_locals_" in name or "_lambda_" in name):
            raise StudyError(
                f"{name} cannot be imported; in Python, call resume(folder, study=...)", file=str(folder)
            )


def check_runnable(study: Study) -> Method:
    with study.located():
        if not study.problem.goals and study.problem.space.size:
            raise StudyError(
                "the study has no goals; add one, such as {minimize: s11, band: [8 GHz, 12 GHz]}", ("goals",)
            )
        return find_method(study.search.method, study.problem)


def tracking_of(study: Study, track: bool | None) -> dict[str, Any]:
    """A `uri` of None stands for the store beside the run's folder, wherever that is moved."""
    settings, enabled = study.tracking, study.tracking.enabled if track is None else track
    uri = settings.uri
    if enabled and not uri and (variable := os.environ.get("MLFLOW_TRACKING_URI")):
        try:
            uri = checked_uri(variable, Path.cwd())
        except StudyError as error:
            raise StudyError(error.message, ("MLFLOW_TRACKING_URI",)) from None
    child_runs = settings.child_runs or study.problem.traits.child_runs
    experiment = settings.experiment.strip() or "wavefit"
    return {"enabled": enabled, "uri": uri, "experiment": experiment, "child_runs": child_runs}


def _dispatcher(study: Study) -> Dispatcher:
    with study.located():
        return Dispatcher(study.problem, study.search.workers, study.search.cluster)


def create_folder(
    study: Study,
    method: Method,
    out: Path,
    tracking: Mapping[str, Any],
    tags: Mapping[str, str] | None = None,
) -> Path:
    """A run's folder with all that `resume` needs to carry it out."""
    try:
        folder = storage.new_folder(out.absolute(), study.name)
    except OSError as error:
        raise StudyError(
            f"cannot create a folder in {out} ({error.strerror}); choose another", ("out",)
        ) from None
    settings, kind = study.search, study.problem.family.device.kind
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    record = {
        "key": uuid.uuid4().hex,
        "name": study.name,
        "started": time.time(),
        "settings": {
            "method": method.name,
            "seed": settings.seed,
            "max_trials": settings.trials,
            "max_seconds": settings.time,
            "workers": settings.workers,
            "device": kind,
        },
        "versions": versions,
        "tracking": tracking,
        "tags": tags or {},
        "has_limits": bool(study.problem.limits),
        "study": storable(study.document),
    }
    with _disk_errors(folder):
        for name, data in study.files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(data)
        storage.write_text(folder / storage.STUDY, masked_yaml(study.text or study.to_yaml()))
        storage.write_record(folder, record)
    return folder


@contextmanager
def _disk_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        kept = f"every recorded trial is kept: mend that, then run `wavefit resume {folder}`"
        remedy = kept if (folder / storage.RUN).exists() else "mend that and run again"
        raise RunError(f"{error.strerror or error}; {remedy}") from None


@contextmanager
def _tracked(folder: Path, enabled: bool, watch: bool = False) -> Iterator[list[str]]:
    """Upload the folder when the block ends, however it does. The list receives a note if that fails."""
    notes: list[str] = []
    if not enabled:
        yield notes
        return
    failure = None
    with link.agent() as agent:
        if watch:
            agent.watch(folder)
        try:
            yield notes
        except Exception as error:
            failure = error
        if shortfall := agent.upload(folder):
            when = "once MLflow answers" if shortfall.is_unreachable else "once that is mended"
            remedy = f"nothing is lost: run `wavefit upload {folder}` {when}"
            notes.append(f"MLflow does not have the whole run yet ({shortfall.reason}); {remedy}")
    if failure:
        raise failure


@contextmanager
def _running(folder: Path) -> Iterator[None]:
    with _disk_errors(folder), ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / storage.RUN_LOCK, timeout=2))
        except Timeout:
            raise StudyError(
                "this run is still going in another process; wait for it, or stop it", file=str(folder)
            ) from None
        yield


def _execute(
    study: Study,
    method: Method,
    folder: Path,
    dispatcher: Dispatcher,
    progress: OnProgress,
    uploads: bool = True,
) -> Result:
    tracking = storage.read_json(folder / storage.RUN)["tracking"]
    uri = tracking["uri"] or embedded_uri(folder.parent)
    uri = masked_address(uri) if tracking["enabled"] else None
    dispatcher.failed_folder = folder / storage.FAILED_TRIALS
    for stale in (storage.RESULT, storage.FAILURE):
        storage.remove(folder / stale)
    with _tracked(folder, uploads and tracking["enabled"], watch=True) as notes:
        try:
            _search(study, method, folder, dispatcher, progress, {"uri": uri, "run_id": None})
        except RunError as error:
            storage.write_text(folder / storage.FAILURE, f"{error}\n")
            raise
    return _result(folder, notes)


def _search(
    study: Study,
    method: Method,
    folder: Path,
    dispatcher: Dispatcher,
    progress: OnProgress,
    tracking: dict[str, Any],
) -> None:
    method.load()
    with ExitStack() as stack:
        if not study.problem.traits.is_unsafe:
            stack.enter_context(threadpool_limits(1))
        evaluator = Evaluator(
            study.problem, study.search, dispatcher, folder, progress, study.journal_columns()
        )
        search, interrupted = search_for(study, stack.enter_context(closing(evaluator))), False
        try:
            with evaluator.runner.interrupts.held():
                search.search(method)
                evaluator.reporter.report(evaluator.log.trials, evaluator.ranking, force=True)
        except KeyboardInterrupt:
            interrupted = True
            evaluator.end_replay()
            dispatcher.abandon()
        evaluator.runner.interrupts.pending = False
        conclude(search, method.name, folder, interrupted, tracking)
    if not interrupted:
        with suppress(PermissionError):
            storage.remove(folder / storage.FEEDBACK)


def _result(folder: Path, notes: list[str]) -> Result:
    result = Result(folder)
    result.warnings += notes
    result._summary["warnings"].extend(notes)
    return result
