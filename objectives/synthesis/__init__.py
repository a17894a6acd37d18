"""Goals in; a structure, variables and starts out. One module for each device that has a theory."""

from ..language.template import device_type
from .stepped import SteppedSynthesis
from .synthesis import Document, Synthesis

_BY_KIND: dict[str, Synthesis] = {"stepped_line": SteppedSynthesis()}


def synthesis_for(document: Document) -> Synthesis:
    return _BY_KIND.get(
        device_type(document["device"], ("device",)).model_fields["kind"].default, Synthesis()
    )
