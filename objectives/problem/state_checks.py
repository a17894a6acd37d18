"""Checks that a study's states and temperatures describe one part that can be made."""

from collections.abc import Sequence

from ..parsing.family import Family
from ..parsing.field_types import numeric_fields
from ..parsing.scope import Scope

_NAMED_LENGTHS = 3


def check_states(family: Family, scopes: Sequence[Scope]) -> list[str]:
    """Raise StudyError if `temperature` does not fit the device, and return the warnings."""
    if len(scopes) == 1 and scopes[0].temperature is None:
        return []
    samples = [list(family.drawn_devices(point).values()) for point in family.valid_points]
    warnings = []
    for scope in scopes:
        if scope.temperature:
            warnings += scope.temperature.check([device for devices in samples for device in devices])
    differing = [
        path
        for first, *others in samples
        for path, kind in numeric_fields(first).items()
        if kind.unit == "m"
        and any(other.is_number(path) and other.at(path) != first.at(path) for other in others)
    ]
    if paths := list(dict.fromkeys(differing)):
        named = ", ".join(paths[:_NAMED_LENGTHS]) + (" and others" if len(paths) > _NAMED_LENGTHS else "")
        warnings.append(
            f"the states differ in {named}, so the drawing shows only the state {scopes[0].listed_state}; "
            "if they stand for thermal expansion, use `temperature`, which scales every length"
        )
    return list(dict.fromkeys(warnings))
