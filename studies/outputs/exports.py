"""Files that a result gives to other tools."""

import re
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from ...forward.spec import Complexes, Floats
from ...forward.views import Drawing
from ...objectives.errors import StudyError, as_word
from ..store import storage
from . import tables

FORMATS = ("touchstone", "dxf", "step", "dimensions", "trials")

# By state: the frequencies, S, and the ports' impedances where they have any.
Scattering = dict[str, tuple[Floats, Complexes, list[float] | None]]


class Exported(NamedTuple):
    """What exports are made from. Only a run has a `folder`."""

    summary: Mapping[str, Any]
    scattering: Scattering
    drawing: Drawing | None
    folder: Path | None


def export(
    design: Exported, to: Path, formats: Iterable[str] | None, depth: float | None = None
) -> list[Path]:
    """Write the named formats, refusing any that this design lacks; or, with None, all that it has."""
    chosen = FORMATS if formats is None else [as_word(name, ("format",), FORMATS) for name in formats]
    to.mkdir(parents=True, exist_ok=True)
    written = []
    for name in chosen:
        paths = _write(name, design, to, depth)
        if isinstance(paths, list):
            written += paths
        elif formats is not None:
            raise StudyError(f"cannot export {name}: {paths}", ("format",))
    return written


def _write(name: str, design: Exported, to: Path, depth: float | None) -> list[Path] | str:
    """The files written, or why there are none."""
    summary, scattering, drawing, folder = design
    title, status = summary["name"], summary["status"]
    if name == "touchstone":
        return (
            _touchstone(scattering, title, to)
            or "the result holds no S parameters; add a sweep to a device that has them"
        )
    if name == "trials":
        if folder is None:
            return "a design that was only evaluated has none; export a run's folder"
        tables.write_trials(folder, to / "trials.csv")
        return [to / "trials.csv"]
    if name == "dimensions":
        rows = tables.dimension_rows(
            summary.get("parameters", {}), summary.get("parameter_units", {}), drawing
        )
        columns = ("name", "value", "unit", "path")
        tables.write_csv(to / "dimensions.csv", [columns, *([row[key] for key in columns] for row in rows)])
        storage.write_json(to / "dimensions.json", {"name": title, "status": status, "dimensions": rows})
        return [to / "dimensions.csv", to / "dimensions.json"]
    if drawing is None:
        return "this device has no geometry that wavefit knows; export its dimensions"
    if name == "dxf":
        from .dxf import write_dxf

        title += "" if status == "met" else f" ({status.replace('_', ' ').upper()})"
        with storage.replacing(to / "design.dxf") as temporary:
            write_dxf(drawing, title, temporary)
        return [to / "design.dxf"]
    if find_spec("OCP") is None:
        return "it needs build123d; install wavefit with its `step` extra"
    if not (depth := depth or drawing.depth):
        return "the model does not fix the part's depth; give one with --depth"
    from .step import write_step

    has_solids = write_step(drawing, depth, to / "design.step")
    return [to / "design.step"] if has_solids else "the design has no part with a volume; export the DXF"


def _touchstone(scattering: Scattering, title: str, to: Path) -> list[Path]:
    paths: list[Path] = []
    for state, (frequency, s, impedances) in scattering.items():
        label = re.sub(r"[^\w-]", "_", state)[:60]
        path = to / f"response{'-' + label if state else ''}.s{s.shape[1]}p"
        if path.name.lower() in (other.name.lower() for other in paths):
            path = path.with_stem(f"{path.stem}-{len(paths)}")
        tables.write_touchstone(path, frequency, s, impedances, f"{title} {state}")
        paths.append(path)
    return paths
