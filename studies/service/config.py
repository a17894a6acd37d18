"""The operator's settings for the service: its address, token, limits and registered solvers."""

import ipaddress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...objectives.errors import StudyError, as_mapping
from ..inputs.documents import parse_study
from ..inputs.file_paths import with_absolute_models
from ..inputs.text import MAX_STUDY_BYTES, read_text

MB = 2**20
# These environment variables hold the service's secrets, and are not passed to a study's process.
PRIVATE_VARIABLES = ("WAVEFIT_TOKEN", "WAVEFIT_DATABASE")


@dataclass(frozen=True)
class ServiceConfig:
    """The options of `wavefit serve`.

    `jobs` studies run at once, and up to `queue` more wait. Each study is limited to `seconds`, to `memory`
    bytes and to `workers` processes. `body` is the largest request, in bytes.
    """

    out: Path
    host: str = "127.0.0.1"
    port: int = 8000
    token: str | None = field(default=None, repr=False)
    allowed_hosts: tuple[str, ...] = ()
    database: str | None = None
    tracking_uri: str | None = None
    cluster: str | None = None
    jobs: int = 2
    queue: int = 200
    seconds: float = 3600.0
    memory: int = 4096 * MB
    workers: int = 1
    body: int = 16 * MB
    solvers: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.is_loopback and not self.token:
            remedy = "set WAVEFIT_TOKEN to a long random secret, which clients send as a bearer token"
            raise StudyError(
                f"{self.host or 'every address'} can be reached from other machines; {remedy}", ("--host",)
            )

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"


def read_solvers(path: Path) -> dict[str, dict[str, Any]]:
    """Read the `--solvers` file of named `python` and `command` devices. Their `inputs` are defaults."""
    document, lines = parse_study(read_text(path, MAX_STUDY_BYTES), str(path))
    solvers = {}
    try:
        for name, fields in as_mapping(document, ()).items():
            if as_mapping(fields, (name,)).get("kind") not in ("python", "command"):
                raise StudyError("a solver is a python or command device; give that kind", (name,))
            as_mapping(fields.get("inputs"), (name, "inputs"))
            resolved = with_absolute_models({name: {"device": fields}}, path.absolute().parent)
            solvers[name] = resolved[name]["device"]
    except StudyError as error:
        raise StudyError(error.message, error.where, str(path), lines.get(error.where[:1])) from None
    return solvers
