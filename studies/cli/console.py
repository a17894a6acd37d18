"""What all commands share: exit statuses, signals, errors without tracebacks, and clean JSON output."""

import json
import os
import signal
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NoReturn

import typer

from ...objectives.errors import StudyError
from ...objectives.secrets import mask_secrets
from ..errors import RunError
from ..store import storage

DEFAULT_OUT = Path(storage.DEFAULT_OUT)
EXIT_STATUS = {"met": 0, "not_met": 3, "interrupted": 130}


def say(text: str) -> None:
    """Print a message to standard error, with any secrets masked."""
    print(printable(mask_secrets(text)), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Replace control characters, which a study file could otherwise send to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Redirect the file descriptor, which also catches what the user's solver or a C library prints."""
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
    """Wrap a command's work, as a block or a decorator, so that errors become a message and an exit status.

    With `as_json`, whatever the block prints goes to standard error, and an error is also printed as JSON.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # A shell starts background jobs with Ctrl-C ignored, so its handler is restored. A scheduler stops a job
    # with SIGTERM, or on Windows with Ctrl-Break, so both of those are treated as Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for number in (signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGTERM)):
        signal.signal(number, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        with _output_to_stderr() if as_json else nullcontext():
            yield
    except typer.Exit:
        raise
    except KeyboardInterrupt:
        _fail(130, "interrupted", {"message": "interrupted"}, as_json)
    except Exception as error:
        if os.environ.get("WAVEFIT_DEBUG"):
            say(traceback.format_exc())
        if isinstance(error, StudyError):
            detail = {"message": error.message, "file": error.file, "line": error.line, "field": error.field}
            _fail(2, f"error: {error}", detail, as_json)
        if isinstance(error, MemoryError):
            message = "the memory ran out; use fewer frequencies, states or workers"
        elif isinstance(error, OSError | RunError):
            message = mask_secrets(str(error))
        else:
            message = mask_secrets(
                f"unexpected {type(error).__name__}: {error} (WAVEFIT_DEBUG=1 shows where)"
            )
        _fail(1, f"error: {message}", {"message": message}, as_json)


def _fail(status: int, text: str, detail: Mapping[str, Any], as_json: bool) -> NoReturn:
    say(text)
    if as_json:
        print_json({"format": 1, "status": "interrupted" if status == 130 else "error", "error": detail})
    raise typer.Exit(status)


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False))
