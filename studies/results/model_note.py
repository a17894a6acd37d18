"""The line beside every verdict that says what the model leaves out of the real part."""

from ...objectives.parsing.field_types import numeric_fields
from ...objectives.problem import Problem

_NO_STATEMENT = "The verdict is true of this device's model, and wavefit does not know what that leaves out."


def model_note(problem: Problem) -> str:
    """The device's own omissions, followed by the effects of temperature that the study does not cover."""
    device, temperature = problem.family.device, problem.scopes[0].temperature
    if not (omissions := device.omissions()):
        return _NO_STATEMENT
    if temperature is None:
        omissions.append("temperature")
    else:
        drifting = temperature.drifting_fields(device)
        if temperature.expansion_of(device) is None:
            omissions.append("thermal expansion")
        dielectrics = {p for p in numeric_fields(device) if p.endswith("eps_r") and device.at(p) != 1}
        if dielectrics - drifting.keys():
            omissions.append("the drift of eps_r with temperature")
    return f"The model leaves out: {'; '.join(omissions)}."
