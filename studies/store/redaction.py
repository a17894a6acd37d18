"""Masks passwords and tokens in the files of a run that are uploaded or served."""

import json
from pathlib import Path

import yaml

from ...objectives.secrets import mask_secrets, mask_value
from . import storage


def masked_yaml(text: str) -> str:
    """Mask the secrets in YAML or JSON text, and keep the rest of the text as it was written.

    Each scalar is decoded before it is masked, so a secret is found however it is quoted, escaped or folded.
    """
    if "://" not in text and "\\" not in text:
        return text
    try:
        tokens = [each for each in yaml.scan(text.replace("\t", " ")) if isinstance(each, yaml.ScalarToken)]
    except yaml.YAMLError:
        return mask_secrets(text)
    parts, end = [], 0
    for token in tokens:
        start, stop = token.start_mark.index, token.end_mark.index
        written, value = text[start:stop], mask_value(token.value)
        if value != token.value:
            written = json.dumps(value, ensure_ascii=False) + written[len(written.rstrip()) :]
        # The text between two values may hold a comment, which is masked too.
        parts += [mask_secrets(text[end:start]), written]
        end = stop
    return "".join([*parts, mask_secrets(text[end:])])


def mask_folder(folder: Path) -> None:
    """Mask any secrets that an earlier release left in a run's study, design and result files."""
    for path in (folder / name for name in (storage.STUDY, storage.DESIGN)):
        text = storage.retry_if_locked(path.read_bytes).decode(errors="replace") if path.exists() else ""
        if (clean := masked_yaml(text)) != text:
            storage.write_text(path, clean)
    if (folder / storage.RESULT).exists():
        result = storage.read_json(folder / storage.RESULT)
        if storage.jsonable(result) != result:
            storage.write_json(folder / storage.RESULT, result)
