"""Turns a finished or interrupted search into the files of its folder: result, design, report and exports."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.parsing.housing import housing_warnings
from ...objectives.parsing.units import customary_unit
from ...objectives.verification.frequency_sweep import Sweep
from ...objectives.verification.verdict import Verdict
from ..charts.network import spread_frequencies, with_passband
from ..inputs.documents import with_function_names
from ..inputs.yaml_text import dump_yaml
from ..outputs.drafting.number_format import Conventions
from ..outputs.exports import export
from ..outputs.housing_exports import HOUSING_FILES, remove_housing_files
from ..search.evaluator import Evaluator
from ..search.interrupts import Interrupts
from ..search.ranking import Trial, distinct_trials, non_dominated
from ..search.resume.replay import DIVERGED
from ..search.stopping import INTERRUPTED, StopCause, StopReason
from ..search.structures import StudySearch
from ..search.verifier import Verified, Verifier
from ..store import storage
from ..store.redaction import masked_yaml
from ..store.shell import quoted
from ..study import Study
from ..tolerance.results import tolerance_entries
from . import summary
from .advice import advice_entries
from .circuit import circuit_entries
from .confirmation import EarlierSolves
from .result import BaseResult
from .standard_errors import add_standard_errors

# The most designs that a result lists under `alternatives`, its own design included.
_ALTERNATIVES = 6
# The alternatives are verified too if one solve takes less than this many seconds.
_QUICK_SOLVE = 3e-4
_UNCONFIRMED = StopReason("the search took every limit to be met, but verification did not confirm it")


# The report and the exports, which a stop must not leave behind from an earlier design.
_DOCUMENTS = (
    storage.REPORT,
    "design.dxf",
    "design.pdf",
    "design.step",
    "dimensions.*",
    "response*.s*p",
    "response*.csv",
)


@dataclass
class _Analysis:
    """What is found out after the search. Each step adds to it, so a stop loses only the later steps.

    entries: further entries for result.json.
    sampled_parts: the responses of some random parts, for the report.
    """

    entries: dict[str, Any] = field(default_factory=lambda: {"limited_by": [], "advice": []})
    sampled_parts: list[Sweep] = field(default_factory=list)
    step: str = "the verification"

    def begin(self, step: str, evaluator: Evaluator) -> None:
        self.step = step
        evaluator.reporter.report_phase(f"Working on {step}", None)


def conclude(
    search: StudySearch,
    method: str,
    folder: Path,
    interrupted: bool,
    tracking: dict[str, Any],
    earlier: EarlierSolves,
) -> bool:
    """Choose the search's design, analyse it, and write the run's files. Returns whether it was interrupted.

    After a stop at any point, the design is written without what was cut short. result.json is written last,
    so a folder that has one is complete. Raises ModelChanged if the `earlier` solves no longer hold.
    """
    study, verifier = search.chosen()
    evaluator, analysis = verifier.evaluator, _Analysis()
    interrupts = evaluator.runner.interrupts
    run = {"search_seconds": evaluator.budget.seconds, "method": method, "folder": str(folder)}
    run["tracking"] = tracking
    warnings = list(storage.read_json(folder / storage.RUN).get("changes", []))
    try:
        # A stop that came at the very end of the search is still pending, and acts here.
        with interrupts.allowed():
            if not interrupted:
                _analyse(study, verifier, earlier, analysis)
            elif not study.problem.traits.is_costly:
                # The user's own model may take hours, which Ctrl-C must not wait for.
                verifier.verify_leaders()
            entries = _entries(study, verifier, earlier, analysis, interrupted)
            if verifier.chosen and not interrupted:
                analysis.begin("the standard errors", evaluator)
                point = verifier.chosen.trial.point
                entries = add_standard_errors(entries, study.problem, point, study.length_unit)
                analysis.begin("the report and the exports", evaluator)
    except KeyboardInterrupt:
        evaluator.runner.dispatcher.abandon()
        if not interrupted:
            warnings.append(_cut_short(analysis.step, folder))
        interrupted = True
        with interrupts.held():
            entries = _entries(study, verifier, earlier, analysis, interrupted)
    if study.structure.labels:
        tried = search.entries()
        advice = [*entries["advice"], *tried.get("advice", [])]
        entries |= {"structure": study.structure.labels, **tried, "advice": advice}
    entries |= run | {"warnings": [*warnings, *entries["warnings"]]}
    best = verifier.chosen.trial if verifier.chosen else next(iter(_leaders(verifier)), None)
    sweep = verifier.chosen.verdict.sweep if verifier.chosen else None
    _write_files(
        study, folder, entries, best.point if best else None, sweep, analysis.sampled_parts, interrupts
    )
    return storage.status_of(folder) == "interrupted"


def _cut_short(step: str, folder: Path) -> str:
    return (
        f"the run was stopped after its search, during {step}, so its result lacks what was still to come; "
        f"`wavefit resume {quoted(folder)}` completes it"
    )


def _analyse(study: Study, verifier: Verifier, earlier: EarlierSolves, analysis: _Analysis) -> None:
    """Confirm the design of a finished search, and add its front, its advice and its tolerance analysis."""
    earlier.confirm(verifier, verifier.chosen)
    if verifier.evaluator.ranking.front:
        analysis.begin("the verification of the front", verifier.evaluator)
        analysis.entries["pareto"] = _front(study, verifier, earlier)
    if study.problem.cost() < _QUICK_SOLVE:
        for trial in _leaders(verifier):
            verifier.verify(trial)
    earlier.drop_unconfirmed(verifier)
    if chosen := verifier.chosen:
        analysis.begin("the advice", verifier.evaluator)
        analysis.entries |= advice_entries(study, chosen)
        analysis.begin("the sweep", verifier.evaluator)
        chosen.verdict.add_sweep(study.problem, study.problem.family.devices(chosen.trial.point))
        analysis.begin("the sensitivities and the yield", verifier.evaluator)
        yield_entries, analysis.sampled_parts = _tolerance_analysis(study, chosen, verifier.evaluator)
        analysis.entries |= yield_entries


def _entries(
    study: Study, verifier: Verifier, earlier: EarlierSolves, analysis: _Analysis, interrupted: bool
) -> dict[str, Any]:
    """The entries of result.json that describe the design and its search."""
    problem, evaluator = study.problem, verifier.evaluator
    earlier.drop_unconfirmed(verifier)
    chosen, leaders = verifier.chosen, _leaders(verifier)
    best = chosen.trial if chosen else next(iter(leaders), None)
    verdict = chosen.verdict if chosen else summary.unverified_verdict(problem, best)
    if chosen:
        verdict.add_sweep(problem, problem.family.devices(chosen.trial.point))
    verdict.warn(*_search_warnings(evaluator, interrupted))
    if best:
        verdict.warn(*housing_warnings(study.housing, problem.family, best.point))
    entries = summary.verdict_entries(study, verdict)
    entries |= summary.design_entries(problem, best.point if best else None, study.length_unit)
    entries |= circuit_entries(problem, best.point if best else None)
    return entries | {
        "status": "interrupted" if interrupted else entries["status"],
        "verified": chosen is not None,
        **_counts(evaluator),
        "seed": study.search.seed,
        **_stop_entries(evaluator.stop_reason, verdict, interrupted),
        **analysis.entries,
        "alternatives": _alternatives(study, verifier, best, leaders),
        "convergence": evaluator.ranking.curve,
        "parameter_units": {v.name: customary_unit(v.dimension) for v in problem.space.variables},
    }


def _leaders(verifier: Verifier) -> list[Trial]:
    """The search's best distinct designs."""
    evaluator = verifier.evaluator
    return distinct_trials(evaluator.ranking.contenders(), evaluator.problem)[:_ALTERNATIVES]


