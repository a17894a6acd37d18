"""Makes a design's dimensioned drawing and its table of properties for a page, without solving it."""

import threading
from functools import lru_cache

from ...forward.core.spec import Floats
from ..outputs.drafting.number_format import Conventions
from ..outputs.properties import property_rows
from ..outputs.report import SheetPicture, sheet_picture
from ..study import Study
from .stored_run import StoredRun

# Matplotlib's settings are global, so only one request's thread may draw at a time.
_matplotlib_lock = threading.Lock()


def drawing_of(study: Study, point: Floats, with_details: bool = False) -> SheetPicture | None:
    """Each further sheet takes as long as the first, so the pages that redraw often leave them out."""
    device = next(iter(study.problem.family.devices(point).values()))
    with _matplotlib_lock:
        return sheet_picture(device, Conventions.of(study, point), with_details)


@lru_cache(maxsize=32)
def drawing_and_properties(run: StoredRun) -> tuple[SheetPicture | None, list[tuple[str, str]]]:
    """The drawing of a run's result, and the rows of its measures that do not vary with frequency."""
    if not run.result["parameters"] and not run.response.get("states"):
        return None, []
    study, point = run.design_at(run.result_values)
    device = next(iter(study.problem.family.devices(point).values()))
    drawing = drawing_of(study, point, with_details=True)
    return drawing, property_rows(device, run.sweeps[0].measures, study.length_unit)
