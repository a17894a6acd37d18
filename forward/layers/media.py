"""The equivalent transmission line of each layer: its phase constant, its admittance and their derivatives.

With k² = (2πf/c)² εμ, and the transverse wavenumber k_c = π/a in a guide or k₀ sin θ under a plane wave,

    β² = k² − k_c² + (1 − j) δ (k²/b + 2 k_c²/a)/μ.

The last term is the effect of the walls' surface impedance, to first order in the skin depth δ. The wave
admittance is proportional to β/μ for TE and to ε/β for TM, and is normalised to that of the empty guide.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.batch import Batch
from ..core.constants import C0, MU0
from ..core.spec import Array
from ..core.tables import Table
from ..guide import decaying_root, skin_depth
from ..materials import CONSTANTS, Layer, MaterialChoice, Medium

if TYPE_CHECKING:
    from .device import LayerStack

# A search interpolates a table at the same few frequencies again and again, so those values are cached. A
# longer sweep is not worth its memory.
_MAX_CACHED_POINTS = 1024
_FIELDS = (*CONSTANTS, "sheet_resistance")

# The derivatives of ln β, ln Y and ln g with respect to one field, where g is a sheet's shunt admittance.
LogDerivatives = tuple[Any, ...]


@lru_cache(maxsize=256)
def _interpolate_cached(table: Table, frequency: bytes) -> Array:
    return table(np.frombuffer(frequency))[None]


def _interpolate(table: Table, frequency: Array) -> Array:
    is_short = len(frequency) <= _MAX_CACHED_POINTS
    return (
        _interpolate_cached(table, frequency.astype(float).tobytes()) if is_short else table(frequency)[None]
    )


def _with_loss(real: Any, tangent: Any) -> Any:
    """real·(1 − j·tangent). Without loss the result stays real, which makes the later arithmetic faster."""
    is_lossy = tangent.any() if isinstance(tangent, np.ndarray) else tangent
    return real * (1 - 1j * tangent) if is_lossy else real


def constants_of(medium: Layer | Medium, frequency: Array, fields: dict[str, Any]) -> tuple[Any, Any]:
    """The relative ε and μ of a medium, from its tables or else from the values in `fields`.

    A resistive sheet has those of air.
    """
    if isinstance(medium, Medium) and medium.permittivity is not None:
        mu = 1.0 if medium.permeability is None else _interpolate(medium.permeability, frequency)
        return _interpolate(medium.permittivity, frequency), mu
    if medium.sheet_resistance:
        return 1.0, 1.0
    return _with_loss(fields["eps_r"], fields["tan_delta"]), _with_loss(
        fields["mu_r"], fields["magnetic_tan_delta"]
    )


def squared_index(medium: Layer | Medium, frequency: Array) -> Array:
    """εμ at each frequency."""
    eps, mu = constants_of(medium, frequency, vars(medium))
    return np.ravel(eps * mu) * np.ones(len(frequency))


def medium_fields(batch: "Batch[LayerStack]", index: int) -> dict[str, Any]:
    """The fields of a layer's medium: numbers, or columns of shape (designs, 1) where they vary."""
    layer = batch.device.layers[index]
    path = f"layers.{index}." if layer.medium is layer else f"layers.{index}.material."
    values, own = batch.values, vars(layer.medium)
    return {key: values[path + key][:, None] if path + key in values else own[key] for key in _FIELDS}


