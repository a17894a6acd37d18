"""Reads a study's `temperature`, and scales a device's fields from 20 °C to the ends of its range.

Every field changes linearly: x(T) = x₂₀·(1 + rate·(T − 20 °C)). A length's rate is the thermal expansion,
and `drift` gives the rate of any field. The conductivity of a named metal follows its resistivity, which is
linear. Each temperature becomes a further state of the study, so that searches, verdicts and yields need to
know nothing about it.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from ...forward.core.device import Device
from ...forward.metals import METALS, Metal, Metallic
from ..errors import StudyError, Where, as_mapping, errors_at, short_repr, suggestion
from .field_types import numeric_fields
from .units import NUMERAL, normalise_text, read_numeral

KEYS = ("range", "expansion", "drift")
ZERO_CELSIUS = 273.15
# Dimensions are given, drawn and exported at this temperature in kelvin, which is ISO 1's 20 °C.
REFERENCE = ZERO_CELSIUS + 20
# The metals' coefficients at 20 °C are good to roughly a fifth between these temperatures, in kelvin.
_LINEAR_RANGE = (ZERO_CELSIUS - 70, ZERO_CELSIUS + 200)
# No solid changes its length this fast, in 1/K. A larger value has lost its "ppm".
_MAX_EXPANSION = 1e-3

_WHERE = ("temperature",)
_NUMBER = rf"([+-]?) ?({NUMERAL}) ?"
# The size of each scale's degree in kelvin, and its zero in kelvin. The typed API writes kelvin as "SI".
_SCALES = {
    "c": (1.0, ZERO_CELSIUS),
    "f": (5 / 9, ZERO_CELSIUS - 32 * 5 / 9),
    "k": (1.0, 0.0),
    "si": (1.0, 0.0),
}
_SCALE = r"(?:°|o|deg ?)? ?(c|f|k|si)"


@dataclass(frozen=True)
class Temperature:
    """One temperature of a study, in kelvin, with the rates in 1/K at which the fields change.

    expansion: the rate of every length, or None for that of the device's named metal.
    drift: the rates of other fields, by a pattern of their paths. A later pattern overrides an earlier one.
    """

    kelvin: float = REFERENCE
    expansion: float | None = None
    drift: Mapping[str, float] = field(default_factory=dict)

    @property
    def is_reference(self) -> bool:
        return self.kelvin == REFERENCE

    def factors(self, device: Device) -> dict[str, float]:
        """The ratio of each field's value at this temperature to that at 20 °C, by path, unless it is 1."""
        if self.is_reference:
            return {}
        change, expansion = self.kelvin - REFERENCE, self.expansion_of(device) or 0.0
        factors = {path: (1 + expansion * change) ** power for path, power in _length_powers(device).items()}
        for path, metal in _named_conductivities(device).items():
            resistivity = 1 + metal.resistivity_coefficient * change
            factors[path] = 1 / resistivity if resistivity > 0 else 0.0
        factors |= {path: 1 + rate * change for path, rate in self.drifting_fields(device).items()}
        for path, factor in factors.items():
            if factor <= 0:
                raise StudyError(
                    f"a linear change takes {path} through zero before {format_temperature(self.kelvin)}; "
                    "narrow the range, or give that field a `drift` that is right for this range",
                    (*_WHERE, "range"),
                )
        return {path: factor for path, factor in factors.items() if factor != 1}

    def electrical_size(self, device: Device) -> float:
        """The device's size in wavelengths, relative to 20 °C. Its resonances fall by about this factor.

        The dielectric that counts is the one of the highest permittivity. A circuit has no dielectric, and
        its first field that scales as a frequency gives its size.
        """
        if tuned := next((path for path, power in _length_powers(device).items() if power == -1), None):
            return 1 / self.factors(device).get(tuned, 1.0)
        change, paths = self.kelvin - REFERENCE, [p for p in _real_fields(device) if p.endswith("eps_r")]
        drift = self.drifting_fields(device).get(max(paths, key=device.at, default=""), 0.0)
        return (1 + (self.expansion_of(device) or 0.0) * change) * (1 + drift * change) ** 0.5

    def expansion_of(self, device: Device) -> float | None:
        """The rate of the device's lengths in 1/K, from the study or its named metal, or None."""
        if self.expansion is not None:
            return self.expansion
        names = (part.metal for part in _metallic_parts(device).values() if part.metal)
        return next((METALS[name].expansion for name in names), None)

    def drifting_fields(self, device: Device) -> dict[str, float]:
        """The rate of each of the device's fields that `drift` names, by path."""
        paths = _real_fields(device) if self.drift else ()
        return {
            path: rate for pattern, rate in self.drift.items() for path in paths if _matches(path, pattern)
        }

    def constant_fields(self, device: Device) -> set[str]:
        """The names of the fields that neither `drift` nor a named metal changes, but for air's eps_r."""
        changing = {*self.drifting_fields(device), *_named_conductivities(device)}
        paths = (path for path in _real_fields(device) if path not in changing and device.at(path) != 1)
        return {path.rpartition(".")[2] for path in paths}

    def check(self, devices: list[Device]) -> list[str]:
        """Raise unless the study's rates fit these sample designs, and return any warnings."""
        paths = list(dict.fromkeys(path for device in devices for path in _real_fields(device)))
        for pattern in self.drift:
            if not any(_matches(path, pattern) for path in paths):
                raise StudyError(
                    f"no field is named {short_repr(pattern)}; {suggestion(pattern, paths)}",
                    (*_WHERE, "drift", pattern),
                )
        if (self.expansion is not None or not self.drift) and not _length_powers(devices[0]):
            raise StudyError(
                "wavefit cannot tell which inputs of this model are lengths; name them under `drift`, "
                "as in {inputs.length: 23 ppm/K}",
                _WHERE,
            )
        if not self.drift and any(self.expansion_of(device) is None for device in devices):
            raise StudyError(
                "nothing says how the part changes with temperature; name its `metal`, or add "
                "`expansion: 23 ppm/K` or a `drift` here",
                _WHERE,
            )
        return self._metal_warnings(devices[0])

    def _metal_warnings(self, device: Device) -> list[str]:
        """Warn where a named metal's own coefficients are used but do not apply."""
        expands_as_metal, warnings = self.expansion is None and self.expansion_of(device) is not None, []
        if expands_as_metal and device.has_dielectric_body:
            warnings.append(
                "the part is taken to expand as its `metal` does, but its dielectric sets its size; "
                "give the dielectric's `expansion` under `temperature`"
            )
        conducts_as_metal = _named_conductivities(device).keys() - self.drifting_fields(device).keys()
        if (expands_as_metal or conducts_as_metal) and not _LINEAR_RANGE[0] <= self.kelvin <= _LINEAR_RANGE[
            1
        ]:
            warnings.append(
                "a named metal's coefficients are those near 20 °C, and do not hold at "
                f"{format_temperature(self.kelvin)}; give `expansion` and the conductivity's `drift` for "
                "this range"
            )
        return warnings