def _search_warnings(evaluator: Evaluator, interrupted: bool) -> list[str]:
    log, warnings = evaluator.log, [DIVERGED] if evaluator.replay.has_diverged else []
    warnings += evaluator.warnings
    if evaluator.problem.coarse and not evaluator.reporter.coarse_solves and not interrupted:
        warnings.append("`coarse` was not used: only the default method follows it, and not for a front")
    if log.failed:
        warnings.append(f"{log.failed:,} of {log.trials:,} trials failed. The first: {log.first_failure}")
    return warnings


def _tolerance_analysis(
    study: Study, chosen: Verified, evaluator: Evaluator
) -> tuple[dict[str, Any], list[Sweep]]:
    """The entries for sensitivities and yield, and the responses of some random parts for the report."""
    verdict = chosen.verdict
    drawn_at = spread_frequencies(study.problem, verdict.sweep) if verdict.sweep else None
    return tolerance_entries(study, chosen.trial.point, verdict, evaluator.runner.dispatcher, drawn_at)


def _counts(evaluator: Evaluator) -> dict[str, int]:
    counts = {"trials": evaluator.log.trials, "failed_trials": evaluator.log.failed}
    if evaluator.problem.traits.is_costly:
        counts["verification_solves"] = evaluator.runner.stored.verdict_solves
    if evaluator.problem.coarse:
        counts["coarse_solves"] = evaluator.reporter.coarse_solves
    return counts


def _stop_entries(reason: StopReason, verdict: Verdict, interrupted: bool) -> dict[str, str]:
    if interrupted:
        reason = INTERRUPTED
    elif reason.cause is StopCause.LIMITS_MET and not verdict.met:
        reason = _UNCONFIRMED
    return {"stop_reason": reason.text, "stop_cause": reason.cause.value}


