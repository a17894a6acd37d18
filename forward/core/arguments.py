"""Annotations that tell a type checker what a Spec's constructor takes, where that is more than it stores.

A checker derives the constructor from the fields. It would therefore refuse `guide="WR-90"`, which a
validator turns into a Guide, and a list, which becomes a tuple. If a field's type is a descriptor, however,
the constructor takes what `__set__` takes, and the attribute is what `__get__` returns. `Accepts` is such a
descriptor to a checker, and is only the stored type at run time.
"""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Generic, Literal, TypeAlias, TypedDict, TypeVar

from pydantic import Field, GetPydanticSchema
from pydantic.json_schema import SkipJsonSchema

Stored = TypeVar("Stored")
Other = TypeVar("Other")

if TYPE_CHECKING:

    class Accepts(Generic[Stored, Other]):
        """A field that holds the first type, and for which the constructor also takes the second."""

        def __get__(self, instance: object, owner: object = None) -> Stored: ...
        def __set__(self, instance: object, value: Stored | Other) -> None: ...

    ForStudy: TypeAlias = Accepts[Stored | None, None]

else:

    class Accepts:
        def __class_getitem__(cls, types):
            return types[0]

    class ForStudy:
        """A field among the class's `study_keys`. It is kept as it was given, for a study to read."""

        def __class_getitem__(cls, stored):
            unchecked = GetPydanticSchema(lambda _, handler: handler(Any))
            return Annotated[stored | None, unchecked, SkipJsonSchema(), Field(exclude=True, repr=False)]


# A part's fields as a mapping, whose keys only the constructor checks.
Fields: TypeAlias = Mapping[str, Any]
# A tuple of parts, for which any sequence will do.
Parts: TypeAlias = Accepts[tuple[Stored, ...], Sequence[Stored | Fields]]

# The default of a required field that a name, a material or `synthesize` can supply. To pydantic, `...` is
# no default, whereas a checker lets the argument be left out.
IMPLIED: Any = ...


def default(value: object) -> Any:
    """The default of an `Accepts` field, which a checker would otherwise require to be a descriptor."""
    return value


class DataFile(TypedDict, total=False):
    """A file of measured or simulated data: a `load`, the target of a `Match`, or a layer's `material`.

    The file is read when the Study is made. Give one of `touchstone` and `csv`; a material takes `csv`.

    touchstone, csv: the path, from the working folder.
    port, ports: the ports of the file that become the device's ports 1, 2 and so on.
    reference: an impedance in ohms, or as text, that replaces the one that the file states. "device" takes
        the data as already normalised to the device's ports.
    unit, format: the unit of frequency, such as "GHz", and the number format, if a table's header lacks them.
    """

    touchstone: str | os.PathLike[str]
    csv: str | os.PathLike[str]
    port: int
    ports: Sequence[int]
    reference: float | str
    unit: str
    format: Literal["ri", "ma", "db"]