def _real_fields(device: Device) -> list[str]:
    """The paths of the physical quantities among a device's fields."""
    return [
        path
        for path, kind in numeric_fields(device).items()
        if not kind.is_integer and path not in ("accuracy", "timeout") and not path.endswith(".option")
    ]


def _matches(path: str, pattern: str) -> bool:
    """Whether a pattern names a field. `layers.0.eps_r` also names the eps_r within that layer's material."""
    return fnmatchcase(path, pattern) or fnmatchcase(
        re.sub(r"\.material(\.options\.\d+)?", "", path), pattern
    )


def _length_powers(device: Device) -> dict[str, int]:
    """The fields that change when the whole part is scaled, each with its power of the scale."""
    fields = numeric_fields(device)
    powers = {path: 1 for path, kind in fields.items() if kind.unit == "m"}
    for pattern, power in device.scales_with_size.items():
        powers |= {path: power for path in fields if fnmatchcase(path, pattern)}
    return powers


def _metallic_parts(device: Device) -> dict[str, Metallic]:
    """The device or its direct parts that have a conductivity, by the prefix of their fields' paths."""
    parts = {"": device} | {f"{name}.": part for name, part in vars(device).items()}
    return {prefix: part for prefix, part in parts.items() if isinstance(part, Metallic)}


def _named_conductivities(device: Device) -> dict[str, Metal]:
    """The named metal that carries the current, by the path of each conductivity that has one."""
    parts = _metallic_parts(device).items()
    return {f"{prefix}conductivity": part.surface_metal for prefix, part in parts if part.surface_metal}


