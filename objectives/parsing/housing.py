"""Reads a study's `housing`, refuses one that no design can have, and warns of a design's own.

The layout is imported only when it is needed, because it loads the solver of `waveguide_obstacles`.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ...forward.core.errors import DeviceError
from ...forward.core.spec import Floats
from ...forward.housing.settings import Housing
from ..errors import errors_at
from .family import Family
from .template import read_fixed

_WHERE = ("housing",)


def read_housing(document: Mapping[str, Any]) -> Housing | None:
    """The study's housing, or None if it asks for none. An empty `housing` takes every default."""
    if "housing" not in document:
        return None
    section = document["housing"]
    return read_fixed(Housing, {} if section is None else section, _WHERE)


def check_housing(housing: Housing | None, family: Family) -> None:
    """Raise StudyError for a housing that does not suit the guide, or that no design of a search can have.

    A fault of only some designs, such as too little length for the screws, is left to `housing_warnings`.
    So is that of a fixed design, since a run's design.yaml must load whatever design the search has found.
    """
    if housing is None:
        return
    from ...forward.housing.layout import lay_out, section_of

    samples = [next(iter(devices.values())) for devices in family.sample_designs()]
    with errors_at(_WHERE):
        for device in samples:
            section_of(device, housing)
        if not family.space.size:
            return
        for device in samples[1:]:
            with suppress(DeviceError):
                lay_out(device, housing)
                return
        lay_out(samples[0], housing)


def housing_warnings(housing: Housing | None, family: Family, point: Floats) -> list[str]:
    """What the workshop must know about the housing of the design at `point`, or why it has none."""
    if housing is None:
        return []
    from ...forward.housing.cautions import cautions

    try:
        return cautions(next(iter(family.drawn_devices(point).values())), housing)
    except DeviceError as error:
        return [f"this design has no housing: {error}"]
