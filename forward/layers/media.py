"""Each medium of a stack as a line: its phase constant and admittance, and how those change.

With k² = (2πf/c)² εμ, and the transverse wavenumber k_c = π/a in a guide or k₀ sin θ under a plane wave,

    β² = k² − k_c² + (1 − j) δ (k²/b + 2 k_c²/a)/μ,

where the last term is the walls' surface impedance to first order in the skin depth δ. The admittance goes
as β/μ for TE and ε/β for TM, and is taken relative to that of the empty guide.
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
from ..materials import CONSTANTS, Assortment, Layer, Medium

if TYPE_CHECKING:
    from .device import LayerStack

# A search asks for the same few frequencies again and again; a long sweep is not worth keeping.
_MOST_KEPT_POINTS = 1024
_FIELDS = (*CONSTANTS, "sheet_resistance")

# ∂ln β, ∂ln Y and ∂ln g by one field.
LogSlopes = tuple[Any, Any, Any]


@lru_cache(maxsize=256)
def _kept(table: Table, frequency: bytes) -> Array:
    return table(np.frombuffer(frequency))[None]


def _read(table: Table, frequency: Array) -> Array:
    is_short = len(frequency) <= _MOST_KEPT_POINTS
    return _kept(table, frequency.astype(float).tobytes()) if is_short else table(frequency)[None]


def _lossy(real: Any, tangent: Any) -> Any:
    is_lossy = tangent.any() if isinstance(tangent, np.ndarray) else tangent
    return real * (1 - 1j * tangent) if is_lossy else real


def constants_of(medium: Layer | Medium, frequency: Array, fields: dict[str, Any]) -> tuple[Any, Any]:
    """ε and μ, from its tables or else from these values of its fields. A sheet lies in air."""
    if isinstance(medium, Medium) and medium.permittivity is not None:
        mu = 1.0 if medium.permeability is None else _read(medium.permeability, frequency)
        return _read(medium.permittivity, frequency), mu
    if medium.sheet_resistance:
        return 1.0, 1.0
    return _lossy(fields["eps_r"], fields["tan_delta"]), _lossy(fields["mu_r"], fields["magnetic_tan_delta"])


def squared_index(medium: Layer | Medium, frequency: Array) -> Array:
    """εμ at each frequency."""
    eps, mu = constants_of(medium, frequency, vars(medium))
    return np.ravel(eps * mu) * np.ones(len(frequency))


def medium_fields(batch: "Batch[LayerStack]", index: int) -> dict[str, Any]:
    """The fields of a layer's medium: numbers, or columns of shape (designs, 1) where they vary."""
    layer = batch.device.layers[index]
    path, values = f"layers.{index}." + "material." * (layer.medium is not layer), batch.values
    own = vars(layer.medium)
    return {key: values[path + key][:, None] if path + key in values else own[key] for key in _FIELDS}


class Line:
    """One medium. Arrays broadcast to (designs, frequencies). Without `empty`, it is the empty guide."""

    def __init__(
        self, media: "Media", eps: Any, mu: Any, fields: dict[str, Any], empty: "Line | None"
    ) -> None:
        self.media, self.eps, self.mu, self.fields, self.empty = media, eps, mu, fields, empty or self
        if media.is_open:
            # Without the factor k₀, a medium that does not disperse has one admittance at all frequencies.
            squared = np.atleast_2d(eps * mu - media.sine**2)
        else:
            squared = media.k0_squared * (eps * mu) - (np.pi / media.a) ** 2
            squared = squared + self._wall_term() if media.has_loss else squared
        if not np.iscomplexobj(squared) and squared.min() > 0:
            self.root = np.sqrt(squared)
        else:
            # Exactly at a layer's cutoff its admittance vanishes and the waves are undefined.
            least = 1e-16 * (1 if media.is_open else media.k0_squared)
            self.root = decaying_root(np.where(squared == 0, least, squared))
        self.beta = self.root * media.k0 if media.is_open else self.root
        self.absolute = eps / self.root if media.is_tm else self.root / mu
        self.admittance = self.absolute / self.empty.absolute
        self.phase_per_metre, self.shunt = self.beta, None
        if (resistance := fields.get("sheet_resistance")) is not None:
            ohms = MU0 * C0 / self.absolute * (1 if media.is_open else media.k0)
            self.phase_per_metre, self.shunt = 0 * self.beta, ohms / resistance

    def _wall_term(self) -> Array:
        media = self.media
        return media.skin * (media.k0_squared * self.eps / media.b + 2 * np.pi**2 / media.a**3 / self.mu)

    def log_slopes(self, field: str) -> LogSlopes:
        """By one of its own fields, or by a path of the guide or the angle."""
        if field == "sheet_resistance":
            return 0.0, 0.0, -1 / self.fields[field]
        of_beta, of_own = self._absolute_slopes(field)
        of_empty = 0.0 if field in CONSTANTS else self.empty._absolute_slopes(field)[1]
        return of_beta, of_own - of_empty, -of_empty

    def _absolute_slopes(self, field: str) -> tuple[Any, Any]:
        media, eps, mu, fields = self.media, self.eps, self.mu, self.fields
        of_eps: Any = 0.0
        of_mu: Any = 0.0
        if field in ("eps_r", "tan_delta"):
            of_eps = 1 / fields[field] if field == "eps_r" else -1j * fields["eps_r"] / eps
            slope = media.k0_squared * eps * (mu + media.skin / media.b) * of_eps
        elif field in ("mu_r", "magnetic_tan_delta"):
            of_mu = 1 / fields[field] if field == "mu_r" else -1j * fields["mu_r"] / mu
            slope = (media.k0_squared * eps * mu - media.skin * 2 * np.pi**2 / media.a**3 / mu) * of_mu
        elif field == "angle" and media.is_open:
            slope = -media.k0_squared * np.sin(2 * media.angle)
        elif field == "guide.a":
            slope = 2 * np.pi**2 / media.a**3 * (1 - 3 * media.skin / media.a / mu)
        elif field == "guide.b":
            slope = -media.skin * media.k0_squared * eps / media.b**2
        elif field == "guide.conductivity":
            slope = -self._wall_term() / (2 * media.conductivity)
        else:
            return 0.0, 0.0
        of_beta = slope / (2 * self.beta**2)
        return of_beta, of_eps - of_beta if media.is_tm else of_beta - of_mu


