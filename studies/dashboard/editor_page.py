"""The routes of the service's page New, an editor in which a study is checked and submitted.

They call the service's own routes, so the same limits and rules of access apply.
"""

from dataclasses import replace
from functools import cache
from typing import Any

from fastapi import APIRouter, HTTPException, Response
from fastapi.concurrency import run_in_threadpool

from ...forward.registry import device_class
from ...objectives.errors import StudyError
from ...objectives.solver_traits import traits_of
from ..inputs.file_paths import devices_in
from ..inputs.yaml_text import parse_yaml
from ..operations.examples import example_files, example_titles
from ..service import routes
from ..service.admission import Submission
from ..service.jobs import QueueFull
from .rendering import CurrentDashboard, PageRoute, address

_FIRST_EXAMPLE = "layer_match"

router = APIRouter(prefix="/new", route_class=PageRoute)


@cache
def _examples() -> dict[str, str]:
    """The title of each example by its name, without the examples that use a model of the user's own."""

    def is_safe(name: str) -> bool:
        document = parse_yaml(next(iter(example_files(name).values())).decode())[0]
        classes = (device_class(kind) for _, _, kind in devices_in(document))
        return not any(known and traits_of(known).is_unsafe for known in classes)

    return {name: title for name, title in example_titles().items() if is_safe(name)}


@router.get("")
def editor_page(
    dashboard: CurrentDashboard, service: routes.ServiceDependency, example: str = _FIRST_EXAMPLE
) -> Response:
    if example not in _examples():
        raise HTTPException(404, "There is no such example. The page New lists them.")
    (_, text), *files = example_files(example).items()
    return dashboard.page(
        "new",
        examples=_examples(),
        solvers=list(service.config.solvers),
        example=example,
        text=text.decode(),
        files=[name for name, _ in files],
    )


def _with_example_files(submission: Submission, example: str) -> Submission:
    """Add the example's data files, except where the user has uploaded a file of the same name."""
    files = dict(list(example_files(example).items())[1:]) if example in _examples() else {}
    return replace(submission, files=files | submission.files)


def _error_reply(error: StudyError) -> dict[str, Any]:
    """The reply for an invalid study. That is the usual case while one is typed, so it is no HTTP error."""
    return {"message": str(error).removeprefix("study, ").removeprefix("study: "), "line": error.line}


@router.post("/check")
async def check(
    service: routes.ServiceDependency, submission: routes.SubmissionDependency, example: str = ""
) -> dict[str, Any]:
    try:
        return await routes.validate(
            service, await run_in_threadpool(_with_example_files, submission, example)
        )
    except StudyError as error:
        return _error_reply(error)


@router.post("")
async def submit(
    service: routes.ServiceDependency, submission: routes.SubmissionDependency, example: str = ""
) -> dict[str, Any]:
    try:
        complete = await run_in_threadpool(_with_example_files, submission, example)
        job = await run_in_threadpool(
            service.store.get, (await routes.submit(service, complete, Response())).id
        )
    except StudyError as error:
        return _error_reply(error)
    except QueueFull:
        return {"message": "the queue is full; try again later"}
    assert job is not None
    return {"address": address(job.folder)}