class EquivalentLine:
    """The transmission line that is equivalent to one medium. Arrays broadcast to (designs, frequencies).

    `empty` is the line of the empty guide, or None if this is that line.

    admittance: the wave admittance, normalised to the empty guide's.
    phase_per_metre: β in rad/m. It is 0 for a sheet, which has no thickness.
    shunt: the normalised admittance of a sheet, or None for a layer.
    """

    def __init__(
        self, media: "StackMedia", eps: Any, mu: Any, fields: dict[str, Any], empty: "EquivalentLine | None"
    ) -> None:
        self.media, self.eps, self.mu, self.fields, self.empty = media, eps, mu, fields, empty or self
        if media.is_plane_wave:
            # The factor k₀² is left out, so that a medium without dispersion needs one admittance for all
            # frequencies.
            squared = np.atleast_2d(eps * mu - media.sine**2)
        else:
            squared = media.k0_squared * (eps * mu) - (np.pi / media.a) ** 2
            squared = squared + self._wall_term() if media.has_loss else squared
        if not np.iscomplexobj(squared) and squared.min() > 0:
            self.root = np.sqrt(squared)
        else:
            # Exactly at a layer's cutoff its admittance vanishes and the waves are undefined, so β² is moved
            # off zero.
            tiny = 1e-16 * (1 if media.is_plane_wave else media.k0_squared)
            self.root = decaying_root(np.where(squared == 0, tiny, squared))
        self.beta = self.root * media.k0 if media.is_plane_wave else self.root
        self.unnormalised = eps / self.root if media.is_tm else self.root / mu
        self.admittance = self.unnormalised / self.empty.unnormalised
        self.phase_per_metre, self.shunt = self.beta, None
        if (resistance := fields.get("sheet_resistance")) is not None:
            ohms = MU0 * C0 / self.unnormalised * (1 if media.is_plane_wave else media.k0)
            self.phase_per_metre, self.shunt = 0 * self.beta, ohms / resistance

    def _wall_term(self) -> Array:
        """The walls' contribution to β²."""
        media = self.media
        return media.skin * (media.k0_squared * self.eps / media.b + 2 * np.pi**2 / media.a**3 / self.mu)

    def log_derivatives(self, field: str) -> LogDerivatives:
        """The logarithmic derivatives with respect to a field of the medium, a `guide.` path or `angle`."""
        if field == "sheet_resistance":
            return 0.0, 0.0, -1 / self.fields[field]
        dlog_beta, dlog_own = self._unnormalised_derivatives(field)
        dlog_empty = 0.0 if field in CONSTANTS else self.empty._unnormalised_derivatives(field)[1]
        return dlog_beta, dlog_own - dlog_empty, -dlog_empty

    def _unnormalised_derivatives(self, field: str) -> tuple[Any, Any]:
        """The derivatives of ln β and of ln Y, before Y is normalised to the empty guide."""
        media, eps, mu, fields = self.media, self.eps, self.mu, self.fields
        dlog_eps: Any = 0.0
        dlog_mu: Any = 0.0
        if field in ("eps_r", "tan_delta"):
            dlog_eps = 1 / fields[field] if field == "eps_r" else -1j * fields["eps_r"] / eps
            dbeta_squared = media.k0_squared * eps * (mu + media.skin / media.b) * dlog_eps
        elif field in ("mu_r", "magnetic_tan_delta"):
            dlog_mu = 1 / fields[field] if field == "mu_r" else -1j * fields["mu_r"] / mu
            dbeta_squared = (
                media.k0_squared * eps * mu - media.skin * 2 * np.pi**2 / media.a**3 / mu
            ) * dlog_mu
        elif field == "angle" and media.is_plane_wave:
            dbeta_squared = -media.k0_squared * np.sin(2 * media.angle)
        elif field == "guide.a":
            dbeta_squared = 2 * np.pi**2 / media.a**3 * (1 - 3 * media.skin / media.a / mu)
        elif field == "guide.b":
            dbeta_squared = -media.skin * media.k0_squared * eps / media.b**2
        elif field == "guide.conductivity":
            dbeta_squared = -self._wall_term() / (2 * media.conductivity)
        else:
            return 0.0, 0.0
        dlog_beta = dbeta_squared / (2 * self.beta**2)
        return dlog_beta, dlog_eps - dlog_beta if media.is_tm else dlog_beta - dlog_mu


