"""The entry `circuit` of result.json, for a device that is a circuit rather than a shape."""

from typing import Any

from ...forward.core.spec import Floats
from ...objectives.problem import Problem


def circuit_entries(problem: Problem, point: Floats | None) -> dict[str, Any]:
    """The circuit of a design in its first state, or no entry if there is no design or no circuit."""
    if point is None:
        return {}
    circuit = next(iter(problem.family.devices(point).values())).circuit()
    return {"circuit": circuit.model_dump(mode="json")} if circuit else {}
