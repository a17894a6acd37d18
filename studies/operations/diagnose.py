"""`diagnose`: compares a built filter's sweep with its design, and records the outcome as a run."""

import os
import re
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...forward.core.errors import DeviceError, SolverError
from ...objectives.diagnosis.comparison import Comparison, alike, compare
from ...objectives.diagnosis.designed_filter import designed_filter
from ...objectives.diagnosis.sweep_fit import SweepFit, fit_sweep
from ...objectives.errors import StudyError, errors_at
from ..charts.diagnosis import FittedSweep
from ..errors import RunError
from ..outputs.diagnosis_report import write_diagnosis_report
from ..results.diagnosis import Diagnosis, DiagnosisText, shown_entries
from ..results.entries import TrackedRun
from ..results.result import BaseResult, Result
from ..search.method import Method
from ..store import storage
from ..study import Source, load_study
from ..tracking import agent_client
from .archive import load_result
from .built_design import BuiltDesign, steered_design
from .fixed_study import require_fixed
from .measured_sweep import SweepFile, read_measured_sweep
from .run_folder import create_folder, finish_upload, tracking_entry


def diagnose(
    design: Source | BaseResult,
    file: str | os.PathLike[str],
    out: str | os.PathLike[str] = storage.DEFAULT_OUT,
    *,
    against: str | os.PathLike[str] | None = None,
    track: bool | None = None,
) -> Diagnosis:
    """Find which resonators, couplings and dimensions of a built filter are off, and write a report.

    design: a run's folder or its Result; or a study with no free variable, as a Study, a path or a mapping.
        Its device is a `coupling_matrix`, a `waveguide_obstacles` filter or a `monoblock_filter`. A run
        of your own solver is taken too, if it had a `coupling_matrix` as `coarse`.
    file: a two-port Touchstone file of the built filter. The lengths of its feed lines need not be known.
    out: the folder that holds one folder for each run, and the default MLflow store.
    against: an earlier sweep of the same filter. The findings are then the changes since that one.
    track: whether to record the diagnosis in MLflow. None takes the study's own setting.

    A poor fit is no error: look at `status` and `warnings`. Raises StudyError for bad input, before anything
    is written, and RunError if the design cannot be solved.
    """
    fixed, tags = _fixed_design(design)
    files = [SweepFile.read(Path(path)) for path in (file, against) if path is not None]
    return diagnose_files(fixed, files, Path(out), track, tags)


def _fixed_design(design: Source | BaseResult) -> tuple[BuiltDesign, dict[str, str]]:
    """The design, and the tags that tell MLflow which run it comes from."""
    if isinstance(design, str | os.PathLike) and (
        Path(design).is_dir() or Path(design).name == storage.RESULT
    ):
        design = load_result(design)
    if not isinstance(design, BaseResult):
        return BuiltDesign(load_study(design)), {}
    if not isinstance(design, Result):
        return BuiltDesign(design.design), {}
    fixed, record = steered_design(design.folder) or BuiltDesign(design.design), design.folder / storage.RUN
    # design.yaml leaves out where its run was tracked, which is where its diagnoses belong too.
    if record.exists() and (tracking := storage.read_json(record)["study"].get("tracking")):
        fixed = fixed.tracked_in(tracking)
    return fixed, {"wavefit.design": design.folder.name}


def diagnose_files(
    design: BuiltDesign, files: list[SweepFile], out: Path, track: bool | None, tags: Mapping[str, str]
) -> Diagnosis:
    """Diagnose the first of `files`, against the second if there is one. `tags` are for MLflow."""
    study = design.study
    require_fixed(study)
    tracking = tracking_entry(study, track)
    with threadpool_limits(1):
        fits, warnings = _fit_files(design, files)
        found = compare(*fits)
    found.warnings.extend(warnings)
    sweeps = [_fitted_sweep(fit) for fit in fits]
    names = [file.short_name for file in files]
    named = study.with_document({**study.document, "name": f"{study.name}: {' against '.join(names)}"})
    folder = create_folder(named, Method("diagnose"), out, tracking, tags)
    findings = {field.name: getattr(found, field.name) for field in fields(Comparison)}
    summary = {
        "name": study.name,
        "file": names[0],
        "against": names[1] if len(names) > 1 else None,
        **findings,
        "shown": shown_entries(found, sweeps[0], len(files) > 1, study.length_unit),
        "run": folder.name,
        "tracking": TrackedRun(),
    }
    earlier = sweeps[1] if len(sweeps) > 1 else None
    _write_files(folder, files, summary, {"sweep": sweeps[0], "earlier": earlier})
    if tracking["enabled"]:
        with agent_client.agent() as agent:
            found.warnings.extend(finish_upload(agent, folder))
    stored = storage.read_json(folder / storage.DIAGNOSIS)
    stored |= {"folder": str(folder), "warnings": list(found.warnings)}
    location = TrackedRun(**stored["tracking"])
    return Diagnosis(
        **findings,
        name=study.name,
        file=stored["file"],
        against=stored["against"],
        shown=DiagnosisText(**stored["shown"]),
        folder=folder,
        tracking=location,
        sweep=sweeps[0],
        earlier=earlier,
        _summary=stored,
    )


def _fit_files(built: BuiltDesign, files: list[SweepFile]) -> tuple[list[SweepFit], list[str]]:
    """The fit of each file, and the warnings about the files and the study."""
    study = built.study
    (state, device), *others = study.problem.family.drawn_devices(np.empty(0)).items()
    sweeps = [read_measured_sweep(file, device.port_impedances()) for file in files]
    warnings = [*built.warnings, *(warning for sweep in sweeps for warning in sweep.warnings)]
    if any(other != device for _, other in others):
        warnings.append(f"the design has several states, and is taken in the first, {state}")
    fits = []
    try:
        with study.locating_errors(), errors_at(("device",)):
            design = built.simulated or designed_filter(device, study.problem.goals, sweeps[0].frequency)
        for file, sweep in zip(files, sweeps, strict=True):
            try:
                fits.append(fit_sweep(design, sweep.frequency, sweep.s))
            except (StudyError, DeviceError) as error:
                raise StudyError(str(error), file=file.name) from None
    except SolverError as error:
        raise RunError(f"there is no diagnosis: {error}") from None
    return [alike(fit, other) for fit, other in zip(fits, fits[::-1], strict=True)], warnings


def _fitted_sweep(fit: SweepFit) -> FittedSweep:
    s = fit.measured.samples.s
    return FittedSweep(fit.frequency, s, s - fit.measured.misfit)


def _write_files(folder: Path, files: list[SweepFile], summary: dict[str, Any], fits: dict[str, Any]) -> None:
    for stem, file in zip(("measured", "earlier"), files, strict=False):
        suffix = re.sub(r"[^\w.]", "", Path(file.short_name).suffix)[:8]
        (folder / f"{stem}{suffix}").write_bytes(file.content)
    storage.write_json(folder / storage.FIT, fits, indent=None)
    storage.write_json(folder / storage.DIAGNOSIS, summary)
    write_diagnosis_report(folder / storage.REPORT, storage.jsonable(summary), storage.jsonable(fits))