def _alternatives(
    study: Study, verifier: Verifier, best: Trial | None, leaders: list[Trial]
) -> list[dict[str, Any]]:
    verdicts = {key: each.verdict for key, each in verifier.verified.items()}
    trials = distinct_trials([best, *leaders], study.problem)[:_ALTERNATIVES] if best else []
    return [summary.alternative_entry(study, trial, verdicts.get(trial.point.tobytes())) for trial in trials]


def _front(study: Study, verifier: Verifier, earlier: EarlierSolves) -> list[dict[str, Any]]:
    """Verify well-spread members of the Pareto front, and list those still on it by their first objective."""
    front, problem = verifier.evaluator.ranking.front, verifier.evaluator.problem
    assert front is not None
    # Fewer members are verified if a solve takes more than a hundredth of a second.
    found = [verifier.verify(trial) for trial in front.spread(30 if problem.cost() < 0.01 else 12)]
    for each in found:
        earlier.confirm(verifier, each)
    members = [each for each in found if each and each.verdict.met]
    if not members:
        return []
    costs = front.costs(np.array([[goal.value for goal in member.verdict.goals] for member in members]))
    return [
        summary.alternative_entry(study, members[i].trial, members[i].verdict) for i in non_dominated(costs)
    ]


def _write_files(
    study: Study,
    folder: Path,
    entries: dict[str, Any],
    point: Floats | None,
    sweep: Sweep | None,
    sampled_parts: list[Sweep],
    interrupts: Interrupts,
) -> None:
    """Write design.yaml, response.json, the report and the exports, and last result.json.

    A first Ctrl-C waits for these, which take seconds. A second one leaves out the report and the exports.
    """
    problem, interrupts.pending = study.problem, False
    devices = {} if point is None else problem.family.devices(point)
    has_drawing = bool(devices) and next(iter(devices.values())).drawing() is not None
    entries = storage.jsonable(entries | {"has_drawing": has_drawing})
    stopped = {
        "status": "interrupted",
        "stop_reason": INTERRUPTED.text,
        "stop_cause": INTERRUPTED.cause.value,
    }
    with interrupts.held():
        try:
            entries["warnings"] += _write_documents(study, folder, entries, point, sweep, sampled_parts)
            if interrupts.pending and entries["status"] != "interrupted":
                entries |= stopped
                entries["warnings"].append("the run was stopped as its files were written; they are complete")
        except KeyboardInterrupt:
            _write_design(study, folder, point, [sweep] if sweep else [])
            for path in [path for pattern in (*_DOCUMENTS, *HOUSING_FILES) for path in folder.glob(pattern)]:
                storage.remove(path)
            entries |= stopped
            entries["warnings"].append(_cut_short("the report and the exports", folder))
        storage.write_json(folder / storage.RESULT, entries)


def _write_design(study: Study, folder: Path, point: Floats | None, sweeps: list[Sweep]) -> dict[str, Any]:
    """Write design.yaml and response.json, and return the content of the latter."""
    response = {}
    if point is not None:
        if sweeps:
            response = storage.jsonable(summary.response_entries(study.problem, point, *sweeps))
        design = masked_yaml(dump_yaml(with_function_names(study.design_document(point.tolist()))))
        storage.write_text(folder / storage.DESIGN, f"# wavefit design, format {storage.FORMAT}\n{design}")
    storage.write_json(folder / storage.RESPONSE, response, indent=None)
    return response


def _write_documents(
    study: Study,
    folder: Path,
    entries: dict[str, Any],
    point: Floats | None,
    sweep: Sweep | None,
    sampled_parts: list[Sweep],
) -> list[str]:
    """Write all files but result.json. Returns warnings of the housing's files and of locked ones."""
    # Imported here because Matplotlib is slow to load, and worker processes import this module too.
    from ..outputs.report import write_report
    from ..outputs.text_exports import write_trials

    devices, conventions, sweeps = {}, Conventions(), []
    if point is not None:
        devices, conventions = study.problem.family.devices(point), Conventions.of(study, point)
        if sweep:
            sweeps = with_passband(study.problem, point, sweep)
    response = _write_design(study, folder, point, sweeps)
    notes: list[str] = []
    with storage.skipping_locked_files() as held:
        write_report(folder / storage.REPORT, study, entries, point, conventions, sweeps, sampled_parts)
        write_trials(folder, folder / storage.TRIALS)
        remove_housing_files(folder)
        if devices:
            written = export(BaseResult(entries, response)._exported(devices, conventions), folder, None)
            notes = written.warnings if study.housing else []
    remedy = f"close it and run `wavefit export {quoted(folder)}`"
    return notes + [
        f"{name} is open in another program, so it is out of date; {remedy}" for name in dict.fromkeys(held)
    ]
