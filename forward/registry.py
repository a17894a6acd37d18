"""Finds the `Device` class for a study file's `kind`: built in, registered, or from an entry point."""

from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import TypeVar

from .core.device import Device

ENTRY_POINT_GROUP = "wavefit.devices"

# Each class is imported on first use, so that a study loads only its own solver.
BUILT_IN = {
    "layer_stack": ".layers:LayerStack",
    "stepped_line": ".stepped:SteppedLine",
    "shielded_line": ".shielded:ShieldedLine",
    "coaxial_line": ".coaxial:CoaxialLine",
    "microstrip_line": ".microstrip:MicrostripLine",
    "monoblock_filter": ".monoblock:MonoblockFilter",
    "waveguide_obstacles": ".obstacles:WaveguideObstacles",
    "ferrite_filter": ".ferrite:FerriteFilter",
    "coupling_matrix": ".coupled:CouplingMatrix",
}

_registered: dict[str, type[Device]] = {}

T = TypeVar("T", bound=Device)


def register_device(cls: type[T]) -> type[T]:
    """Make a Device subclass available to study files, under the default of its `kind` field."""
    kind = cls.model_fields["kind"].default
    if not isinstance(kind, str):
        raise TypeError(f'{cls.__name__} needs a field such as `kind: Literal["my_kind"] = "my_kind"`')
    if kind in BUILT_IN:
        raise ValueError(f"the kind {kind!r} is built in; choose another name")
    _registered[kind] = cls
    return cls


def device_kinds() -> list[str]:
    installed = [point.name for point in entry_points(group=ENTRY_POINT_GROUP)]
    return list(dict.fromkeys([*BUILT_IN, *_registered, *installed]))


def device_class(kind: str) -> type[Device] | None:
    if kind in BUILT_IN:
        return resolve_name(f"{__package__}{BUILT_IN[kind]}")
    if kind not in _registered:
        for point in entry_points(group=ENTRY_POINT_GROUP, name=kind):
            _registered[kind] = point.load()
    return _registered.get(kind)
