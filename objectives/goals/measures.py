"""The measures that a goal can name, and how each is taken from a solver's output.

A device offers its own measures, such as complex S parameters or a Q. Return loss, insertion loss, VSWR,
values in dB, phases and group delays are derived from its S parameters, between any two of its ports.
"""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...forward.core.device import Device, Measure
from ...forward.core.spec import Array
from ...forward.network.ports import port_count, port_pair, s_parameters, standard_name
from ..errors import OWN_SOLVER, StudyError, Where, short_repr, suggestion
from ..parsing.expressions import Expression, wrap_angle
from ..parsing.units import ANGLE, Dimension, dimension_of
from ..solver_traits import traits_of

# Values, and their Jacobian if derivatives were asked for.
Samples = tuple[Array, Array | None]

# Added to a denominator, or inside a logarithm, so that an exact 0 gives a finite result.
TINY = 1e-150
# Decibels per neper.
_DB_PER_NEPER = 20 / np.log(10)
# The error in |S| that floating-point rounding alone can cause.
_ROUNDING = 1e-12
# In dB, a wave of exactly 0 counts as this, which is the rounding error of a wave of 1. That is 320 dB down.
_ZERO_WAVE = 1e-16


def _nonzero(magnitude: Any) -> Any:
    return magnitude + np.where(magnitude == 0, _ZERO_WAVE, TINY)


@dataclass(frozen=True)
class MagnitudeForm:
    """A measure that is a monotonic function of the magnitude m = |S|, such as a loss in dB or the VSWR.

    of, derivative: the function and its derivative by m.
    inverse: gives m from the measure's value.
    rising: whether the measure grows with m.
    """

    unit: str
    of: Callable[[Any], Any]
    derivative: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    rising: bool = True


FORMS = {
    "magnitude": MagnitudeForm("", lambda m: m, np.ones_like, lambda v: v),
    "power": MagnitudeForm("", np.square, lambda m: 2 * m, lambda v: np.maximum(v, 0) ** 0.5),
    "db": MagnitudeForm(
        "dB",
        lambda m: _DB_PER_NEPER * np.log(_nonzero(m)),
        lambda m: _DB_PER_NEPER / _nonzero(m),
        lambda v: 10 ** (v / 20),
    ),
    "loss": MagnitudeForm(
        "dB",
        lambda m: -_DB_PER_NEPER * np.log(_nonzero(m)),
        lambda m: -_DB_PER_NEPER / _nonzero(m),
        lambda v: 10 ** (-v / 20),
        False,
    ),
    "vswr": MagnitudeForm(
        "",
        lambda m: (1 + m) / np.maximum(1 - m, 1e-16),
        lambda m: 2 / np.maximum(1 - m, 1e-16) ** 2,
        lambda v: (v - 1) / (abs(v) + 1),
    ),
}


# The forms that need the phase of an S parameter, and their units. `solve_measures` computes them.
PHASE_FORMS = {"phase": "rad", "delay": "s"}

# Data sheets' names for what depends on how the ports are numbered, and an example of how to write each.
_DATA_SHEET_TERMS = {
    "phase": "s21_phase", "insertion_phase": "s21_phase", "delay": "s21_delay", "isolation": "-s12_db",
    "directivity": "s31_db - s41_db", "amplitude_balance": "s21_db - s31_db",
    "phase_balance": "s21_phase - s31_phase",
}  # fmt: skip


def is_s_parameter(name: str) -> bool:
    return port_pair(name) is not None


