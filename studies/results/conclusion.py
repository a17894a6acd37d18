"""Turns a finished or interrupted search into the files of its folder."""

import copy
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...forward.spec import Floats
from ...objectives.problem import Problem
from ...objectives.verification.sweep import Sweep
from ..execution.assistant import Assistant
from ..inputs.yaml_text import dump_yaml
from ..outputs.drafting.numerals import Conventions
from ..outputs.exports import export
from ..outputs.network import spread_frequencies
from ..search.budget import MET
from ..search.ranking import distinct, undominated
from ..search.structures import Structures
from ..search.verifier import Verifier
from ..store import storage
from ..store.redaction import masked_yaml
from ..study import Study, storable
from . import summary
from .built import tolerance_entries
from .fitted import with_fit
from .result import BaseResult
from .workshop import workshop_entries

if TYPE_CHECKING:
    from ..outputs.report import DevicePictures

_ALTERNATIVES = 6


def conclude(
    structures: Structures,
    method: str,
    folder: Path,
    interrupted: bool,
    tracking: dict[str, Any],
    assistant: Assistant,
) -> None:
    """result.json is written last, so a folder that has one is complete."""
    study, verifier = structures.chosen()
    problem, ledger, seconds = study.problem, verifier.ledger, verifier.ledger.budget.seconds
    extras: dict[str, Any] = (
        {"pareto": _front(study, verifier)} if ledger.ranking.front and not interrupted else {}
    )
    extras |= {"structure": study.labels, **structures.entries()} if study.labels else {}
    # The user's own model may take hours, which Ctrl-C must not wait for.
    if interrupted and not problem.needs.is_costly:
        verifier.verify_leaders()
    leaders = distinct(ledger.ranking.contenders(), problem)[:_ALTERNATIVES]
    for trial in leaders if problem.cost() < 3e-4 and not interrupted else []:
        verifier.verify(trial)
    chosen = verifier.chosen
    best = chosen.trial if chosen else next(iter(leaders), None)
    verdict = chosen.verdict if chosen else summary.unverified(problem, best)
    devices = problem.family.devices(best.point) if best else {}
    workshop: Callable[[], dict[str, Any]] = dict
    if chosen and not interrupted:
        workshop = assistant.begin(partial(workshop_entries, study, copy.deepcopy(chosen)))
    conventions = Conventions.of(study, best.point) if best else Conventions()
    pictures = (
        assistant.begin(partial(_pictures, problem, chosen.trial.point, conventions)) if chosen else None
    )
    if chosen:
        verdict.add_sweep(problem, devices)
    verdict.warn(*ledger.warnings)
    if problem.coarse and not ledger.reporter.coarse_solves and not interrupted:
        verdict.warn("`coarse` was not used: only the default method follows it, and not for a front")
    if ledger.failed:
        verdict.warn(
            f"{ledger.failed:,} of {ledger.trials:,} trials failed. The first: {ledger.first_failure}"
        )
    parts: list[Sweep] = []
    if chosen and not interrupted:
        drawn_at = spread_frequencies(problem, verdict.sweep) if verdict.sweep else None
        as_built, parts = tolerance_entries(study, chosen.trial.point, verdict, ledger.dispatcher, drawn_at)
        extras |= as_built

    drawing = next(iter(devices.values())).drawing() if devices else None
    verdicts = {key: each.verdict for key, each in verifier.verified.items()}
    others = distinct([best, *leaders], problem)[:_ALTERNATIVES] if best else []
    entries = summary.verdict_entries(study, verdict) | summary.design_entries(
        problem, best.point if best else None, study.length_unit
    )
    entries |= {"limited_by": [], "advice": [], **workshop()}
    if chosen and not interrupted:
        entries = with_fit(entries, problem, chosen.trial.point, study.length_unit)
    entries |= {
        "status": "interrupted" if interrupted else entries["status"],
        "verified": chosen is not None,
        "trials": ledger.trials,
        "failed_trials": ledger.failed,
        **({"verification_solves": ledger.solves.for_verdicts} if problem.needs.is_costly else {}),
        **({"coarse_solves": ledger.reporter.coarse_solves} if problem.coarse else {}),
        "search_seconds": seconds,
        "method": method,
        "seed": study.search.seed,
        "stop_reason": "it was interrupted" if interrupted else _stop_reason(ledger.stop_reason, verdict.met),
        "folder": str(folder),
        "tracking": tracking,
        **extras,
        "alternatives": [
            summary.alternative(study, trial, verdicts.get(trial.point.tobytes())) for trial in others
        ],
        "convergence": ledger.ranking.curve,
        "parameter_units": summary.parameter_units(problem),
        "has_drawing": drawing is not None,
    }
    entries = storage.jsonable(entries)
    sweep = verdict.sweep
    response = storage.jsonable(
        summary.response_entries(problem, best.point, sweep) if best and sweep else {}
    )
    storage.write_json(folder / storage.RESPONSE, response, indent=None)
    if best:
        design = masked_yaml(dump_yaml(storable(study.design_document(best.point.tolist()))))
        storage.write_text(folder / storage.DESIGN, f"# wavefit design, format {storage.FORMAT}\n{design}")
    drawn = pictures() if pictures and sweep else None
    design_shown = _Shown(best.point if best else None, conventions, sweep, parts, drawn)
    held = assistant.begin(partial(_write_for_people, study, folder, entries, response, design_shown))()
    entries["warnings"] += [
        f"{name} is open in another program, so it is out of date; close it and run `wavefit export {folder}`"
        for name in dict.fromkeys(held)
    ]
    storage.write_json(folder / storage.RESULT, entries)