class _OptionLines:
    """The lines of all the materials in an `MaterialChoice`, with their arrays stacked along a first axis."""

    def __init__(self, lines: list[EquivalentLine]) -> None:
        self.lines = lines
        self.phase_per_metre = _stack_options([line.phase_per_metre for line in lines])
        self.admittance = _stack_options([line.admittance for line in lines])
        has_sheet = any(line.shunt is not None for line in lines)
        shunts = [0.0 if line.shunt is None else line.shunt for line in lines]
        self.shunt = _stack_options(shunts) if has_sheet else None


def _stack_options(arrays: Sequence[Any]) -> Array:
    return np.array(np.broadcast_arrays(*map(np.atleast_2d, arrays)))


class AssortedLine:
    """The line of a layer whose material differs between designs. `chosen` holds each design's option."""

    def __init__(self, options: _OptionLines, chosen: Array) -> None:
        self._options, self._chosen = options, chosen.astype(int)
        self.phase_per_metre = self._select(options.phase_per_metre)
        self.admittance = self._select(options.admittance)
        self.shunt = None if options.shunt is None else self._select(options.shunt)

    def _select(self, table: Array) -> Array:
        """Select each design's entry from an array of shape (options, designs or 1, frequencies or 1)."""
        if table.shape[1] == 1:
            return table[:, 0].take(self._chosen, axis=0)
        return table[self._chosen, np.arange(table.shape[1])]

    def log_derivatives(self, field: str) -> LogDerivatives:
        derivatives = zip(*(line.log_derivatives(field) for line in self._options.lines), strict=True)
        return tuple(self._select(_stack_options(each)) for each in derivatives)


class StackMedia:
    """Builds the equivalent lines of a batch's layers at given frequencies.

    Layers of the same fixed material share one line. `skin` is (1 − j)δ, or 0 for perfect walls.
    """

    def __init__(self, batch: "Batch[LayerStack]", frequency: Array) -> None:
        self.batch, self.frequency, guide = batch, frequency, batch.device.guide
        self.k0 = 2 * np.pi / C0 * frequency
        self.k0_squared = self.k0**2
        self.is_plane_wave, self.is_tm = guide == "tem", batch.device.polarization == "tm"
        self.has_loss = guide != "tem" and guide.conductivity is not None
        self.a = self.b = self.conductivity = np.full((1, 1), np.inf)
        self.skin: Array | float = 0.0
        if self.is_plane_wave:
            self.angle = self._column("angle")
            self.sine = np.sin(self.angle)
        else:
            self.a, self.b = self._column("guide.a"), self._column("guide.b")
        if self.has_loss:
            self.conductivity = self._column("guide.conductivity")
            self.skin = (1 - 1j) * skin_depth(frequency, self.conductivity)
        self.empty = EquivalentLine(self, 1.0, 1.0, {}, None)
        self._lines: dict[tuple[Any, ...], EquivalentLine] = {}
        self._options: dict[int, _OptionLines] = {}

    def _column(self, path: str) -> Array:
        return self.batch.column(path)[:, None]

    def _line(self, medium: Layer | Medium, fields: dict[str, Any]) -> EquivalentLine:
        eps, mu = constants_of(medium, self.frequency, fields)
        return EquivalentLine(self, eps, mu, fields, self.empty)

    @cached_property
    def half_space(self) -> EquivalentLine:
        fields = {key: self._column(f"load.{key}") for key in ("eps_r", "tan_delta")}
        return EquivalentLine(self, _with_loss(*fields.values()), 1.0, fields, self.empty)

    def of_layer(self, index: int) -> EquivalentLine | AssortedLine:
        layer = self.batch.device.layers[index]
        material: Any = layer.material
        if type(material) is MaterialChoice:
            if id(material) not in self._options:
                self._options[id(material)] = _OptionLines([self._line(m, vars(m)) for m in material.options])
            chosen = self.batch.column(f"layers.{index}.material.option")
            return AssortedLine(self._options[id(material)], chosen)
        fields = medium_fields(self.batch, index)
        if any(isinstance(value, np.ndarray) for value in fields.values()):
            return self._line(layer.medium, fields)
        key = id(material), *fields.values()
        if key not in self._lines:
            self._lines[key] = self._line(layer.medium, fields)
        return self._lines[key]
