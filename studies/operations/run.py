"""`run` and `resume`: search for a design, verify it, and write the result into the run's folder.

A new run and a resumed one take the same path, since the evaluator replays whatever the journal holds.
`run_folder.py` creates, locks and uploads the folder, and `resume.py` prepares one for resuming.
`changed_model.py` deals with a model or data that are no longer those of the recorded trials.
"""

import os
from collections.abc import Mapping
from contextlib import closing, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ...forward.core.errors import SolverError
from ...objectives.errors import StudyError
from ...objectives.parsing.documents import value_document
from ...objectives.parsing.template import read_fixed
from ...objectives.secrets import mask_address
from ..errors import RunError
from ..execution.dispatch import Dispatcher
from ..inputs.data_files import INPUTS
from ..inputs.documents import plain_document
from ..inputs.settings import SearchSettings
from ..results.conclusion import conclude
from ..results.confirmation import EarlierSolves, ModelChanged
from ..results.result import Result
from ..search.evaluator import Evaluator
from ..search.method import Method
from ..search.progress import OnProgress
from ..search.registry import find_method
from ..search.structures import search_for
from ..store import storage
from ..store.addresses import embedded_uri
from ..store.shell import quoted
from ..study import Kind, Source, Study, load_study
from ..tracking import agent_client
from .changed_model import Recorded, confirm_result, take_up_change
from .fingerprints import changed_files, has_own_model, record_present_files, unused_edit_warnings
from .resume import budget_warnings, check_budget, has_failures_to_retry, prepare_resume, restore_study
from .run_folder import create_folder, finish_upload, locking, tracking_entry

_SAME_BUDGET = SearchSettings()


def run(
    study: Source[Kind],
    out: str | os.PathLike[str] = storage.DEFAULT_OUT,
    *,
    method: str | None = None,
    seed: int | None = None,
    trials: int | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    track: bool | None = None,
    progress: OnProgress = None,
) -> "Result[Kind]":
    """Search for a design, verify it, and write it to a new folder. A fixed design is only verified.

    A keyword that is left at None takes the study's own setting.

    study: a Study, the path of a study file, or a mapping of the same structure.
    out: the folder that holds one folder for each run, and the default MLflow store.
    method: the search method, such as "auto" or "scipy:slsqp".
    seed: the seed of the search. The same seed repeats a run exactly, unless a time limit ends it.
    trials: the largest number of designs to solve.
    workers: the number of processes that share the solves.
    cluster: the address of a Dask scheduler, to solve there instead.
    track: whether to record the run in MLflow.
    progress: is called with a Progress several times a second.

    After Ctrl-C, returns the best design so far, with the status "interrupted". Raises StudyError for bad
    input, before anything is written, and RunError if the run cannot continue.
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
    """Carry out a new run. `tags` are for MLflow, and `method` replaces the one that the study names."""
    method, tracking = method or check_runnable(study), tracking_entry(study, track)
    with study.dispatcher() as dispatcher:
        folder = create_folder(study, method, out, tracking, tags)
        with locking(folder):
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
    """Continue a stopped run, to the design that it would have reached without the stop.

    Failed trials of your own solver are tried again, in case their cause has passed. A finished run searches
    on if it is given a larger budget. Otherwise it is only uploaded, if MLflow lacks any of it.

    A verdict is always of the present model and data: the design is solved once more on your own model, and
    if its values have changed, the earlier trials are set aside. An edit of the study is not used.

    folder: the run's folder.
    study: the run's study. It is needed only if it holds a Python function that cannot be imported by name.
    trials: a larger number of trials, which includes those already made.
    time: a longer time limit, in seconds or as text such as "2 h". It includes the time already searched.
    workers, cluster, progress: as for `run`.
    """
    given = {"trials": trials, "time": None if time is None else value_document(time, "s")}
    budget = read_fixed(SearchSettings, plain_document({k: v for k, v in given.items() if v is not None}), ())
    settings = {"workers": workers, "cluster": cluster}
    folder = Path(folder).absolute()
    edits = unused_edit_warnings(folder, storage.read_json(folder / storage.RUN))
    result = continue_run(folder, study, settings, progress, budget=budget, is_resumed=True)
    return _with_warnings(result, edits)


def continue_run(
    folder: Path,
    study: Source | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: OnProgress = None,
    uploads: bool = True,
    budget: SearchSettings = _SAME_BUDGET,
    is_resumed: bool = False,
) -> Result:
    """Do whatever is left of the run in a folder, which may be all of it or only the upload.

    `settings` replace the study's search settings, and `budget` holds any new `trials` and `time`.
    With `uploads=False`, another process is to upload the run. `is_resumed` says that the user asked to
    resume. Then a finished run's verdict is confirmed, and a warning says if it had used up its budget.
    """
    record = storage.read_json(folder / storage.RUN)
    must_search = _must_search(folder, budget)
    may_have_changed = is_resumed and _depends_on_files(record, folder)
    warnings, restored, doubt = [], None, None
    if must_search or may_have_changed or has_failures_to_retry(folder, record):
        try:
            restored = restore_study(record, folder, study).with_search(**settings or {})
        except StudyError as error:
            if must_search:
                raise
            doubt = error.message
            if has_failures_to_retry(folder, record):
                warnings.append(f"the failed trials were not tried again: {error.message}")
    if restored:
        with restored.dispatcher() as dispatcher, locking(folder):
            has_work = _prepare(restored, folder, dispatcher, budget)
            has_changed = False
            if may_have_changed and not has_work:
                has_changed, doubt = _has_changed_unseen(restored, folder, dispatcher, warnings)
            if has_work or has_changed:
                method = check_runnable(restored)
                return _execute(restored, method, folder, dispatcher, progress, uploads, has_changed)
    if is_resumed:
        warnings += budget_warnings(folder)
    if uploads and record["tracking"]["enabled"]:
        with agent_client.agent() as agent:
            warnings += finish_upload(agent, folder)
    return _stored_result(folder, warnings, doubt if may_have_changed else None)


def _stored_result(folder: Path, warnings: list[str], doubt: str | None) -> Result:
    """A finished run's result. `doubt` says why it could not be confirmed on the present model."""
    result = Result(folder)
    if doubt:
        warnings.append(f"this is the stored result, not confirmed on the present model and data: {doubt}")
        result._summary = {**result._summary, "verified": False}
    return _with_warnings(result, warnings)


