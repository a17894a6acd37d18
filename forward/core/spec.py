"""Immutable descriptions, and the number types that tell study files which unit a field takes."""

import re
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from annotated_types import Ge, Gt, Le
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, model_validator

from .errors import DeviceError

if TYPE_CHECKING:
    from .tables import Table

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Array = NDArray[Any]

MAX_PARTS = 1000


@dataclass(frozen=True)
class Unit:
    """Marks a float field with its SI unit: "m", "Hz", "W/(m*K)", "dB", or "" for a pure number."""

    symbol: str

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return {**handler(schema), "x-unit": self.symbol}


Number = Annotated[float, Unit("")]
Position = Annotated[float, Unit("m")]
Length = Annotated[float, Unit("m"), Ge(0)]
PositiveLength = Annotated[float, Unit("m"), Gt(0)]
Frequency = Annotated[float, Unit("Hz"), Gt(0)]
Conductivity = Annotated[float, Unit("S/m"), Gt(0)]
Impedance = Annotated[float, Unit("ohm"), Gt(0)]
Permittivity = Annotated[float, Unit(""), Gt(0)]
LossTangent = Annotated[float, Unit(""), Ge(0)]
Accuracy = Annotated[float, Unit(""), Gt(0), Le(0.1)]


def shorthand(*implied: str, **forms: str) -> ConfigDict:
    """For the schema: the fields that a study file may leave `implied`, and a further form of others."""
    return ConfigDict(json_schema_extra={"x-implied": list(implied), "x-forms": dict(forms)})


def complex_refusal(name: str) -> str:
    """The fault and the remedy, where the field or argument `name` was given a complex number."""
    if name.rpartition(".")[2] == "eps_r":
        return "eps_r is real; for ε′ − jε″, give eps_r = ε′ and tan_delta = ε″/ε′"
    return f"{name} cannot be complex; give a real number"


def real(value: Any, name: str) -> Any:
    """The value, or a container of them, with no complex type. NumPy would drop the imaginary part."""
    if type(value) is float:
        return value
    if isinstance(value, dict):
        return {key: real(item, f"{name}.{key}".lstrip(".")) for key, item in value.items()}
    if type(value) in (tuple, list):
        return value if set(map(type, value)) <= {float} else type(value)(real(v, name) for v in value)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return real(value.tolist(), name)
    if isinstance(value, complex | np.generic | np.ndarray) and np.iscomplexobj(value):
        if np.any(np.imag(value)):
            raise DeviceError(complex_refusal(name), name)
        return np.real(value)
    return value


def real_array(values: ArrayLike, name: str) -> Floats:
    return np.asarray(real(np.asarray(values), name), dtype=float)


class Spec(BaseModel):
    """A frozen, validated description in SI units.

    Every float field carries a `Unit`, and its bounds as `Ge`, `Gt`, `Le` or `Lt` annotations; a search
    keeps inside them. Sequences are tuples. Members of a union of specs differ in a `Literal` field
    named `type`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _is_real(cls, fields: Any) -> Any:
        """A field of a subclass's own that is declared complex stays so."""
        if not isinstance(fields, dict):
            return fields
        return {
            name: value if name in _complex_fields(cls) else real(value, name)
            for name, value in fields.items()
        }

    @classmethod
    def expand(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Rewrite shorthand in a study file's mapping before its units are read."""
        return fields

    @classmethod
    def split(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Part a value that stands for several fields. Unlike `expand`, this reaches the stored study."""
        return fields

    def at(self, path: str) -> Any:
        """The value at a dotted path such as `layers.0.thickness`."""
        node: Any = self
        for key in path.split("."):
            if isinstance(node, tuple):
                node = node[int(key)]
            else:
                node = node[key] if isinstance(node, dict) else getattr(node, key)
        return node

    def is_number(self, path: str) -> bool:
        try:
            return "-" not in path and isinstance(self.at(path), float | int)
        except (AttributeError, IndexError, ValueError):
            return False

    def tabulated(self) -> list[tuple[str, "Table"]]:
        """The data that it interpolates in frequency, each with its dotted path."""
        parts = dict(vars(self))
        for name, value in vars(self).items():
            if isinstance(value, tuple) and value and isinstance(value[0], Spec):
                parts |= {f"{name}.{index}": item for index, item in enumerate(value)}
        return [
            (f"{name}.{path}".rstrip("."), table)
            for name, part in parts.items()
            if isinstance(part, Spec)
            for path, table in part.tabulated()
        ]

    def curved(self, sideways: bool = False) -> Self:
        """A copy that reads those data along curves; see `Table.curved`."""
        return self.replaced({path: table.curved(sideways) for path, table in self.tabulated()})

    def replaced(self, values: dict[str, Any]) -> Self:
        """A copy with new values at dotted paths. The values are not validated, but must be real."""
        return _replaced(self, real(values, ""))


@cache
def _complex_fields(spec: type[Spec]) -> frozenset[str]:
    free = re.compile(r"complex|\bAny\b|ndarray")
    return frozenset(name for name, field in spec.model_fields.items() if free.search(str(field.annotation)))


def _replaced(node: Any, values: dict[str, Any]) -> Any:
    if "" in values:
        return values[""]
    below: dict[str, dict[str, Any]] = {}
    for path, value in values.items():
        key, _, rest = path.partition(".")
        below.setdefault(key, {})[rest] = value
    if isinstance(node, tuple):
        return tuple(_replaced(v, below[str(i)]) if str(i) in below else v for i, v in enumerate(node))
    if isinstance(node, dict):
        return node | {key: _replaced(node[key], rest) for key, rest in below.items()}
    return node.model_copy(update={key: _replaced(getattr(node, key), rest) for key, rest in below.items()})
