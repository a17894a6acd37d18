"""The service's HTTP routes: submitting, listing and cancelling studies, and serving their files.

The names and docstrings of the routes and of the response models appear in `/openapi.json`.
"""

import shutil
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Header, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse, JSONResponse
from pydantic import BaseModel

from ...objectives.errors import StudyError
from ..inputs.data_files import MAX_FILES
from ..operations.schema import study_schema
from ..search.progress import PROGRESS
from ..store import storage
from ..store.redaction import mask_folder
from . import admission
from .admission import Submission
from .config import ServiceConfig
from .jobs import ACTIVE, Job, JobStore
from .request_workers import RequestWorkers
from .supervisor import Supervisor

Status = Literal["queued", "running", "failed", "cancelled", "met", "not_met", "interrupted"]

_FILE = {"type": "string", "format": "binary"}
_FORM = {
    "type": "object",
    "required": ["study"],
    "properties": {"study": _FILE, "files": {"type": "array", "items": _FILE}},
}
_STUDY_BODY = {
    "requestBody": {
        "required": True,
        "description": "A study, as `GET /schema` describes it; or a form with the study and its data files.",
        "content": {
            "application/yaml": {"schema": {"type": "string"}},
            "application/json": {"schema": {"type": "object"}},
            "multipart/form-data": {"schema": _FORM},
        },
    }
}


@dataclass
class Service:
    """The objects that the routes share. `readers` parse submissions, and `evaluators` solve them."""

    config: ServiceConfig
    store: JobStore
    supervisor: Supervisor
    readers: RequestWorkers
    evaluators: RequestWorkers


class Listed(BaseModel):
    """A study as it is listed. Times are in seconds since 1970, UTC."""

    id: str
    name: str
    status: Status
    submitted: float
    finished: float | None
    error: str | None


class Detail(Listed):
    """A study with its `result` (the run's result.json) or, while it runs, its unverified `progress`."""

    result: dict[str, Any] | None
    progress: dict[str, Any] | None


async def _service(request: Request) -> Service:
    return request.app.state.service


ServiceDependency = Annotated[Service, Depends(_service)]


async def _submission(
    request: Request,
    method: str | None = None,
    seed: int | None = None,
    trials: int | None = None,
    workers: int | None = None,
) -> Submission:
    """Read a request whose body is either a study, or a form with a study and its data files."""
    search = {"method": method, "seed": seed, "trials": trials, "workers": workers}
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return Submission(await request.body(), {}, search)
    study, files = None, {}
    async with request.form(
        max_files=MAX_FILES + 1, max_part_size=request.app.state.service.config.body
    ) as form:
        for key, part in form.multi_items():
            data = part.encode() if isinstance(part, str) else await part.read()
            name = key if isinstance(part, str) else part.filename or key
            if key == "study":
                study = data
            elif name in files:
                raise StudyError(f"two uploads are named {name!r}; rename one", ("files",))
            else:
                files[name] = data
    if study is None:
        raise StudyError("the form has no part named `study`; add it", ("study",))
    return Submission(study, files, search)


SubmissionDependency = Annotated[Submission, Depends(_submission)]
router = APIRouter()


def _job(service: Service, job_id: str) -> Job:
    job = service.store.get(job_id)
    if job is None:
        raise HTTPException(404, "there is no such study; `GET /studies` lists them")
    return job


def optional_json(path: Path) -> dict[str, Any] | None:
    """Read a JSON file, or return None if it is absent or damaged. The job's status is still served."""
    with suppress(StudyError):
        return storage.jsonable(storage.read_json(path))
    return None


def _detail(service: Service, job: Job) -> Detail:
    folder = service.supervisor.folder(job)
    result = None if job.status in ACTIVE else optional_json(folder / storage.RESULT)
    progress = optional_json(folder / PROGRESS) if job.status == "running" else None
    return Detail.model_validate(vars(job) | {"result": result, "progress": progress})


def _job_files(service: Service, job_id: str) -> dict[str, Path]:
    job = _job(service, job_id)
    if job.status in ACTIVE:
        raise HTTPException(409, f"the study is {job.status}; ask again once it has ended")
    return public_files(service.supervisor.folder(job))


def public_files(folder: Path) -> dict[str, Path]:
    """Return the files of an ended run that may be served, by name, after masking their secrets."""
    mask_folder(folder)
    paths = sorted([*folder.glob("*"), *folder.glob("inputs/*")])
    private = [folder / name for name in storage.PRIVATE_FILES]
    public = (p for p in paths if p.is_file() and not p.name.startswith(".") and p not in private)
    return {path.relative_to(folder).as_posix(): path for path in public}


