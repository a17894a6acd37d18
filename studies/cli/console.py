"""What every command does alike: exit status, errors without tracebacks, and a clean standard output."""

import json
import os
import signal
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import typer

from ...objectives.secrets import masked
from ..errors import RunError

EXIT_STATUS = {"met": 0, "not_met": 3, "interrupted": 130}


def say(text: str) -> None:
    """To standard error, with no secret, and no control character that a terminal would act on."""
    print(printable(masked(text)), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Also what the user's own model, or a library's C code, prints."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def command(as_json: bool = False) -> Iterator[None]:
    """Turn errors into a message and an exit status. `as_json` keeps all inside off standard output."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # A shell starts background jobs with Ctrl-C ignored, and a scheduler stops them with SIGTERM.
    # Windows sends none; a process of another console group can be sent only Ctrl-Break.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for number in (signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGTERM)):
        signal.signal(number, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        if as_json:
            with _output_to_stderr():
                yield
        else:
            yield
    except typer.Exit:
        raise
    except KeyboardInterrupt:
        _fail(130, "interrupted", {"message": "interrupted"}, as_json)
    except Exception as error:
        from ...objectives.errors import StudyError

        if os.environ.get("WAVEFIT_DEBUG"):
            say(traceback.format_exc())
        if isinstance(error, StudyError):
            detail = {"message": error.message, "file": error.file, "line": error.line, "field": error.field}
            _fail(2, f"error: {error}", detail, as_json)
        is_expected = isinstance(error, OSError | RunError)
        unexpected = f"unexpected {type(error).__name__}: {error} (WAVEFIT_DEBUG=1 shows where)"
        message = masked(str(error) if is_expected else unexpected)
        if isinstance(error, MemoryError):
            message = "the memory ran out; use fewer frequencies, states or workers"
        _fail(1, f"error: {message}", {"message": message}, as_json)


def _fail(status: int, text: str, detail: Mapping[str, Any], as_json: bool) -> None:
    say(text)
    if as_json:
        print_json({"format": 1, "status": "interrupted" if status == 130 else "error", "error": detail})
    raise typer.Exit(status)


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False))
