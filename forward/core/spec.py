"""`Spec`, the base of every immutable description, and the number types that give its fields their units.

The study-file reader, the schema and the search take each field's unit and bounds from these annotations.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from annotated_types import Ge, Gt, Le
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from .construction import refusal
from .errors import DeviceError, MissingFieldError
from .outline import make_outline, study_reason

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
    """Declare the shorthand that a study file may use for a class, so that the JSON schema accepts it.

    `implied` names required fields that may be left out. `forms` maps a key to the name of a further schema
    type that the key accepts.
    """
    return ConfigDict(json_schema_extra={"x-implied": list(implied), "x-forms": dict(forms)})


def complex_error_message(name: str) -> str:
    """The error message for a complex number given to the field or argument `name`."""
    if name.rpartition(".")[2] == "eps_r":
        return "eps_r is real; for ε′ − jε″, give eps_r = ε′ and tan_delta = ε″/ε′"
    return f"{name} cannot be complex; give a real number"


def real(value: Any, name: str) -> Any:
    """Return a value, or a container of values, with complex types converted to real ones.

    Raises DeviceError, naming `name`, if an imaginary part is not zero. NumPy would drop it silently.
    """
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
            raise DeviceError(complex_error_message(name), name)
        return np.real(value)
    return value


def real_array(values: ArrayLike, name: str) -> Floats:
    """Convert to a float array, and refuse any imaginary part as `real` does."""
    return np.asarray(real(np.asarray(values), name), dtype=float)


class Spec(BaseModel):
    """An immutable, validated description in SI units.

    A subclass follows three rules, on which study files and searches rely:

    - Every float field is annotated with a `Unit`, and with any bounds as `Ge`, `Gt`, `Le` or `Lt`. A search
      stays inside those bounds.
    - Sequences are tuples.
    - If a field can hold one of several specs, each of them has a `Literal` field named `type`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    study_keys: ClassVar[tuple[str, ...]] = ()
    """The fields that instruct a study and do not describe the part, such as `synthesize`."""

    # A type checker must not see this, or it would stop deriving the constructor from the fields.
    if not TYPE_CHECKING:

        def __init__(self, /, **fields):
            try:
                if study_reason(type(self), fields):
                    make_outline(self, fields)
                else:
                    super().__init__(**fields)
            except ValidationError as failure:
                raise refusal(type(self), fields, failure) from None

        # With this mark, `model_validate` does not go through the constructor.
        __init__.__pydantic_base_init__ = True

        def __getattr__(self, name):
            if name in type(self).model_fields and (reason := study_reason(type(self), vars(self))):
                raise MissingFieldError(
                    f"this {type(self).__name__} has no {name} yet, since only a study can read {reason}; "
                    "pass it to Study, and use the result's `device`",
                    name,
                )
            return super().__getattr__(name)

    @model_validator(mode="before")
    @classmethod
    def _check_real(cls, fields: Any) -> Any:
        """Refuse complex numbers, except in fields whose annotation allows them."""
        if not isinstance(fields, dict):
            return fields
        return {
            name: value if name in _complex_fields(cls) else real(value, name)
            for name, value in fields.items()
        }

    @classmethod
    def expand(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Rewrite shorthand in a study file's mapping, before its units and variables are read.

        The result is used only to build the device. The stored study keeps the shorthand.
        """
        return fields

    @classmethod
    def split(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """Split a value that stands for several fields, such as a complex impedance, into those fields.

        Unlike that of `expand`, the result is written into the stored study, so that each field can be a
        variable.
        """
        return fields

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        yield from super().__repr_args__()
        yield from ((key, value) for key in self.study_keys if (value := getattr(self, key)) is not None)

    def implied_parts(self, field: str) -> int:
        """How many parts this description computes for a list that was left out. A study may vary them."""
        return 0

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
        """Whether the dotted path exists and holds a number. Negative indices do not count."""
        try:
            return "-" not in path and isinstance(self.at(path), float | int)
        except (AttributeError, IndexError, ValueError):
            return False

    def listed_numbers(self) -> list[str]:
        """The paths of pure numbers within lists that can scatter or drift. Other such lists are data."""
        return []

    def tabulated(self) -> list[tuple[str, "Table"]]:
        """Every table over frequency within this description, with its dotted path."""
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
        """A copy in which every table is interpolated by parabolas; see `Table.curved`."""
        return self.replaced({path: table.curved(sideways) for path, table in self.tabulated()})

    def replaced(self, values: dict[str, Any]) -> Self:
        """A copy with new values at dotted paths. The values are not validated, but must be real."""
        return _replace_paths(self, real(values, ""))


@cache
def _complex_fields(spec: type[Spec]) -> frozenset[str]:
    """The fields whose annotation allows complex values."""
    fields = spec.model_fields.items()
    return frozenset(name for name, f in fields if re.search(r"complex|\bAny\b|ndarray", str(f.annotation)))


def _replace_paths(node: Any, values: dict[str, Any]) -> Any:
    """A copy of a spec, tuple or dict with new values at dotted paths. The empty path is the node itself."""
    if "" in values:
        return values[""]
    by_child: dict[str, dict[str, Any]] = {}
    for path, value in values.items():
        key, _, rest = path.partition(".")
        by_child.setdefault(key, {})[rest] = value
    if isinstance(node, tuple):
        return tuple(
            _replace_paths(v, by_child[str(i)]) if str(i) in by_child else v for i, v in enumerate(node)
        )
    if isinstance(node, dict):
        return node | {key: _replace_paths(node[key], rest) for key, rest in by_child.items()}
    return node.model_copy(
        update={key: _replace_paths(getattr(node, key), rest) for key, rest in by_child.items()}
    )
