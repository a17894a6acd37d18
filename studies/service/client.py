"""The Python client of the HTTP service: it submits studies, waits for them and downloads their results."""

import json
import os
import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx

from ...objectives.errors import StudyError, split_path
from ...objectives.secrets import mask_address
from ..errors import RunError
from ..inputs.data_files import DataFiles
from ..inputs.documents import parse_study, plain_document
from ..inputs.file_paths import files_beside
from ..inputs.text import MAX_STUDY_BYTES, decode, read_bytes
from ..results.result import Result
from ..search.progress import Progress
from ..store import storage
from ..store.addresses import connectable
from ..store.run_summary import run_name
from ..study import Source, Study

# If the service has answered before, a request is retried for this long, in case the service is restarting.
_RETRY_SECONDS = 60.0


class Client:
    """Talks to `wavefit serve`. The token defaults to WAVEFIT_TOKEN.

    A study's data files are uploaded with it. Bad input raises StudyError, and other refusals RunError.
    """

    def __init__(self, url: str, token: str | None = None) -> None:
        if not url.lower().startswith(("http://", "https://")):
            raise _not_an_address(url)
        token = token or os.environ.get("WAVEFIT_TOKEN")
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        timeout, self._masked_url = httpx.Timeout(400, connect=10), mask_address(url)
        try:
            self._http = httpx.Client(base_url=connectable(url), headers=headers, timeout=timeout)
        except httpx.InvalidURL:
            raise _not_an_address(url) from None
        self._has_answered = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def _request(self, method: str, path: str, source: str | None = None, **options: Any) -> httpx.Response:
        """Send a request, and raise if it is refused. `source` names the study file in error messages."""
        deadline = time.monotonic() + (_RETRY_SECONDS if self._has_answered else 0)
        while True:
            try:
                response = self._http.request(method, path, **options)
                break
            except httpx.TransportError as error:
                if time.monotonic() >= deadline:
                    raise RunError(
                        f"no wavefit service answers at {self._masked_url} ({error}); check that it runs"
                    ) from None
                time.sleep(0.5)
        self._has_answered = True
        if response.is_success:
            return response
        is_json = response.headers.get("content-type", "").startswith("application/json")
        body: dict[str, Any] = response.json() if is_json else {"detail": response.text[:200]}
        if response.status_code == 422:
            raise StudyError(body["message"], split_path(body["field"]), source, body["line"])
        raise RunError(f"the service answered {response.status_code}: {body.get('detail')}")

    def _post(
        self, path: str, study: Source, headers: Mapping[str, str] | None = None, **search: Any
    ) -> dict[str, Any]:
        text, files, source = _upload_parts(study)
        parts = [("study", ("study.yaml", text)), *(("files", (name, data)) for name, data in files.items())]
        params = {key: value for key, value in search.items() if value is not None}
        return self._request("POST", path, source, files=parts, params=params, headers=headers).json()

    def validate(self, study: Source) -> dict[str, Any]:
        return self._post("/validate", study)

    def evaluate(self, study: Source) -> dict[str, Any]:
        """Solve a study with no free variable, and return what `wavefit evaluate --json` prints."""
        return self._post("/evaluate", study)

    def submit(
        self,
        study: Source,
        *,
        idempotency_key: str | None = None,
        method: str | None = None,
        seed: int | None = None,
        trials: int | None = None,
        workers: int | None = None,
    ) -> str:
        """Queue a study and return its id. Repeating an `idempotency_key` creates no second job."""
        headers = {"Idempotency-Key": idempotency_key or uuid.uuid4().hex}
        return self._post(
            "/studies", study, headers, method=method, seed=seed, trials=trials, workers=workers
        )["id"]

    def studies(self, status: str | None = None, limit: int = 100, offset: int = 0) -> list[dict[str, Any]]:
        params = {"limit": limit, "offset": offset} | ({"status": status} if status else {})
        return self._request("GET", "/studies", params=params).json()["studies"]

    def status(self, id: str) -> dict[str, Any]:
        """Return a study's `status`, `progress`, `result` and `error`."""
        return self._request("GET", f"/studies/{quote(id)}").json()

    def cancel(self, id: str) -> dict[str, Any]:
        return self._request("POST", f"/studies/{quote(id)}/cancel").json()

    def wait(
        self, id: str, timeout: float | None = None, progress: Callable[[Progress], object] | None = None
    ) -> dict[str, Any]:
        """Return the study's status once it has ended. Raises TimeoutError after `timeout` seconds."""
        began = time.monotonic()
        while (state := self.status(id))["status"] in ("queued", "running"):
            waited = time.monotonic() - began
            if timeout is not None and waited > timeout:
                raise TimeoutError(f"the study is still {state['status']} after {timeout:g} s")
            if progress and state["progress"]:
                # A service of another release may send fewer fields, or more.
                known = state["progress"].keys() & {field.name for field in fields(Progress)}
                progress(Progress(**{name: state["progress"][name] for name in known}))
            time.sleep(min(0.2 + waited / 20, 2))
        return state

    def download(self, id: str, out: str | os.PathLike[str] = storage.DEFAULT_OUT) -> Result:
        """Copy an ended study's files to a new folder in `out`."""
        state = self.status(id)
        if state["result"] is None:
            cause = f", because {state['error']}" if state["error"] else ""
            raise RunError(f"the study has no result: it is {state['status']}{cause}")
        folder = storage.new_folder(Path(out).absolute(), state["name"])
        for name in self._request("GET", f"/studies/{quote(id)}/files").json()["files"]:
            if (folder / name).resolve().is_relative_to(folder.resolve()):
                (folder / name).parent.mkdir(exist_ok=True)
                (folder / name).write_bytes(
                    self._request("GET", f"/studies/{quote(id)}/files/{quote(name)}").content
                )
        local_fields = {"run": run_name(state["result"]), "folder": str(folder), "job": id}
        storage.write_json(folder / storage.RESULT, state["result"] | local_fields)
        return Result(folder)

    def run(
        self,
        study: Source,
        out: str | os.PathLike[str] = storage.DEFAULT_OUT,
        *,
        progress: Callable[[Progress], object] | None = None,
        **search: Any,
    ) -> Result:
        """Submit a study, wait for it and download it. Further keywords go to `submit`.

        Ctrl-C cancels the study, and returns its best design so far.
        """
        id = self.submit(study, **search)
        try:
            self.wait(id, progress=progress)
        except KeyboardInterrupt:
            self.cancel(id)
            if self.wait(id)["result"] is None:
                raise
        return self.download(id, out)


def _not_an_address(url: str) -> StudyError:
    message = f"{mask_address(url)!r} is not a service's address; write it like http://127.0.0.1:8000"
    return StudyError(message, ("server",))


def _upload_parts(study: Source) -> tuple[bytes, dict[str, bytes], str | None]:
    """Return a study's text, its data files by name, and its file name if it has one.

    The study is not validated here, because the service may know device kinds that this process does not.
    """
    if isinstance(study, Study):
        return study.to_yaml().encode(), study.files, None
    if isinstance(study, Mapping):
        document = plain_document(study)
        text, folder, source = json.dumps(document, default=str).encode(), Path.cwd(), None
    else:
        text, source = read_bytes(Path(study), MAX_STUDY_BYTES), str(study)
        folder = Path(study).absolute().parent
        document = parse_study(decode(text, str(study)), str(study))[0]
    files = {}

    def read_and_collect(name: str) -> bytes:
        files[name] = files_beside(folder)(name)
        return files[name]

    try:
        DataFiles(read_and_collect).resolve(document)
    except StudyError as error:
        error.file = source
        raise
    return text, files, source
