"""Notices which of a run's files have changed: its models, its data and its study file.

run.json keeps their SHA-256 hashes under `fingerprints`. `used` has the files on which the solves depend, and
`copied` has those that were read only once, at the start. A folder of version 0.1 has neither.
"""

import ast
import hashlib
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...objectives.errors import StudyError
from ...objectives.parsing.documents import with_value
from ..inputs.data_files import INPUTS
from ..inputs.documents import with_function_names
from ..inputs.file_paths import devices_in, files_beside, mappings_in, resolve_path
from ..inputs.text import MAX_STUDY_BYTES, read_text
from ..inputs.yaml_text import parse_yaml
from ..store import storage
from ..study import Origin, Study

# The key that names the model, for each kind of device that is the user's own.
_MODEL_KEYS = {"python": "function", "command": "command"}


def has_own_model(document: Mapping[str, Any]) -> bool:
    """Whether the study's device, its coarse model or a goal's target is the user's own."""
    return any(kind in _MODEL_KEYS for _, _, kind in devices_in(document))


def _hash(path: Path) -> str | None:
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _module_files(module: str, roots: list[Path]) -> list[Path]:
    """The source file of a module, if it is under one of the roots. Importing it would run its code."""
    stem = module.strip(".").replace(".", "/")
    paths = (root / name for root in roots for name in (f"{stem}.py", f"{stem}/__init__.py"))
    return [path.absolute() for path in paths if os.path.isfile(path)][:1]


def _imported_modules(path: Path) -> Iterator[str]:
    """The modules that a source file may import. `from a import b` gives both a and a.b."""
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module or ""
                yield from (f"{node.module or ''}.{alias.name}" for alias in node.names)


def _named_files(document: Mapping[str, Any]) -> Iterator[Path]:
    """The files that the study's own models name: a function's source, or a command's arguments."""
    for _, fields, kind in devices_in(with_function_names(document)):
        if kind == "command":
            paths = (Path(str(argument)) for argument in fields["command"])
            yield from (path for path in paths if path.is_absolute() and os.path.isfile(path))
        elif kind == "python":
            source = str(fields["function"]).rpartition(":")[0]
            if source.endswith(".py"):
                yield Path(source)
            elif source != "__main__":
                yield from _module_files(source, [Path(entry) for entry in sys.path])


def used_files(study: Study) -> dict[str, str | None]:
    """The hashes of the study's data, of its models' files, and of the modules that those import nearby."""
    hashes: dict[str, str | None] = {
        name: hashlib.sha256(data).hexdigest() for name, data in study.files.items()
    }
    pending = list(_named_files(study.document))
    while pending:
        if str(path := pending.pop()) not in hashes:
            hashes[str(path)] = _hash(path)
            if path.suffix == ".py" and hashes[str(path)]:
                for module in _imported_modules(path):
                    pending += _module_files(module, [path.parent])
    return hashes


def _originals(study: Study) -> Iterator[Path]:
    """The study's file, and the data files that it names. The run's folder has copies of those."""
    if not study.file or not study.text:
        return
    yield (path := Path(study.file).absolute())
    for _, fields in mappings_in(parse_yaml(study.text)[0]):
        for key in ("touchstone", "csv", "material"):
            if isinstance(fields.get(key), str):
                yield resolve_path(path.parent, fields[key].strip())


def fingerprints(study: Study, folder: Path) -> dict[str, Any]:
    """The `fingerprints` entry of run.json, for a new folder that has its study.yaml."""
    copied = {str(path): _hash(path) for path in _originals(study) if os.path.isfile(path)}
    return {"used": used_files(study), "copied": copied | {storage.STUDY: _hash(folder / storage.STUDY)}}


def changed_files(study: Study, folder: Path) -> list[str]:
    """The model and data files that are not as they were when the run last solved with them."""
    before = storage.read_json(folder / storage.RUN).get("fingerprints", {}).get("used")
    if before is None:
        # Only data that the caller has given anew can be told from the folder's copies.
        before = {name: _hash(folder / name) for name in study.files}
    now = used_files(study)
    return [name for name, known in before.items() if (now.get(name) or _hash(folder / name)) != known]


def record_present_files(study: Study, folder: Path) -> None:
    """Make the study's present files the run's own. Call this once their change has been dealt with."""
    for name, data in study.files.items():
        if _hash(folder / name) != hashlib.sha256(data).hexdigest():
            (folder / name).write_bytes(data)
    record = storage.read_json(folder / storage.RUN)
    hashes = record.get("fingerprints", {}) | {"used": used_files(study)}
    storage.write_run_record(folder, record | {"fingerprints": hashes})


def unused_edit_warnings(folder: Path, record: Mapping[str, Any]) -> list[str]:
    """A warning for each edited file that `resume` does not read. A file that is gone gets none."""
    if copied := record.get("fingerprints", {}).get("copied"):
        edited = [name for name, known in copied.items() if _hash(folder / name) not in (known, None)]
    else:
        edited = [storage.STUDY] if _states_another_study(folder, record["study"]) else []
    return [
        f"{folder / name} was edited after the run began, and the edit is not used: `resume` keeps to the "
        "study and data that the run began with; use `wavefit run` for the edited study"
        for name in edited
    ]


def problem_sections(document: Mapping[str, Any]) -> Any:
    """The sections that say what is to be designed, in the form in which they can be compared."""
    return storage.jsonable(
        with_function_names(
            {key: value for key, value in document.items() if key not in ("search", "tracking")}
        )
    )


def _states_another_study(folder: Path, stored: Mapping[str, Any]) -> bool:
    """Whether a study.yaml that has no fingerprint differs from the stored study. False if unknown."""
    with suppress(StudyError):
        document = parse_yaml(read_text(folder / storage.STUDY, MAX_STUDY_BYTES).text)[0]
        if not isinstance(document, Mapping):
            return True
        # Its paths start at the folder of the original, which is not known.
        models = {where: fields for where, fields, _ in devices_in(stored)}
        for where, _, kind in devices_in(document):
            if (key := _MODEL_KEYS.get(kind)) and key in models.get(where, {}):
                document = with_value(document, (*where, key), models[where][key])
        copies = files_beside(folder / INPUTS)
        origin = Origin(folder, opener=lambda name: copies(re.split(r"[/\\]", name)[-1]))
        written = Study.from_document({**document, "name": stored["name"]}, origin)
        original = Study.from_document(stored, Origin(folder))
        return bool(problem_sections(written.document) != problem_sections(original.document))
    return False
