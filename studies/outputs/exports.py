"""Exports a result for other tools: Touchstone, DXF, STEP solids, and the tables of dimensions and trials.

This module chooses the formats and says why one is unavailable. The libraries for DXF and STEP load slowly,
so their writers are imported only when needed.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...forward.core.device import Device
from ...forward.core.spec import real
from ...forward.drawing.views import Drawing
from ...objectives.errors import StudyError, as_keyword, errors_at
from ..store import storage
from . import text_exports
from .drafting.number_format import Conventions
from .housing_exports import SOLID_FORMATS, cad_fault, write_solids
from .scattering import Scattering, lacks_entries, why_no_touchstone, write_tables, write_touchstones

FORMATS = ("touchstone", "csv", "dxf", "pdf", "step", "dimensions", "trials", *SOLID_FORMATS)


class ExportSource(NamedTuple):
    """The data from which exports are made.

    `devices` holds the design in each state; the geometry is that of the first. `folder` is the run's, and is
    None for a design that was only evaluated.
    """

    summary: Mapping[str, Any]
    scattering: Mapping[str, Scattering]
    devices: Mapping[str, Device]
    folder: Path | None
    conventions: Conventions


class ExportResult(NamedTuple):
    """The files that were written, and warnings about what they could not hold."""

    paths: list[Path]
    warnings: list[str]


def export(
    design: ExportSource, to: Path, formats: Iterable[str] | None, depth: float | None = None
) -> ExportResult:
    """Write the named formats into the folder `to`, and raise StudyError for one that this design lacks.

    If `formats` is None, write all that the design has; the housing and the air only if its study has a
    `housing`. `depth`, in metres, overrides the drawing's for STEP.
    """
    if formats is None:
        chosen = _usual_formats(design)
    else:
        chosen = [as_keyword(name, ("format",), FORMATS) for name in formats]
    with errors_at(()):
        depth = real(depth, "depth")
    to.mkdir(parents=True, exist_ok=True)
    written = ExportResult([], [])
    for name in chosen:
        paths = _write_format(name, design, to, depth, written.warnings)
        if isinstance(paths, list):
            written.paths.extend(paths)
        elif formats is not None:
            raise StudyError(f"cannot export {name}: {paths}", ("format",))
        elif name in SOLID_FORMATS:
            written.warnings.append(f"{name}.step was not written: {paths}")
    state = design.conventions.state
    if state is not None and any(
        path.stem in ("design", "dimensions", *SOLID_FORMATS) for path in written.paths
    ):
        written.warnings.append(f"the geometry differs between states; the exports show that of {state}")
    return written


def _usual_formats(design: ExportSource) -> list[str]:
    # The housing's library is slow to load, and a table of a whole matrix would repeat the Touchstone file.
    left_out = [] if design.conventions.housing else [*SOLID_FORMATS]
    if not lacks_entries(design.scattering):
        left_out.append("csv")
    return [name for name in FORMATS if name not in left_out]


def _write_format(
    name: str, design: ExportSource, to: Path, depth: float | None, warnings: list[str]
) -> list[Path] | str:
    """Write one format. Return its files, or the reason why the design has none."""
    summary, scattering, devices, folder, conventions = design
    device = next(iter(devices.values()), None)
    title, status = summary["name"], summary["status"]
    if name == "touchstone":
        return write_touchstones(scattering, title, to) or why_no_touchstone(scattering)
    if name == "csv":
        return write_tables(scattering, to) or why_no_touchstone(scattering)
    if name == "trials":
        if folder is None:
            return "a design that was only evaluated has none; export a run's folder"
        text_exports.write_trials(folder, to / "trials.csv")
        return [to / "trials.csv"]
    if name == "dimensions":
        rows = text_exports.dimension_rows(
            summary.get("parameters", {}), summary.get("parameter_units", {}), device
        )
        columns = ("name", "value", "unit", "path")
        text_exports.write_csv(
            to / "dimensions.csv", [columns, *([row[key] for key in columns] for row in rows)]
        )
        storage.write_json(to / "dimensions.json", {"name": title, "status": status, "dimensions": rows})
        return [to / "dimensions.csv", to / "dimensions.json"]
    if name in SOLID_FORMATS:
        return write_solids(name, device, conventions, to, depth, warnings)
    drawing = device.drawing_for(design.conventions.states) if device else None
    if drawing is None:
        return "this device has no geometry that wavefit knows; export its dimensions"
    if name in ("dxf", "pdf"):
        from .drafting.frame import title_fields_of
        from .drafting.sheet import draft
        from .drawing_figures import sheets_pdf
        from .dxf import write_dxf

        sheet, path = draft(drawing, conventions), to / f"design.{name}"
        with storage.atomic_write(path) as temporary:
            if name == "dxf":
                write_dxf(sheet, title_fields_of(summary, sheet), temporary)
            else:
                temporary.write_bytes(sheets_pdf(sheet, title_fields_of(summary, sheet)))
        return [path]
    return _write_step(drawing, depth, to / "design.step", warnings)


def _write_step(drawing: Drawing, depth: float | None, path: Path, warnings: list[str]) -> list[Path] | str:
    if fault := cad_fault("OCP"):
        return fault
    if not (depth := depth or drawing.depth or 0.0) and drawing.form != "turned":
        return "the model does not fix the part's depth; give one with --depth"
    from .step import foils, write_step

    if names := ", ".join(foil.name for foil in foils(drawing)):
        warnings.append(f"design.step holds each foil as a face with no thickness, not as a solid: {names}")
    with storage.atomic_write(path) as temporary:
        has_solids = write_step(drawing, depth, temporary)
    return [path] if has_solids else "the design has no part with a volume; export the DXF"
