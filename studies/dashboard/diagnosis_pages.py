"""The page Diagnose, which takes the sweep of a built filter, and the page that shows a diagnosis."""

from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, File, Form, Response, UploadFile
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse

from ...objectives.diagnosis.designed_filter import KINDS
from ...objectives.errors import StudyError
from ..charts.diagnosis import diagnosis_plots
from ..errors import RunError
from ..inputs.text import MAX_DATA_BYTES, check_size
from ..operations.built_design import BuiltDesign, steered_design
from ..operations.diagnose import diagnose_files
from ..operations.measured_sweep import SweepFile
from ..service.config import ServiceConfig
from ..store import storage
from .catalogue import RunEntry
from .rendering import CurrentDashboard, Dashboard, PageRoute, address
from .stored_run import open_run

router = APIRouter(prefix="/diagnose", route_class=PageRoute)


class _Request(NamedTuple):
    """The run whose design was built, the sweep and any earlier one, and where to track the diagnosis."""

    folder: Path
    stamp: Any
    key: str
    files: list[SweepFile]
    tracking: Mapping[str, Any]


def _diagnose(request: _Request, config: ServiceConfig) -> tuple[Path, str | None]:
    """Runs in a solver process. Returns the diagnosis's folder, and its id in MLflow."""
    run = open_run(request.folder, request.stamp)
    if (design := steered_design(request.folder)) is None:
        if reason := run.why_unsolvable:
            raise StudyError(
                f"this run cannot be diagnosed here: {reason}. A run of your own solver can, if it had a "
                "`coupling_matrix` as `coarse`"
            )
        source, point = run.design_at(run.result_values)
        design = BuiltDesign(source.with_document(source.design_document(point.tolist())))
    design = design.tracked_in(request.tracking)
    found = diagnose_files(design, request.files, config.out, None, {"wavefit.design": request.key})
    return found.folder, found.tracking.run_id


def _form(dashboard: Dashboard, chosen: str, status: int = 200, fault: str = "") -> Response:
    designs = [entry for entry in dashboard.catalogue.entries() if entry.has_result and entry.device in KINDS]
    designs.sort(key=lambda entry: -entry.started)
    return dashboard.page("diagnose", status, designs=designs, chosen=chosen, fault=fault)


@router.get("")
def form_page(dashboard: CurrentDashboard, run: str = "") -> Response:
    return _form(dashboard, run)


def _request(dashboard: Dashboard, key: str, uploads: list[UploadFile]) -> _Request:
    entry, files = dashboard.entry(key), []
    if not entry.has_result:
        raise StudyError("this run has no design; choose another")
    for upload in uploads:
        # Some browsers send the file's whole path.
        name = PureWindowsPath(upload.filename or "").name
        check_size(upload.size or 0, MAX_DATA_BYTES, name)
        files.append(SweepFile(name, upload.file.read()))
    return _Request(dashboard.run(entry).folder, entry.stamp, key, files, dashboard.catalogue.tracking(entry))


@router.post("")
async def submit(
    dashboard: CurrentDashboard,
    run: Annotated[str, Form()],
    file: UploadFile,
    against: Annotated[UploadFile | str | None, File()] = None,
) -> Response:
    """Diagnose the file as a run of its own, and go to that run's page."""
    # A browser sends a file field that was left empty as a file without a name.
    uploads = [file] if isinstance(against, str) or not (against and against.filename) else [file, against]
    try:
        request = await run_in_threadpool(_request, dashboard, run, uploads)
        folder, run_id = await dashboard.solvers.call(_diagnose, request)
    except (StudyError, RunError) as error:
        return await run_in_threadpool(_form, dashboard, run, 422, str(error))
    if key := await run_in_threadpool(dashboard.catalogue.key_of, folder, run_id):
        return RedirectResponse(address(key), 303)
    fault = f"Saved as {folder}. MLflow lacks it for now; `wavefit upload` sends it."
    return await run_in_threadpool(_form, dashboard, run, 200, fault)


def diagnosis_page(dashboard: Dashboard, entry: RunEntry) -> Response:
    """The page of a run that is a diagnosis."""

    def read(name: str) -> dict[str, Any]:
        if (path := dashboard.catalogue.file(entry, name)) is None:
            raise StudyError(f"the diagnosis has no {name}; run `wavefit diagnose` again")
        return storage.jsonable(storage.read_json(path))

    diagnosis = read(storage.DIAGNOSIS)
    run_id, mlflow_url = dashboard.catalogue.mlflow_run(entry)
    return dashboard.page(
        "diagnosis",
        entry=entry,
        diagnosis=diagnosis,
        plots=diagnosis_plots(diagnosis, read(storage.FIT)),
        files=dashboard.catalogue.file_names(entry),
        run_id=run_id,
        mlflow_url=mlflow_url,
    )
