"""The load that terminates a guide or a line, and its reflection coefficient."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from annotated_types import Ge
from pydantic import model_validator

from ..core.arguments import Accepts, default
from ..core.batch import Batch
from ..core.errors import DeviceError
from ..core.spec import Array, Floats, LossTangent, Number, Permittivity, Spec, Unit, shorthand
from ..core.tables import Table

_DIGITS = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_COMPLEX = re.compile(
    rf"\(?(?:(?P<real>[+-]?{_DIGITS})(?=[+-]))?(?P<sign>[+-])?"
    rf"(?:(?P<post>{_DIGITS})\*?[ij]|(?<=[+-])[ij]\*?(?P<pre>{_DIGITS}))\)?"
)


class Load(Spec):
    """A termination, given in exactly one of three ways.

    - An `impedance`, which may be complex, or is real with j·`reactance` added.
    - A dielectric half-space of `eps_r` and `tan_delta`.
    - A `table` of reflection coefficients against frequency.

    Impedances and reflections are normalised to the empty guide's mode. For a load that is in a file, give a
    DataFile in place of a Load.
    """

    impedance: Accepts[Annotated[float, Unit(""), Ge(0)] | None, complex] = default(None)
    reactance: Number = 0.0
    eps_r: Permittivity | None = None
    tan_delta: LossTangent = 0.0
    table: Table | None = None

    model_config = shorthand(impedance="Complex")

    @classmethod
    def split(cls, fields: dict[str, Any]) -> dict[str, Any]:
        parts = _complex_parts(fields.get("impedance"))
        if parts is None:
            return fields
        if "reactance" in fields:
            raise DeviceError("the impedance is complex already; remove reactance", "reactance")
        return fields | {"impedance": parts[0], "reactance": parts[1]}

    @model_validator(mode="before")
    @classmethod
    def _split_complex(cls, fields: Any) -> Any:
        return cls.split(fields) if isinstance(fields, dict) else fields

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        if sum(value is not None for value in (self.impedance, self.eps_r, self.table)) != 1:
            raise DeviceError("give exactly one of impedance, eps_r, touchstone, csv or table; or `short`")
        if self.reactance and self.impedance is None:
            raise DeviceError("reactance belongs with impedance; remove it", "reactance")
        if self.tan_delta and self.eps_r is None:
            raise DeviceError("tan_delta belongs with eps_r; remove it", "tan_delta")
        return self


def _complex_parts(value: Any) -> tuple[Any, Any] | None:
    """Real and imaginary parts of 0.5+0.2j, "0.5 + j0.2", [0.5, 0.2] or {re: 0.5, im: 0.2}."""
    if isinstance(value, list | tuple) and len(value) == 2:
        return value[0], value[1]
    if isinstance(value, Mapping) and set(value) == {"re", "im"}:
        return value["re"], value["im"]
    if isinstance(value, str):
        text = "".join(value.lower().split()).replace("−", "-").replace(",", ".")
        if match := _COMPLEX.fullmatch(text):
            return float(match["real"] or 0), float((match["sign"] or "") + (match["pre"] or match["post"]))
    is_complex = isinstance(value, complex | np.complexfloating)
    return (float(value.real), float(value.imag)) if is_complex else None


def table_of(load: Load | Literal["short"] | None) -> Table | None:
    """The table of a device's `load` field, if the load is tabulated."""
    return load.table if isinstance(load, Load) else None


def reflection_of(impedance: Array) -> Array:
    """Γ = (z − 1)/(z + 1) of a normalised impedance."""
    return (impedance - 1) / (impedance + 1)


def load_reflection(batch: Batch[Any], frequency: Floats) -> Array:
    """The reflection Γ of the device's `load`, which must be a table or an impedance.

    The result broadcasts to (designs, frequencies).
    """
    if (table := batch.device.load.table) is not None:
        return table(frequency)[None]
    return reflection_of(batch.column("load.impedance") + 1j * batch.column("load.reactance"))[:, None]


def load_reflection_derivative(reflection: Array, path: str) -> Array:
    """The derivative of `load_reflection` with respect to the field at `path`, from ∂Γ/∂z = (1 − Γ)²/2."""
    return {"load.impedance": 0.5, "load.reactance": 0.5j}.get(path, 0.0) * (1 - reflection) ** 2