def _must_search(folder: Path, budget: SearchSettings) -> bool:
    return storage.status_of(folder) in (None, "interrupted") or bool(budget.trials or budget.time)


def _depends_on_files(record: Mapping[str, Any], folder: Path) -> bool:
    return has_own_model(record["study"]) or (folder / INPUTS).exists()


def _prepare(study: Study, folder: Path, dispatcher: Dispatcher, budget: SearchSettings) -> bool:
    """Take up changed files, a new budget and failed trials. Returns whether anything is left to do."""
    if files := changed_files(study, folder):
        # A budget that is refused must leave the folder as it is.
        check_budget(study, folder, budget)
        take_up_change(study, folder, dispatcher, files, Recorded.of(folder))
        record_present_files(study, folder)
    elif (budget.trials or budget.time) and storage.status_of(folder) in ("met", "not_met"):
        record = storage.read_json(folder / storage.RUN)
        if "fingerprints" not in record and _depends_on_files(record, folder):
            # Without fingerprints, only a solve can keep the new trials from being led by outdated ones.
            check_budget(study, folder, budget)
            _has_changed_unseen(study, folder, dispatcher, [])
    return prepare_resume(study, folder, dispatcher, budget)


def _has_changed_unseen(
    study: Study, folder: Path, dispatcher: Dispatcher, warnings: list[str]
) -> tuple[bool, str | None]:
    """Confirm a finished run's verdict, and add to `warnings`. The text says why that could not be done."""
    try:
        found = confirm_result(study, folder, dispatcher)
    except (SolverError, StudyError) as error:
        return False, str(error)
    if found is None:
        take_up_change(study, folder, dispatcher, [], Recorded.of(folder))
    warnings += found or []
    return found is None, None


def check_runnable(study: Study) -> Method:
    """Return the study's method. Raises StudyError if that is unsuitable, or if there is no goal to seek."""
    with study.locating_errors():
        if not study.problem.goals and study.problem.space.size:
            raise StudyError(
                "the study has no goals; add one, such as {minimize: s11, band: [8 GHz, 12 GHz]}", ("goals",)
            )
        return find_method(study.search.method, study.problem)


