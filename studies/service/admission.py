"""Parses and checks a submitted study, which must not run its own code or read files other than its uploads.

The functions here run in worker processes (see `readers`), never in the server's own process.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from ...forward.registry import device_class
from ...objectives.errors import StudyError, Where, as_mapping, short_repr, suggestion
from ...objectives.parsing.documents import with_value
from ...objectives.solver_traits import traits_of
from ..execution.memory_check import check_fits
from ..inputs.documents import located_in, parse_study
from ..inputs.file_paths import devices_in
from ..inputs.text import MAX_STUDY_BYTES, check_size, decode
from ..operations.evaluate import evaluate
from ..operations.run import check_runnable, create_folder, tracking_entry
from ..study import Origin, Study
from .config import ServiceConfig

_SOURCE = "study"


@dataclass(frozen=True)
class Submission:
    """A submitted study file, its data files by name, and the search settings that override its own."""

    study: bytes
    files: dict[str, bytes] = field(default_factory=dict)
    search: dict[str, Any] = field(default_factory=dict)

    def fingerprint(self) -> str:
        """Return a hash of the content, to tell whether a repeated Idempotency-Key is for the same study."""
        digests = {name: hashlib.sha256(data).hexdigest() for name, data in self.files.items()}
        return hashlib.sha256(
            self.study + json.dumps([digests, self.search], sort_keys=True).encode()
        ).hexdigest()

    def open(self, name: str) -> bytes:
        """Return an uploaded file. The name is only looked up among the uploads, and never used as a path.

        Browsers upload a file under its base name alone, so that is tried too.
        """
        for key in (name, PurePosixPath(name.replace("\\", "/")).name):
            if key in self.files:
                return self.files[key]
        raise StudyError(
            f"{short_repr(name)} is not among the uploads, and the service reads no other file; upload it"
        )


def admit(submission: Submission, config: ServiceConfig) -> Study:
    """Build the Study of a submission, with the service's restrictions and limits applied."""
    check_size(len(submission.study), MAX_STUDY_BYTES, _SOURCE)
    text = decode(submission.study, _SOURCE)
    document, lines = parse_study(text, _SOURCE)
    with located_in(_SOURCE, lines):
        if isinstance(document, Mapping):
            document = _restrict(document, config)
        study = Study.from_document(document, Origin(config.out, _SOURCE, lines, submission.open))
        _refuse_text_inputs(study, config)
        check_fits(study.problem, config.memory)
    study.text = text.text
    study = study.with_search(**submission.search)
    seconds = min(study.search.time or config.seconds, config.seconds)
    return study.with_search(
        time=f"{seconds!r} s", workers=min(study.search.workers, config.workers), cluster=config.cluster
    )


def _restrict(document: Mapping[str, Any], config: ServiceConfig) -> Any:
    """Refuse addresses and code in a study document, and replace a `solver` device by the registered one."""
    for section, key in (("tracking", "uri"), ("search", "cluster")):
        if isinstance(document.get(section), Mapping) and key in document[section]:
            raise StudyError("the service's operator chooses this address; remove it", (section, key))
    for where, fields, kind in devices_in(document):
        known = device_class(kind) or device_class(str(fields.get("kind")).strip())
        if known and traits_of(known).is_unsafe:
            offer = f"use {{kind: solver, name: ...}} with one of {', '.join(config.solvers)}"
            remedy = (
                offer
                if config.solvers
                else "run the study locally, or ask the operator to register the solver"
            )
            raise StudyError(f"the service does not run submitted code; {remedy}", (*where, "kind"))
        if kind == "solver" and where == ("device",):
            document = with_value(document, where, _registered_solver(fields, where, config))
    return document


def _registered_solver(fields: Mapping[str, Any], where: Where, config: ServiceConfig) -> dict[str, Any]:
    """Return the device that the operator registered under this name, with the submitted inputs."""
    name = str(as_mapping(fields, where, ("kind", "name", "inputs")).get("name"))
    if name not in config.solvers:
        remedy = suggestion(name, config.solvers) if config.solvers else "ask the operator to register it"
        raise StudyError(f"no solver is named {short_repr(name)}; {remedy}", (*where, "name"))
    solver = config.solvers[name]
    inputs = as_mapping(fields.get("inputs") or {}, (*where, "inputs"), solver["inputs"])
    return {**solver, "inputs": {**solver["inputs"], **inputs}}


def _refuse_text_inputs(study: Study, config: ServiceConfig) -> None:
    """Refuse submitted text inputs, which could become options or paths on a solver's command line."""
    family = study.problem.family
    if not study.problem.traits.is_unsafe:
        return
    for variable in family.space.variables:
        if variable.options and not variable.numbers:
            raise StudyError("a registered solver takes numbers only; choose among numbers", variable.where)
    for device in family.devices(family.reference).values():
        for name, value in device.at("inputs").items():
            if isinstance(value, str) and all(
                solver["inputs"].get(name) != value for solver in config.solvers.values()
            ):
                raise StudyError(
                    "a registered solver takes numbers only; give one", ("device", "inputs", name)
                )


def validate_submission(submission: Submission, config: ServiceConfig) -> dict[str, Any]:
    study = admit(submission, config)
    check_runnable(study)
    goals = [goal.name for goal in study.problem.goals]
    return {
        "valid": True,
        "name": study.name,
        "variables": study.problem.names,
        "goals": goals,
        "warnings": study.warnings,
    }


def evaluate_submission(submission: Submission, config: ServiceConfig) -> dict[str, Any]:
    return evaluate(admit(submission, config)).to_dict()


def prepare_folder(submission: Submission, config: ServiceConfig) -> tuple[str, str]:
    """Create the run's folder and flush it to disk. Returns the folder's name and the study's name."""
    study = admit(submission, config)
    tracking = tracking_entry(study, None) | ({"uri": config.tracking_uri} if config.tracking_uri else {})
    folder = create_folder(study, check_runnable(study), config.out, tracking)
    for path in filter(Path.is_file, folder.rglob("*")):
        with path.open("ab") as file:
            os.fsync(file.fileno())
    return folder.name, study.name