def format_temperature(kelvin: float) -> str:
    return f"{round(kelvin - ZERO_CELSIUS, 2) + 0.0:g} °C"


def scale_of(section: Mapping[str, Any]) -> str:
    """The scale in which a valid `temperature` section writes the top of its range: "c", "f", "k" or "si"."""
    match = re.fullmatch(_NUMBER + _SCALE, _plain_text(section["range"][-1]))
    return match[3] if match else "c"


def in_scale(text: str, scale: str) -> str:
    """Convert each temperature that `format_temperature` wrote into a text to a scale of `scale_of`."""
    if scale not in ("f", "k"):
        return text
    degree, zero = _SCALES[scale]
    # The text holds hundredths of a kelvin, which fix a temperature in °F only to a tenth.
    symbol, decimals = ("°F", 1) if scale == "f" else ("K", 2)

    def convert(match: re.Match[str]) -> str:
        return f"{round((float(match[1]) + ZERO_CELSIUS - zero) / degree, decimals) + 0.0:g} {symbol}"

    return re.sub(r"(-?\d+(?:\.\d+)?) °C", convert, text)


def read_temperatures(raw: Any) -> list[Temperature]:
    """Read the `temperature` section. Returns 20 °C, and then each end of the range that differs from it."""
    section = as_mapping(raw, _WHERE, KEYS)
    ends, where = section.get("range"), (*_WHERE, "range")
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise StudyError("give the lowest and the highest temperature, as in range: [-40 °C, 85 °C]", where)
    kelvins = sorted(_read_temperature(end, (*where, index)) for index, end in enumerate(ends))
    expansion = None
    if section.get("expansion") is not None:
        expansion = _read_rate(section["expansion"], (*_WHERE, "expansion"))
        if abs(expansion) > _MAX_EXPANSION:
            raise StudyError(
                f"{expansion * 1e6:,.0f} ppm/K is more than any solid expands; write it like 23 ppm/K",
                (*_WHERE, "expansion"),
            )
    drift = {
        str(pattern): _read_rate(rate, (*_WHERE, "drift", pattern))
        for pattern, rate in as_mapping(section.get("drift") or {}, (*_WHERE, "drift")).items()
    }
    # Temperatures that read alike would give two states one name.
    by_name: dict[str, float] = {}
    for kelvin in (REFERENCE, *kelvins):
        by_name.setdefault(format_temperature(kelvin), kelvin)
    return [Temperature(kelvin, expansion, drift) for kelvin in by_name.values()]


def _plain_text(raw: Any) -> str:
    """The text in lower case, with Cyrillic look-alikes of C and K made Latin."""
    return normalise_text(str(raw)).lower().translate(str.maketrans("ск", "ck"))


def _read_temperature(raw: Any, where: Where) -> float:
    match = re.fullmatch(_NUMBER + _SCALE, _plain_text(raw))
    if match is None:
        raise StudyError(f"found {short_repr(raw)}; write a temperature with its unit: °C, °F or K", where)
    degree, zero = _SCALES[match[3]]
    with errors_at(where):
        kelvin = zero + degree * float(match[1] + "1") * float(read_numeral(match[2]))
    if not 0 <= kelvin < 1e4:
        raise StudyError(f"{short_repr(raw)} is below absolute zero or above 10,000 K; check its unit", where)
    return round(kelvin, 9)


def _read_rate(raw: Any, where: Where) -> float:
    """Read a relative change for each degree, such as `23 ppm/K`, `-0.2 %/°C` or `1.3e-5 /°F`, in 1/K."""
    if raw == 0 and not isinstance(raw, bool):
        return 0.0
    text = _plain_text(raw).replace(" si", " /k")
    # Data sheets write ppm/K as µm/(m·K).
    text = re.sub(r"[uμ]m ?/ ?\(?m ?[*/ ] ?([^)]*)\)?", r"ppm/\1", text)
    match = re.fullmatch(rf"{_NUMBER}(ppm|ppb|%|1|) ?/ ?{_SCALE}", text)
    if match is None:
        raise StudyError(
            f"found {short_repr(raw)}; write a relative change for each degree, such as 23 ppm/K", where
        )
    share = {"ppm": 1e-6, "ppb": 1e-9, "%": 1e-2}.get(match[3], 1.0)
    with errors_at(where):
        return float(match[1] + "1") * float(read_numeral(match[2])) * share / _SCALES[match[4]][0]
