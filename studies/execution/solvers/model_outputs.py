"""Converts what the user's own model returns into arrays by name, with one array for each entry of S."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....forward.core.errors import SolverError
from ....forward.core.spec import Array, Floats, real
from ....forward.network.ports import port_pair, s_name, standard_name
from ....forward.network.reference import Reference
from ....objectives.errors import short_repr
from ....objectives.goals.measures import FORMS, wave_measure
from .solve_cache import Gradients, Outputs

# The outputs that may hold a whole S matrix. What a model returns without a name is called `value`.
_MATRIX_NAMES = ("s", "value")
# An error message lists at most this many of a model's outputs.
_MAX_LISTED = 12


def as_outputs(returned: Any) -> Outputs:
    """Convert what a model returned: a mapping, a scikit-rf Network, an S matrix or a bare number."""
    if hasattr(returned, "s") and hasattr(returned, "f"):
        ohms = np.asarray(getattr(returned, "z0", 0), dtype=complex)
        is_known = ohms.shape == returned.s.shape[:2] and np.isfinite(ohms).all() and ohms.all()
        reference = Reference(ohms, waves=getattr(returned, "s_def", "power")) if is_known else None
        return network_outputs(returned.f, returned.s, reference)
    outputs = named_arrays(returned)
    if "frequency" in outputs:
        outputs["frequency"] = real(outputs["frequency"], "the model's frequency")
    if "z0" in outputs and "s" in outputs and is_matrix("s", outputs["s"]):
        outputs |= _reference(outputs.pop("z0"), outputs["s"]).as_outputs()
    # The model's own names stay, since a goal may use them.
    for name, array in list(outputs.items()):
        outputs = _waves_in(name, array) | outputs
    return outputs


def as_gradients(derivatives: Mapping[str, Any]) -> Gradients:
    """Convert {measure: {input: derivative}}. The derivative of an S matrix gives that of each entry."""
    gradients = {name: named_arrays(by_input) for name, by_input in derivatives.items()}
    for name, by_input in list(gradients.items()):
        for input_name, array in by_input.items():
            for wave, derivative in _waves_in(name, array).items():
                gradients.setdefault(wave, {}).setdefault(input_name, derivative)
    return gradients


def named_arrays(returned: Any) -> Outputs:
    """The numeric entries of a mapping. Anything else that is numeric gets the name `value`."""
    named = returned if isinstance(returned, Mapping) else {"value": returned}
    arrays = {str(name): _as_array(value) for name, value in named.items()}
    outputs = {name: array for name, array in arrays.items() if array is not None}
    if not outputs:
        raise SolverError(
            f"the model returned {short_repr(returned)}; return numbers, or a mapping of names to them"
        )
    return outputs


def _as_array(value: Any) -> Array | None:
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    return (
        array.astype(complex if array.dtype.kind == "c" else float) if array.dtype.kind in "biufc" else None
    )


def is_matrix(name: str, array: Array) -> bool:
    """Whether an output is an S matrix, as (frequency, port, port)."""
    return name in _MATRIX_NAMES and array.ndim == 3 and array.shape[1] == array.shape[2]


def _waves_in(name: str, array: Array) -> Outputs:
    """The S parameters in one output, by their standard names: all of a matrix, or `s31` for `S31`."""
    if is_matrix(name, array):
        return _entries(array)
    if array.ndim == 1 and port_pair(name.lower()):
        return {standard_name(name.lower()): array}
    return {}


def _entries(s: Array) -> Outputs:
    """Name the entries of an S matrix. One that is NaN throughout, unlike the others, was not solved."""
    is_unsolved = np.asarray(np.isnan(s).all(axis=0))
    return {
        s_name(row + 1, column + 1): s[:, row, column]
        for row, column in np.ndindex(is_unsolved.shape)
        if is_unsolved.all() or not is_unsolved[row, column]
    }


def _reference(z0: Array, s: Array) -> Reference:
    """The reference impedances that a mapping gives beside its matrix, read as scikit-rf reads its `z0`."""
    points, ports = s.shape[:2]
    if z0.shape not in ((), (ports,), (points, ports)) or not (np.isfinite(z0) & (z0.real > 0)).all():
        raise SolverError(
            f"the model returned z0 = {short_repr(z0.tolist())} for {ports} ports; return positive ohms: "
            "one value, one for each port, or an array of (frequency, port)"
        )
    return Reference(np.broadcast_to(z0, (points, ports)).astype(complex), waves="power")


def network_outputs(frequency: Floats, s: Array, reference: Reference | None) -> Outputs:
    """Name the entries of an S matrix of shape (frequency, port, port), and add its port references."""
    return {"frequency": np.asarray(frequency)} | _entries(s) | (reference.as_outputs() if reference else {})


def magnitudes_in(outputs: Outputs) -> Outputs:
    """|S| for each S parameter that the model gives only in a form like `vswr` or `s31_db`."""
    magnitudes: Outputs = {}
    for name, values in outputs.items():
        # N ports have N² waves, which need no second look.
        measure = None if port_pair(name) else wave_measure(name)
        if (
            measure
            and measure.form in FORMS
            and measure.form != "magnitude"
            and measure.source not in outputs
        ):
            with np.errstate(all="ignore"):
                magnitudes.setdefault(measure.source, FORMS[measure.form].inverse(values))
    return magnitudes


def missing_output(name: str, outputs: Outputs) -> SolverError:
    """The error for a measure that the model did not return."""
    names = [repr(each) for each in outputs if not Reference.is_output(each)]
    listed = ", ".join(names[:_MAX_LISTED])
    if len(names) > _MAX_LISTED:
        listed += f" and {len(names) - _MAX_LISTED} more"
    message, pair = f"the model returned no {name!r}, only {listed}", port_pair(name)
    for key in outputs.keys() & _MATRIX_NAMES:
        if pair and outputs[key].ndim > 1 and not is_matrix(key, outputs[key]):
            message += f"; give an S matrix the shape (frequency, port, port), not {outputs[key].shape}"
    if re.fullmatch(r"s\d{3,}", name.lower()):
        message += "; write ports above 9 with an underscore, as in s1_12"
    return SolverError(message)