def _stop_reason(reason: str, is_met: bool) -> str:
    if reason.startswith(MET) and not is_met:
        return "the search took every limit to be met, but verification did not confirm it"
    return reason


def load_writers() -> None:
    for name in ("report", "dxf", *["step"] * bool(find_spec("OCP"))):
        import_module(f"..outputs.{name}", __package__)


def _pictures(problem: Problem, point: Floats, conventions: Conventions) -> "DevicePictures":
    from ..outputs.report import device_pictures

    return device_pictures(problem, point, conventions)


class _Shown(NamedTuple):
    """The design, if there is one, and what has been solved and drawn of it."""

    point: Floats | None
    conventions: Conventions
    sweep: Sweep | None
    parts: list[Sweep]
    pictures: "DevicePictures | None"


def _write_for_people(
    study: Study, folder: Path, entries: dict[str, Any], response: dict[str, Any], shown: _Shown
) -> list[str]:
    """Returns the names of the files that another program holds."""
    from ..outputs.report import DevicePictures, Responses, drawn, render_report
    from ..outputs.tables import write_trials

    devices = {} if shown.point is None else study.problem.family.devices(shown.point)
    device = next(iter(devices.values()), None)
    pictures = shown.pictures or DevicePictures(drawn(device, shown.conventions) if device else None)
    page = render_report(study, entries, device, Responses(shown.sweep, shown.parts), pictures)
    with storage.passing_over_held_files() as held:
        storage.write_text(folder / storage.REPORT, page)
        write_trials(folder, folder / storage.TRIALS)
        if devices:
            export(BaseResult(entries, response)._exported(devices, shown.conventions), folder, None)
    return held


def _front(study: Study, verifier: Verifier) -> list[dict[str, Any]]:
    """Well-spread members of the front that still belong to it once verified, by the first objective."""
    front, problem = verifier.ledger.ranking.front, verifier.ledger.problem
    assert front is not None
    found = [verifier.verify(trial) for trial in front.spread(30 if problem.cost() < 0.01 else 12)]
    members = [each for each in found if each and each.verdict.met]
    if not members:
        return []
    costs = front.costs(np.array([[goal.value for goal in member.verdict.goals] for member in members]))
    return [summary.alternative(study, members[i].trial, members[i].verdict) for i in undominated(costs)]
