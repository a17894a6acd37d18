"""Finds the `Device` class for a study file's `kind`: built in, registered, or from an entry point."""

from importlib.metadata import EntryPoint, entry_points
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
# Why an installed kind could not be loaded. It then counts as unknown, so that other kinds still work.
LOAD_FAILURES: dict[str, str] = {}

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


def _load(point: EntryPoint) -> None:
    """Register the class that an installed package names. Importing it also registers any synthesis."""
    try:
        cls = point.load()
        if not (isinstance(cls, type) and issubclass(cls, Device)):
            raise TypeError("it is no subclass of Device")
        _registered[point.name] = cls
    except Exception as error:
        LOAD_FAILURES[point.name] = (
            f"the entry point `{point.name} = {point.value}` cannot be loaded ({type(error).__name__}: "
            f"{error}); mend the package that has it"
        )


def device_class(kind: str) -> type[Device] | None:
    if kind in BUILT_IN:
        return resolve_name(f"{__package__}{BUILT_IN[kind]}")
    if kind not in _registered and kind not in LOAD_FAILURES:
        for point in entry_points(group=ENTRY_POINT_GROUP, name=kind):
            _load(point)
    return _registered.get(kind)