def _execute(
    study: Study,
    method: Method,
    folder: Path,
    dispatcher: Dispatcher,
    progress: OnProgress,
    uploads: bool = True,
    has_changed: bool = False,
) -> Result:
    """Search in a locked folder while it is being uploaded. If the run gives up, failure.txt says why.

    `has_changed` says that the model has changed, and that the earlier trials have just been set aside.
    """
    tracking = storage.read_json(folder / storage.RUN)["tracking"]
    uri = mask_address(tracking["uri"] or embedded_uri(folder.parent)) if tracking["enabled"] else None
    dispatcher.failed_folder = folder / storage.FAILED_TRIALS
    for stale in (storage.RESULT, storage.FAILURE):
        storage.remove(folder / stale)
    warnings = []
    try:
        with agent_client.agent() if uploads and tracking["enabled"] else nullcontext() as agent:
            if agent:
                agent.watch(folder)
            try:
                entry = {"uri": uri, "run_id": None}
                _search_present_model(study, method, folder, dispatcher, progress, entry, has_changed)
            except Exception as error:
                if isinstance(error, RunError):
                    storage.write_text(folder / storage.FAILURE, f"{error}\n")
                if agent:
                    agent.upload(folder)
                raise
            if agent:
                warnings += finish_upload(agent, folder)
    except KeyboardInterrupt:
        if not (folder / storage.RESULT).exists():
            raise
        if tracking["enabled"]:
            warnings.append(
                f"the upload to MLflow was stopped; `wavefit upload {quoted(folder)}` completes it"
            )
    return _with_warnings(Result(folder), warnings)


def _search_present_model(
    study: Study,
    method: Method,
    folder: Path,
    dispatcher: Dispatcher,
    progress: OnProgress,
    tracking: dict[str, Any],
    has_changed: bool,
) -> None:
    """Search and write the result. If the model turns out to have changed, do so again without old trials."""
    search = partial(_search_and_conclude, study, method, folder, dispatcher, progress, tracking)
    recorded = Recorded.of(folder) if study.problem.traits.is_costly else None
    try:
        search(EarlierSolves(folder, are_present=has_changed))
    except ModelChanged:
        assert recorded is not None
        # If a file was edited during this search, any trial may be of the earlier version.
        files = changed_files(study, folder)
        take_up_change(
            study, folder, dispatcher, files, Recorded.of(folder) if files else recorded, is_certain=True
        )
        record_present_files(study, folder)
        search(EarlierSolves(folder, are_present=True))


def _search_and_conclude(
    study: Study,
    method: Method,
    folder: Path,
    dispatcher: Dispatcher,
    progress: OnProgress,
    tracking: dict[str, Any],
    earlier: EarlierSolves,
) -> None:
    """Search until the end or Ctrl-C, and write the result. `tracking` is its entry of that name."""
    # The method's libraries are loaded first, since the limit on threads reaches only those that are loaded.
    method.load()
    with (
        # More BLAS threads only slow a built-in solver down. The user's own solver keeps its threads.
        nullcontext() if study.problem.traits.is_unsafe else threadpool_limits(1),
        closing(
            Evaluator(study.problem, study.search, dispatcher, folder, progress, study.journal_columns())
        ) as evaluator,
    ):
        search, interrupted = search_for(study, evaluator), False
        try:
            with evaluator.runner.interrupts.held():
                search.search(method)
                evaluator.reporter.report(evaluator.log.trials, evaluator.ranking, force=True)
        except KeyboardInterrupt:
            interrupted = True
            evaluator.end_replay()
            dispatcher.abandon()
        if study.problem.traits.is_costly and not earlier.are_present and changed_files(study, folder):
            earlier = EarlierSolves(folder)
        interrupted = conclude(search, method.name, folder, interrupted, tracking, earlier)
    if not interrupted:
        # The stored gradients serve only to replay an unfinished search.
        with suppress(PermissionError):
            storage.remove(folder / storage.FEEDBACK)


def _with_warnings(result: Result, warnings: list[str]) -> Result:
    """The result, with further warnings that concern only this call and so are not stored."""
    result.warnings += warnings
    result._summary["warnings"].extend(warnings)
    return result