class _Options:
    """The lines of an assortment, side by side along a first axis."""

    def __init__(self, lines: list[Line]) -> None:
        self.lines = lines
        self.phase_per_metre = _side_by_side([line.phase_per_metre for line in lines])
        self.admittance = _side_by_side([line.admittance for line in lines])
        has_sheet = any(line.shunt is not None for line in lines)
        shunts = [0.0 if line.shunt is None else line.shunt for line in lines]
        self.shunt = _side_by_side(shunts) if has_sheet else None


def _side_by_side(arrays: Sequence[Any]) -> Array:
    return np.array(np.broadcast_arrays(*map(np.atleast_2d, arrays)))


class AssortedLine:
    """As a Line, where each design has the option that it has `chosen`."""

    def __init__(self, options: _Options, chosen: Array) -> None:
        self._options, self._chosen = options, chosen.astype(int)
        self.phase_per_metre = self._picked(options.phase_per_metre)
        self.admittance = self._picked(options.admittance)
        self.shunt = None if options.shunt is None else self._picked(options.shunt)

    def _picked(self, table: Array) -> Array:
        if table.shape[1] == 1:
            return table[:, 0].take(self._chosen, axis=0)
        return table[self._chosen, np.arange(table.shape[1])]

    def log_slopes(self, field: str) -> LogSlopes:
        slopes = zip(*(line.log_slopes(field) for line in self._options.lines), strict=True)
        of_beta, of_admittance, of_shunt = (self._picked(_side_by_side(each)) for each in slopes)
        return of_beta, of_admittance, of_shunt


class Media:
    """The guide of a batch, and the lines in it. Layers of one fixed material share theirs."""

    def __init__(self, batch: "Batch[LayerStack]", frequency: Array) -> None:
        self.batch, self.frequency, guide = batch, frequency, batch.device.guide
        self.k0 = 2 * np.pi / C0 * frequency
        self.k0_squared = self.k0**2
        self.is_open, self.is_tm = guide == "tem", batch.device.polarization == "tm"
        self.has_loss = guide != "tem" and guide.conductivity is not None
        self.a = self.b = self.conductivity = np.full((1, 1), np.inf)
        self.skin: Array | float = 0.0
        if self.is_open:
            self.angle = self._column("angle")
            self.sine = np.sin(self.angle)
        else:
            self.a, self.b = self._column("guide.a"), self._column("guide.b")
        if self.has_loss:
            self.conductivity = self._column("guide.conductivity")
            self.skin = (1 - 1j) * skin_depth(frequency, self.conductivity)
        self.empty = Line(self, 1.0, 1.0, {}, None)
        self._lines: dict[tuple[Any, ...], Line] = {}
        self._options: dict[int, _Options] = {}

    def _column(self, path: str) -> Array:
        return self.batch.column(path)[:, None]

    def _line(self, medium: Layer | Medium, fields: dict[str, Any]) -> Line:
        eps, mu = constants_of(medium, self.frequency, fields)
        return Line(self, eps, mu, fields, self.empty)

    @cached_property
    def half_space(self) -> Line:
        fields = {key: self._column(f"load.{key}") for key in ("eps_r", "tan_delta")}
        return Line(self, _lossy(*fields.values()), 1.0, fields, self.empty)

    def of_layer(self, index: int) -> Line | AssortedLine:
        layer = self.batch.device.layers[index]
        material: Any = layer.material
        if type(material) is Assortment:
            if id(material) not in self._options:
                self._options[id(material)] = _Options([self._line(m, vars(m)) for m in material.options])
            chosen = self.batch.column(f"layers.{index}.material.option")
            return AssortedLine(self._options[id(material)], chosen)
        fields = medium_fields(self.batch, index)
        if any(isinstance(value, np.ndarray) for value in fields.values()):
            return self._line(layer.medium, fields)
        key = id(material), *fields.values()
        if key not in self._lines:
            self._lines[key] = self._line(layer.medium, fields)
        return self._lines[key]
