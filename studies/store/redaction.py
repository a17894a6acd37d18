"""Masks the secrets in a run's shared files, and leaves the rest of them as they were written."""

import json
from pathlib import Path

import yaml

from ...objectives.secrets import masked, masked_value
from . import storage


def masked_yaml(text: str) -> str:
    """YAML or JSON. Each value is masked as it is read, however it is quoted, escaped or folded."""
    if "://" not in text and "\\" not in text:
        return text
    try:
        tokens = [each for each in yaml.scan(text.replace("\t", " ")) if isinstance(each, yaml.ScalarToken)]
    except yaml.YAMLError:
        return masked(text)
    parts, end = [], 0
    for token in tokens:
        start, stop = token.start_mark.index, token.end_mark.index
        written, value = text[start:stop], masked_value(token.value)
        if value != token.value:
            written = json.dumps(value, ensure_ascii=False) + written[len(written.rstrip()) :]
        # What lies between two values may hold a comment.
        parts += [masked(text[end:start]), written]
        end = stop
    return "".join([*parts, masked(text[end:])])


def mask_folder(folder: Path) -> None:
    """Mask what an earlier release left in a run's files, before they are uploaded or served."""
    for path in (folder / name for name in (storage.STUDY, storage.DESIGN)):
        text = storage.patiently(path.read_bytes).decode(errors="replace") if path.exists() else ""
        if (clean := masked_yaml(text)) != text:
            storage.write_text(path, clean)
    if (folder / storage.RESULT).exists():
        result = storage.read_json(folder / storage.RESULT)
        if storage.jsonable(result) != result:
            storage.write_json(folder / storage.RESULT, result)
