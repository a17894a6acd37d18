"""Turns a finished or interrupted search into the files of its folder: result, design, report and exports."""

from pathlib import Path
from typing import Any

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.parsing.units import customary_unit
from ...objectives.verification.frequency_sweep import Sweep
from ...objectives.verification.verdict import Verdict
from ..charts.network import spread_frequencies, with_passband
from ..inputs.documents import with_function_names
from ..inputs.yaml_text import dump_yaml
from ..outputs.drafting.number_format import Conventions
from ..outputs.exports import export
from ..search.evaluator import Evaluator
from ..search.ranking import Trial, distinct_trials, non_dominated
from ..search.resume.replay import DIVERGED
from ..search.stopping import INTERRUPTED, StopCause, StopReason
from ..search.structures import StudySearch
from ..search.verifier import Verified, Verifier
from ..store import storage
from ..store.redaction import masked_yaml
from ..study import Study
from ..tolerance.results import tolerance_entries
from . import summary
from .advice import advice_entries
from .result import BaseResult
from .standard_errors import add_standard_errors

# The most designs that a result lists under `alternatives`, its own design included.
_ALTERNATIVES = 6
# The alternatives are verified too if one solve takes less than this many seconds.
_QUICK_SOLVE = 3e-4
_UNCONFIRMED = StopReason("the search took every limit to be met, but verification did not confirm it")


def conclude(
    search: StudySearch, method: str, folder: Path, interrupted: bool, tracking: dict[str, Any]
) -> None:
    """Choose the search's design, analyse it, and write the run's files.

    result.json is written last, so a folder that has one is complete.
    """
    study, verifier = search.chosen()
    problem, evaluator = study.problem, verifier.evaluator
    seconds = evaluator.budget.seconds
    extras = _other_designs(search, study, verifier, interrupted)
    leaders = _verified_leaders(study, verifier, interrupted)
    chosen = verifier.chosen
    best = chosen.trial if chosen else next(iter(leaders), None)
    point = best.point if best else None
    verdict = chosen.verdict if chosen else summary.unverified_verdict(problem, best)

    advice: dict[str, Any] = {"limited_by": [], "advice": []}
    sampled_parts: list[Sweep] = []
    if chosen and not interrupted:
        advice |= advice_entries(study, chosen)
    if chosen:
        verdict.add_sweep(problem, problem.family.devices(chosen.trial.point))
    verdict.warn(*_search_warnings(evaluator, interrupted))
    if chosen and not interrupted:
        yield_entries, sampled_parts = _tolerance_analysis(study, chosen, evaluator)
        extras |= yield_entries

    entries = summary.verdict_entries(study, verdict)
    entries |= summary.design_entries(problem, point, study.length_unit) | advice
    entries |= {
        "status": "interrupted" if interrupted else entries["status"],
        "verified": chosen is not None,
        **_counts(evaluator),
        "search_seconds": seconds,
        "method": method,
        "seed": study.search.seed,
        **_stop_entries(evaluator.stop_reason, verdict, interrupted),
        "folder": str(folder),
        "tracking": tracking,
        **extras,
        "alternatives": _alternatives(study, verifier, best, leaders),
        "convergence": evaluator.ranking.curve,
        "parameter_units": {v.name: customary_unit(v.dimension) for v in problem.space.variables},
    }
    if chosen and not interrupted:
        entries = add_standard_errors(entries, problem, chosen.trial.point, study.length_unit)
    _write_files(study, folder, entries, point, verdict.sweep, sampled_parts)


def _other_designs(
    search: StudySearch, study: Study, verifier: Verifier, interrupted: bool
) -> dict[str, Any]:
    """The entries for the Pareto front and for the structures that `synthesize` tried."""
    entries: dict[str, Any] = {}
    if verifier.evaluator.ranking.front and not interrupted:
        entries["pareto"] = _front(study, verifier)
    if study.structure.labels:
        entries |= {"structure": study.structure.labels, **search.entries()}
    return entries


def _verified_leaders(study: Study, verifier: Verifier, interrupted: bool) -> list[Trial]:
    """The search's best distinct designs, of which as many are verified as there is time for."""
    problem = study.problem
    # The user's own model may take hours, which Ctrl-C must not wait for.
    if interrupted and not problem.traits.is_costly:
        verifier.verify_leaders()
    leaders = distinct_trials(verifier.evaluator.ranking.contenders(), problem)[:_ALTERNATIVES]
    if problem.cost() < _QUICK_SOLVE and not interrupted:
        for trial in leaders:
            verifier.verify(trial)
    return leaders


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


def _front(study: Study, verifier: Verifier) -> list[dict[str, Any]]:
    """Verify well-spread members of the Pareto front, and list those still on it by their first objective."""
    front, problem = verifier.evaluator.ranking.front, verifier.evaluator.problem
    assert front is not None
    # Fewer members are verified if a solve takes more than a hundredth of a second.
    found = [verifier.verify(trial) for trial in front.spread(30 if problem.cost() < 0.01 else 12)]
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
) -> None:
    """Write design.yaml, response.json, the report and the exports, and last result.json."""
    # Imported here because Matplotlib is slow to load, and worker processes import this module too.
    from ..outputs.report import write_report
    from ..outputs.text_exports import write_trials

    problem, devices, conventions = study.problem, {}, Conventions()
    sweeps, response = [], {}
    if point is not None:
        devices, conventions = problem.family.devices(point), Conventions.of(study, point)
        if sweep:
            sweeps = with_passband(problem, point, sweep)
            response = storage.jsonable(summary.response_entries(problem, point, *sweeps))
        design = masked_yaml(dump_yaml(with_function_names(study.design_document(point.tolist()))))
        storage.write_text(folder / storage.DESIGN, f"# wavefit design, format {storage.FORMAT}\n{design}")
    storage.write_json(folder / storage.RESPONSE, response, indent=None)
    has_drawing = bool(devices) and next(iter(devices.values())).drawing() is not None
    entries = storage.jsonable(entries | {"has_drawing": has_drawing})
    with storage.skipping_locked_files() as held:
        write_report(folder / storage.REPORT, study, entries, point, conventions, sweeps, sampled_parts)
        write_trials(folder, folder / storage.TRIALS)
        if devices:
            export(BaseResult(entries, response)._exported(devices, conventions), folder, None)
    entries["warnings"] += [
        f"{name} is open in another program, so it is out of date; close it and run `wavefit export {folder}`"
        for name in dict.fromkeys(held)
    ]
    storage.write_json(folder / storage.RESULT, entries)
