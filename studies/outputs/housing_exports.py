"""The exports `housing` and `air`: their solids, their STEP files and the table of pins."""

import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from ...forward.core.device import Device
from ...forward.core.errors import DeviceError
from ...forward.drawing.views import Drawing
from ...forward.housing.parts import Layout
from ...forward.housing.settings import Housing
from ..store import storage
from .drafting.number_format import Conventions
from .text_exports import write_csv

if TYPE_CHECKING:
    from build123d import Solid

SOLID_FORMATS = ("housing", "air")
HOUSING_FILES = ("housing.step", "air.step", "pins.csv")


def cad_fault(module: str) -> str | None:
    """The reason why `module`, which is OCP or build123d, cannot be used in this process, if there is one."""
    if find_spec(module) is None:
        return "it needs build123d; install wavefit with its `step` extra"
    # If Netgen's own OpenCascade was loaded before ours, writing STEP aborts the process.
    if [name for name in list(sys.modules) if name in ("netgen", "OCP")][:1] == ["netgen"]:
        return "NGSolve is loaded, and its OpenCascade would crash ours; export from another process"
    return None


def solids_of(
    name: str, device: Device | None, housing: Housing | None, depth: float | None, warnings: list[str]
) -> "dict[str, Solid]":
    """The solids of the export `name`, in mm. Raises DeviceError, with the reason, if the design has none."""
    layout = _layout(device, housing)
    if name == "housing" and not layout:
        raise DeviceError("the study has no `housing`; add one, such as housing: {flange: UBR100}")
    drawing = layout.inside if layout else device.drawing() if device else None
    if not (drawing and drawing.interior):
        raise DeviceError("only a waveguide or a coaxial line with closed walls has a space inside")
    # The height of a guide is part of the design, so it is never overridden.
    if not (depth := drawing.depth or depth or 0.0) and drawing.form != "turned":
        raise DeviceError("the model does not fix the line's length; give one with --depth")
    if fault := cad_fault("build123d"):
        raise DeviceError(fault)
    from .solids import air_of, housing_of

    if name == "housing" and layout:
        solids = housing_of(layout)
    else:
        solids = {"air": air_of(drawing, depth)}
        warnings += [warning for warning in _air_warnings(drawing) if warning not in warnings]
    for label, solid in solids.items():
        solid.label = label
    return solids


def _layout(device: Device | None, housing: Housing | None) -> Layout | None:
    if device is None or housing is None:
        return None
    from ...forward.housing.layout import lay_out

    return lay_out(device, housing)


def _air_warnings(drawing: Drawing) -> list[str]:
    from .solids import SLIT, slits
    from .step import foils

    warnings = []
    if plates := slits(drawing):
        warnings.append(f"the air has a slit, {SLIT:g} of the guide's width, for each foil of no thickness")
    has_sheets = len(foils(drawing)) > len(plates)
    if has_sheets or any(shape.substance not in ("metal", "air") for shape in drawing.shapes):
        warnings.append(
            "the air includes the space of the parts that are not metal; "
            "the export `step` has those, in the same coordinates"
        )
    return warnings


def write_solids(
    name: str,
    device: Device | None,
    conventions: Conventions,
    to: Path,
    depth: float | None,
    warnings: list[str],
) -> list[Path] | str:
    """Write the export `name` into the folder `to`. Return its files, or the reason why there are none."""
    try:
        solids = solids_of(name, device, conventions.housing, depth, warnings)
    except DeviceError as error:
        return str(error)
    from .step import write_bodies

    paths = [to / f"{name}.step"]
    with storage.atomic_write(paths[0]) as temporary:
        write_bodies([(label, solid.wrapped) for label, solid in solids.items()], temporary)
    if name == "housing" and (layout := _layout(device, conventions.housing)) and layout.pins:
        paths.append(to / "pins.csv")
        _write_pins(layout, conventions, paths[-1])
    return paths


def remove_housing_files(folder: Path) -> None:
    """If a resumed run cannot write its housing, that of its earlier design must not stand in for it."""
    for name in HOUSING_FILES:
        # A file that is open in another program is reported when it is written.
        with suppress(PermissionError):
            storage.remove(folder / name)


def _write_pins(layout: Layout, conventions: Conventions, path: Path) -> None:
    """One row for each pin, in the study's unit of length."""
    titles = ("diameter", "length", "from port 1", "from side wall")
    rows: list[tuple[str | float, ...]] = [("pin", *(f"{title} ({conventions.unit})" for title in titles))]
    for pin in layout.pins:
        sizes = pin.diameter, pin.length, pin.x - layout.channel.low[0], pin.y
        rows.append((pin.number, *(round(size * conventions.scale, 9) for size in sizes)))
    write_csv(path, rows)