def derived_measures(offered: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Map each measure that follows from the offered S parameters to its (S parameter, form)."""
    waves = [name for name in offered if is_s_parameter(name)]
    derived = {f"{wave}_{form}": (wave, form) for form in ("db", *PHASE_FORMS) for wave in waves}
    if "s11" in waves:
        derived |= {"return_loss": ("s11", "loss"), "vswr": ("s11", "vswr"), "group_delay": ("s11", "delay")}
    if "s21" in waves:
        derived |= {"insertion_loss": ("s21", "loss"), "group_delay": ("s21", "delay")}
    return derived


@dataclass(frozen=True)
class GoalMeasure:
    """A measure that a goal names, and how to take it from the solver's output.

    text: the measure as the user wrote it, such as "return_loss" or "coupling.0.1".
    source: the solver's output that it comes from, such as "s11". It is empty if there are `operands`.
    form: a key of FORMS or of PHASE_FORMS; "plain" for the output as it is; "arithmetic" for an `expression`
        of the `operands`; "ripple" for the variation of one operand over frequency; or "parameter" for a
        design variable or a field of the device, which needs no solve.
    index: the selected entry of a list or matrix.
    is_list: whether several entries remain after the index is applied.
    unit, over, paired_by, is_share: as in the device's `Measure`.
    label: the measure's label in reports, which is `Measure.words`.
    centre: for a phase or a difference of phases, the angle in radians within ±π of which it is taken.
    band_width: the width in Hz of the goal's narrowest band, which sets the step of a black box's delay.
    """

    text: str
    source: str
    form: str
    unit: str
    over: str
    index: tuple[int, ...] = ()
    is_list: bool = False
    paired_by: str | None = None
    is_share: bool = False
    label: str = ""
    operands: tuple["GoalMeasure", ...] = ()
    expression: Expression | None = None
    centre: float | None = None
    band_width: float | None = field(default=None, compare=False)

    @property
    def curve(self) -> "GoalMeasure":
        """The measure that has a value at each frequency: a ripple's operand, or else the measure itself."""
        return self.operands[0] if self.form == "ripple" else self

    @property
    def inputs(self) -> tuple["GoalMeasure", ...]:
        """The measures with one `source` each, from which this one follows."""
        return self.curve.operands or (self.curve,)

    @property
    def has_delay(self) -> bool:
        return any(each.form == "delay" for each in self.inputs)

    @property
    def needs_phase(self) -> bool:
        """Whether it reads the phase of an S parameter, and so depends on where the reference planes lie."""
        return any(each.form in PHASE_FORMS for each in self.inputs)

    @property
    def dimension(self) -> Dimension | None:
        if self.unit == "rad" and self.curve.form != "plain":
            return ANGLE
        expression = self.curve.expression
        return expression.dimension if expression else dimension_of(self.unit)

    @property
    def passive_range(self) -> tuple[float, float]:
        """The lowest and highest values that the measure can have for a passive part."""
        ranges = {"db": (-math.inf, 0.0), "loss": (0.0, math.inf), "vswr": (1.0, math.inf)}
        return ranges.get(
            self.form, (0.0, 1.0) if self.is_share or self.form in FORMS else (-math.inf, math.inf)
        )

    @property
    def key(self) -> str:
        """The measure's key in the values that `solve_measures` returns."""
        if self.form == "ripple":
            return self.curve.key
        if self.form == "arithmetic":
            return self.text
        if self.form == "delay" and self.text.lower() == "group_delay":
            return "group_delay"
        return f"{self.source}_{self.form}" if self.form in PHASE_FORMS else self.source

    @property
    def is_reflection(self) -> bool:
        """Whether the source is a reflection, such as S11."""
        ports = port_pair(self.source)
        return ports is not None and ports[0] == ports[1]

    def pick(self, array: Array, trailing: int = 0) -> Array:
        """Select this measure's entries from a solver's array, as (designs, frequencies or 1, entries, …).

        The last `trailing` axes, such as that of the derivatives, are kept. An entry that does not exist is
        NaN.
        """
        array = array if self.over == "frequency" else array[:, None]
        if self.centre is not None and not trailing:
            array = wrap_angle(array, self.centre)
        tail = array.shape[array.ndim - trailing :]
        for entry in self.index:
            if array.ndim - trailing < 3 or entry >= array.shape[2]:
                return np.full((*array.shape[:2], 1, *tail), np.nan)
            array = array[:, :, entry]
        entries = int(np.prod(array.shape[2 : array.ndim - trailing]))
        if entries == 0:
            return np.full((*array.shape[:2], 1, *tail), np.nan)
        return array.reshape(*array.shape[:2], entries, *tail)


def plain_measure(name: str, offered: Measure) -> GoalMeasure:
    """Describe one of the device's own measures, taken as the solver returns it."""
    return GoalMeasure(
        name,
        name,
        "plain",
        offered.unit,
        offered.over,
        paired_by=offered.paired_by,
        is_share=offered.is_share,
        label=offered.words,
    )


def _split_index(text: str) -> tuple[str, tuple[int, ...]]:
    """Split `coupling.0.1` or `coupling[0, 1]` into the name and the indices."""
    name, *suffix = re.split(r"((?:\.\d+|\[\d+(?:, ?\d+)*\])+)\Z", text)
    return name, tuple(int(number) for number in re.findall(r"\d+", "".join(suffix)))


def read_measure(raw: Any, device: Device, spectral: bool, where: Where) -> GoalMeasure:
    """Read the name of a measure, and check that the device offers it.

    `spectral` says whether the goal names frequencies. A black box declares no measures, so for a black box
    that alone decides whether the measure is a function of frequency.
    """
    if not isinstance(raw, str):
        raise StudyError(f"found {short_repr(raw)}; name a measure, such as s11", where)
    name, index = _split_index(text := raw.strip())
    offered, is_opaque = device.measures(), traits_of(device).is_opaque
    # A black box may return the S parameters of any ports.
    found = wave_measure(name, None if is_opaque else offered)
    if is_opaque and not (spectral and found):
        over = "frequency" if spectral else "device"
        return GoalMeasure(text, name, "plain", "SI", over, index, is_list=True)
    if name not in offered and name.lower() in offered:
        name = name.lower()
    if name in offered and not is_s_parameter(name) and (name != "reflectance" or "s11" not in offered):
        axes = offered[name].axes
        if len(index) > axes:
            raise StudyError(f"{name} takes {axes} indices, not {len(index)}; remove the rest", where)
        return replace(plain_measure(name, offered[name]), text=text, index=index, is_list=len(index) < axes)
    if name in offered and name == "reflectance":
        found = GoalMeasure(name, "s11", "power", "", "frequency")
    if found and not index:
        return replace(found, text=text)
    remedy = "it takes no index" if found else _instead_of(name, device)
    raise StudyError(f"this {device.kind} has no measure {short_repr(text)}: {remedy}", where)


def wave_measure(name: str, offered: Iterable[str] | None = None) -> GoalMeasure | None:
    """Describe `name` if it is an S parameter or follows from one, such as `s31_db`, and else return None.

    Only the `offered` S parameters count, or without them those of any ports.
    """
    wave, suffix = _split_form(name.lower())
    waves = {standard_name(each): each for each in (["s11", "s21", wave] if offered is None else offered)}
    known = derived_measures(waves) | {each: (each, "magnitude") for each in waves if is_s_parameter(each)}
    if wave + suffix not in known:
        return None
    source, form = known[wave + suffix]
    unit = PHASE_FORMS[form] if form in PHASE_FORMS else FORMS[form].unit
    return GoalMeasure(name, waves[source], form, unit, "frequency", centre=0.0 if form == "phase" else None)


def _split_form(name: str) -> tuple[str, str]:
    """Split `s1_2_db` into the S parameter's standard name and the rest: `s12` and `_db`."""
    wave, rest = re.split(r"(_\D.*|)\Z", name, maxsplit=1, flags=re.DOTALL)[:2]
    return standard_name(wave), rest


def _instead_of(name: str, device: Device) -> str:
    """Explain why the device lacks a measure, and what to ask for instead."""
    offered = device.measures()
    wanted, ports = wave_measure(name), port_count(offered)
    if remedy := device.instead_of(wanted.source if wanted else name):
        return remedy
    needed = port_count([wanted.source]) if wanted else 0
    if needed > max(ports, 2):
        has = {0: "no S parameters", 1: "one port"}.get(ports, f"{ports} ports")
        return (
            f"it has {has}" if ports > 2 else f"it has {has}, and no built-in device has over 2; {OWN_SOLVER}"
        )
    if ports and name.lower() in _DATA_SHEET_TERMS:
        return f"name the ports between which it is taken, as in {_DATA_SHEET_TERMS[name.lower()]}"
    if re.search("ripple|flatness", name.lower()):
        return "ripple is a limit on a measure, as in {require: group_delay, band: [f1, f2], ripple: 1 ns}"
    return suggestion(name, [*offered, *derived_measures(s_parameters(offered))])


def real_values(measure: GoalMeasure, raw: Array) -> Array:
    return real_samples(measure, raw, None)[0]


def real_samples(measure: GoalMeasure, values: Array, jacobian: Array | None) -> Samples:
    """Convert the solver's values, and their Jacobian if given, to the real-valued measure.

    A complex value that has no other form becomes its magnitude.
    """
    form = FORMS.get(measure.curve.form)
    if form is None and not np.iscomplexobj(values):
        return values, jacobian
    form, modulus = form or FORMS["magnitude"], np.abs(values)
    if jacobian is not None:
        jacobian = (jacobian * (values.conj() * form.derivative(modulus) / (modulus + TINY))[..., None]).real
    return form.of(modulus), jacobian


def remove_artefacts(measure: GoalMeasure, values: Array, error: float) -> Array:
    """Remove the artefacts that the solver's error alone causes, before values are reported.

    A trace of gain is clipped to the passive range, and the huge VSWR of a total reflection becomes infinite.
    `error` is the solver's error estimate for S.
    """
    (lowest, highest), slack = measure.passive_range, max(error, _ROUNDING)
    if measure.form == "vswr":
        return np.where(values > 2 / slack, np.inf, values)
    slack *= _DB_PER_NEPER if measure.unit == "dB" else 2
    inside = np.clip(values, lowest, highest)
    values = np.where(np.abs(values - inside) <= slack, inside, values)
    return np.where(np.abs(values) < _ROUNDING, 0.0, values) if measure.form in ("db", "loss") else values