@router.get("/health")
async def health() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/schema")
@cache
def schema() -> dict[str, Any]:
    """The JSON Schema of a study."""
    return study_schema()


@router.get("/solvers")
async def solvers(service: ServiceDependency) -> dict[str, dict[str, Any]]:
    """The registered black-box solvers, with their inputs' defaults."""
    return storage.jsonable(
        {name: {"inputs": each["inputs"]} for name, each in service.config.solvers.items()}
    )


@router.post("/validate", openapi_extra=_STUDY_BODY)
async def validate(service: ServiceDependency, submission: SubmissionDependency) -> dict[str, Any]:
    """Check a study as a submission would be checked, and run nothing."""
    return await service.readers.call(admission.validate_submission, submission)


@router.post("/evaluate", openapi_extra=_STUDY_BODY)
async def evaluate(service: ServiceDependency, submission: SubmissionDependency) -> JSONResponse:
    """Solve a study with no free variable; the answer is that of `wavefit evaluate --json`."""
    return JSONResponse(await service.evaluators.call(admission.evaluate_submission, submission))


@router.post("/studies", status_code=202, openapi_extra=_STUDY_BODY)
async def submit(
    service: ServiceDependency,
    submission: SubmissionDependency,
    response: Response,
    idempotency_key: Annotated[str | None, Header(max_length=200)] = None,
) -> Listed:
    """Queue a study. The same `Idempotency-Key` and content again give the same job."""
    store, fingerprint, key = service.store, submission.fingerprint(), idempotency_key or None
    job = await run_in_threadpool(store.with_key, key)
    if job is None:
        await run_in_threadpool(store.check_capacity)
        folder, name = await service.readers.call(admission.prepare_folder, submission)
        try:
            job = await run_in_threadpool(store.add, name, folder, key, fingerprint)
        finally:
            # The queue may have filled meanwhile, or a concurrent request with this key may have won.
            if job is None or job.folder != folder:
                shutil.rmtree(service.config.out / folder, ignore_errors=True)
        service.supervisor.wake()
    if job.fingerprint != fingerprint:
        raise HTTPException(409, "this Idempotency-Key was used for another study; send a new key")
    response.headers["Location"] = f"/studies/{job.id}"
    return Listed.model_validate(vars(job))


@router.get("/studies")
def studies(
    service: ServiceDependency,
    status: Status | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> dict[str, list[Listed]]:
    """The studies, newest first."""
    return {
        "studies": [Listed.model_validate(vars(job)) for job in service.store.newest(status, limit, offset)]
    }


@router.get("/studies/{id}")
def study(service: ServiceDependency, id: str) -> Detail:
    return _detail(service, _job(service, id))


@router.post("/studies/{id}/cancel")
def cancel(service: ServiceDependency, id: str) -> Detail:
    """Stop a study. One that is running keeps its best design so far; one that has ended is unchanged."""
    job = _job(service, id)
    if job.status in ACTIVE:
        service.supervisor.cancel(job)
    return _detail(service, _job(service, id))


@router.get("/studies/{id}/files")
def files(service: ServiceDependency, id: str) -> dict[str, list[str]]:
    return {"files": list(_job_files(service, id))}


@router.get("/studies/{id}/files/{name:path}")
def file(service: ServiceDependency, id: str, name: str) -> FileResponse:
    """Download an export, or another file of the run."""
    path = _job_files(service, id).get(name)
    if path is None:
        raise HTTPException(404, f"the study has no such file; `GET /studies/{id}/files` lists them")
    return download(path, name)


def download(path: Path, name: str) -> FileResponse:
    # A submitted file is served as a sandboxed download, so that it cannot pose as a page of the service.
    # The report is our own page, and holds the drawing's PDF, which a plain sandbox would not let it save.
    policy = "sandbox allow-downloads" if name == storage.REPORT else "sandbox"
    headers = {"Content-Security-Policy": policy, "X-Content-Type-Options": "nosniff"}
    return FileResponse(
        path, headers=headers, filename=None if name in (storage.REPORT, storage.RESULT) else path.name
    )


@router.get("/studies/{id}/result")
def result(service: ServiceDependency, id: str) -> FileResponse:
    return file(service, id, storage.RESULT)


@router.get("/studies/{id}/report")
def report(service: ServiceDependency, id: str) -> FileResponse:
    return file(service, id, storage.REPORT)
