"""The seam through which a device's own theory reaches a search."""

from collections.abc import Iterator, Mapping
from typing import Any

Document = Mapping[str, Any]


class Synthesis:
    """Serves one kind of device. This one offers nothing."""

    def structures(self, document: Document) -> Iterator[Document]:
        """The study written out with its parts listed and their starts, simplest first."""
        yield document
