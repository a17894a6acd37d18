"""What a goal reads from a solution: a device's own measures, and those derived from S."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...forward.core.device import Device, Measure
from ...forward.core.spec import Array
from ..errors import StudyError, Where, shown, suggestion
from ..solver_traits import traits_of

# Values, and their slopes along a last axis if those were asked for.
Samples = tuple[Array, Array | None]

TINY = 1e-150
_DB = 20 / np.log(10)
# What rounding alone can add to |S|.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Form:
    """A measure as a monotonic function of a magnitude m, with its slope and its inverse."""

    unit: str
    of: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    rising: bool = True


FORMS = {
    "magnitude": Form("", lambda m: m, np.ones_like, lambda v: v),
    "power": Form("", np.square, lambda m: 2 * m, lambda v: np.maximum(v, 0) ** 0.5),
    "db": Form("dB", lambda m: _DB * np.log(m + TINY), lambda m: _DB / (m + TINY), lambda v: 10 ** (v / 20)),
    "loss": Form(
        "dB", lambda m: -_DB * np.log(m + TINY), lambda m: -_DB / (m + TINY), lambda v: 10 ** (-v / 20), False
    ),
    "vswr": Form(
        "",
        lambda m: (1 + m) / np.maximum(1 - m, 1e-16),
        lambda m: 2 / np.maximum(1 - m, 1e-16) ** 2,
        lambda v: (v - 1) / (abs(v) + 1),
    ),
}


def is_s_parameter(name: str) -> bool:
    return re.fullmatch(r"s[1-9][1-9]", name) is not None


def derived_measures(offered: Iterable[str]) -> dict[str, tuple[str, str]]:
    """(source, form) of each measure that follows from a network's S parameters."""
    waves = [name for name in offered if is_s_parameter(name)]
    derived = {f"{wave}_db": (wave, "db") for wave in waves}
    if "s11" in waves:
        derived |= {"return_loss": ("s11", "loss"), "vswr": ("s11", "vswr"), "group_delay": ("s11", "delay")}
    if "s21" in waves:
        derived |= {"insertion_loss": ("s21", "loss"), "group_delay": ("s21", "delay")}
    return derived


@dataclass(frozen=True)
class Reading:
    """A measure as a goal names it.

    form: a key of FORMS, "delay", "plain" for a real value, or "parameter" for a field of the device.
    index: the entry of a list or matrix; `is_list` if axes remain after it.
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
    words: str = ""

    @property
    def passive_range(self) -> tuple[float, float]:
        """The values that a passive part can have."""
        ranges = {"db": (-math.inf, 0.0), "loss": (0.0, math.inf), "vswr": (1.0, math.inf)}
        return ranges.get(
            self.form, (0.0, 1.0) if self.is_share or self.form in FORMS else (-math.inf, math.inf)
        )

    @property
    def key(self) -> str:
        """Its name in the values that `observe` returns."""
        return "group_delay" if self.form == "delay" else self.source

    def pick(self, array: Array, trailing: int = 0) -> Array:
        """This reading's part of a solver's array, as (designs, frequencies or 1, entries, …)."""
        lead = 2 if self.over == "frequency" else 1
        array = array if lead == 2 else array[:, None]
        tail = array.shape[array.ndim - trailing :]
        for entry in self.index:
            if array.ndim - trailing < 3 or entry >= array.shape[2]:
                return np.full((*array.shape[:2], 1, *tail), np.nan)
            array = array[:, :, entry]
        entries = int(np.prod(array.shape[2 : array.ndim - trailing]))
        if entries == 0:
            return np.full((*array.shape[:2], 1, *tail), np.nan)
        return array.reshape(*array.shape[:2], entries, *tail)


def plain_reading(name: str, measure: Measure) -> Reading:
    about = measure.paired_by, measure.is_share, measure.words
    return Reading(name, name, "plain", measure.unit, measure.over, (), False, *about)


def read_measure(raw: Any, device: Device, spectral: bool, where: Where) -> Reading:
    """`spectral` says whether the goal names frequencies, which is all that is known of a black box."""
    if not isinstance(raw, str):
        raise StudyError(f"found {shown(raw)}; name a measure, such as s11", where)
    text = raw.strip()
    match = re.fullmatch(r"(.*?)((?:\.\d+|\[\d+(?:, ?\d+)*\])*)", text, flags=re.DOTALL)
    assert match is not None
    name, index = match[1], tuple(int(n) for n in re.findall(r"\d+", match[2]))
    offered = dict(device.measures())
    derived = derived_measures(offered)
    if name not in offered and name.lower() in offered | derived:
        name = name.lower()
    if traits_of(device).is_opaque and not (spectral and (name in derived or name in offered)):
        return Reading(text, name, "plain", "SI", "frequency" if spectral else "device", index, True)
    if name in offered and not is_s_parameter(name) and (name != "reflectance" or "s11" not in offered):
        measure = offered[name]
        if len(index) > measure.axes:
            raise StudyError(f"{name} takes {measure.axes} indices, not {len(index)}; remove the rest", where)
        is_list = len(index) < measure.axes
        return replace(plain_reading(name, measure), text=text, index=index, is_list=is_list)
    if (name in offered or name in derived) and not index:
        source, form = derived.get(name) or (
            ("s11", "power") if name == "reflectance" else (name, "magnitude")
        )
        return Reading(text, source, form, "s" if form == "delay" else FORMS[form].unit, "frequency")
    traits = derived_measures(["s11", "s21", "s12", "s22"]).get(name, (name,))[0]
    remedy = device.instead_of(traits) or suggestion(name, [*offered, *derived])
    raise StudyError(f"this {device.kind} has no measure {shown(text)}: {remedy}", where)


def real_values(reading: Reading, raw: Array) -> Array:
    return real_samples(reading, raw, None)[0]


def real_samples(reading: Reading, values: Array, jacobian: Array | None) -> Samples:
    """The measure itself and its slopes, where the solver gives a complex number or a wave."""
    form = FORMS.get(reading.form)
    if form is None and not np.iscomplexobj(values):
        return values, jacobian
    form, modulus = form or FORMS["magnitude"], np.abs(values)
    if jacobian is not None:
        jacobian = (jacobian * (values.conj() * form.slope(modulus) / (modulus + TINY))[..., None]).real
    return form.of(modulus), jacobian


def presentable(reading: Reading, values: Array, error: float) -> Array:
    """Without what the solver's error alone puts there: a trace of gain, a total reflection's finite VSWR."""
    (least, most), slack = reading.passive_range, max(error, _ROUNDING)
    if reading.form == "vswr":
        return np.where(values > 2 / slack, np.inf, values)
    slack *= _DB if reading.unit == "dB" else 2
    inside = np.clip(values, least, most)
    values = np.where(np.abs(values - inside) <= slack, inside, values)
    return np.where(np.abs(values) < _ROUNDING, 0.0, values) if reading.form in ("db", "loss") else values
