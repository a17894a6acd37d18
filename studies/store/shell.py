"""Writes the commands that messages suggest, so that they can be pasted into the platform's shell."""

import os
import re
import shlex

_IS_WINDOWS = os.name == "nt"


def quoted(argument: str | os.PathLike[str]) -> str:
    """A path as one argument. On Windows, both cmd.exe and PowerShell understand double quotes."""
    text = os.fspath(argument)
    if not _IS_WINDOWS:
        return shlex.quote(text)
    if re.fullmatch(r"[\w.:/\\-]+", text):
        return text
    # Only PowerShell would expand these inside double quotes, and it takes single quotes literally.
    if "$" in text or "`" in text:
        return _powershell_literal(text)
    return f'"{text}"'


def with_variable(name: str, value: str, command: str) -> str:
    """A command that runs with an environment variable set. On Windows it is for PowerShell."""
    if _IS_WINDOWS:
        return f"$env:{name} = {_powershell_literal(value)}; {command}"
    return f"{name}={shlex.quote(value)} {command}"


def _powershell_literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
