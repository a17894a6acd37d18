"""Turns a finished or interrupted search into the files of its folder."""

from pathlib import Path
from typing import Any

import numpy as np

from . import storage, summary
from .examination import survey_or_warn
from .inputs.yaml_text import dump_yaml
from .outputs.exports import export
from .result import Outcome
from .search.conduct import Conductor
from .search.leaders import distinct, undominated
from .study import Study, storable

_ALTERNATIVES = 6


def conclude(
    study: Study,
    conductor: Conductor,
    folder: Path,
    seconds: float,
    interrupted: bool,
    tracking: dict[str, Any],
) -> None:
    """result.json is written last, so a folder that has one is complete."""
    problem, ledger = study.problem, conductor.ledger
    extras: dict[str, Any] = {} if interrupted else {"pareto": _front(conductor)} if ledger.front else {}
    # The user's own model may take hours, which Ctrl-C must not wait for.
    if interrupted and not problem.family.device.external:
        conductor.judge_leaders()
    leaders = distinct([*ledger.leaders.trials, *ledger.earlier_leaders], problem)[:_ALTERNATIVES]
    for trial in leaders if problem.cost() < 3e-4 and not interrupted else []:
        conductor.judge(trial)
    chosen = conductor.chosen
    best = chosen.trial if chosen else next(iter(leaders), None)
    verdict = chosen.verdict if chosen else summary.unverified(problem, best)
    surveyed = chosen.examination.survey if chosen else None
    if chosen and not problem.family.device.external:
        surveyed = survey_or_warn(problem, chosen.trial.point, verdict)
    verdict.warn(*ledger.warnings)
    if ledger.failed:
        verdict.warn(
            f"{ledger.failed:,} of {ledger.trials:,} trials failed. The first: {ledger.first_failure}"
        )
    if chosen and not interrupted:
        extras |= summary.tolerance_entries(study, chosen.trial.point, verdict, conductor.dispatcher)

    devices = problem.family.devices(best.point) if best else {}
    drawing = next(iter(devices.values())).drawing() if devices else None
    verdicts = {key: candidate.verdict for key, candidate in conductor.judged.items()}
    others = distinct([best, *leaders], problem)[:_ALTERNATIVES] if best else []
    entries = summary.verdict_entries(study, verdict, surveyed) | summary.design_entries(
        problem, best.point if best else None
    )
    entries |= {
        "status": "interrupted" if interrupted else entries["status"],
        "verified": chosen is not None,
        "limited_by": summary.limited_by(problem, best.point)
        if best and not interrupted and verdict.violation > 0
        else [],
        "trials": ledger.trials,
        "failed_trials": ledger.failed,
        "search_seconds": seconds,
        "method": conductor.method.name,
        "seed": study.search.seed,
        "stop_reason": "it was interrupted" if interrupted else conductor.reason,
        "folder": str(folder),
        "tracking": tracking,
        **extras,
        "alternatives": [
            summary.alternative(problem, trial, verdicts.get(trial.point.tobytes())) for trial in others
        ],
        "convergence": ledger.curve.points,
        "parameter_units": summary.parameter_units(problem),
        "has_drawing": drawing is not None,
    }
    entries = storage.jsonable(entries)
    response = storage.jsonable(
        summary.response_entries(problem, best.point, surveyed) if best and surveyed else {}
    )
    storage.write_json(folder / storage.RESPONSE, response, indent=None)
    if best:
        design = dump_yaml(storable(study.design_document(best.point.tolist())))
        storage.write_text(folder / storage.DESIGN, f"# wavefit design, format {storage.FORMAT}\n{design}")
    _write_for_people(study, folder, entries, response, devices, surveyed)
    storage.write_json(folder / storage.RESULT, entries)


def _write_for_people(
    study: Study, folder: Path, entries: dict[str, Any], response: dict[str, Any], devices: Any, surveyed: Any
) -> None:
    from .outputs.report import render_report
    from .outputs.tables import write_trials

    page = render_report(study.problem, entries, response.get("panels", []), devices, surveyed)
    storage.write_text(folder / storage.REPORT, page)
    write_trials(folder, folder / "trials.csv")
    if devices:
        export(Outcome(entries, response), next(iter(devices.values())).drawing(), folder, None)


def _front(conductor: Conductor) -> list[dict[str, Any]]:
    """Well-spread members of the front that still belong to it once verified, by the first objective."""
    front, problem = conductor.ledger.front, conductor.ledger.problem
    assert front is not None
    judged = [conductor.judge(trial) for trial in front.spread(30 if problem.cost() < 0.01 else 12)]
    members = [candidate for candidate in judged if candidate and candidate.verdict.met]
    if not members:
        return []
    costs = front.costs(np.array([[goal.value for goal in member.verdict.goals] for member in members]))
    return [summary.alternative(problem, members[i].trial, members[i].verdict) for i in undominated(costs)]
