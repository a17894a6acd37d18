"""`Device`, the interface between a solver and the code that searches, verifies and draws its designs."""

from abc import abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ..drawing.views import Chart, Drawing, FieldMap
from .arguments import Fields, ForStudy
from .batch import Batch, Fidelity, FrequencyPlan, Request, Response, Solution
from .chunking import solve_in_chunks
from .errors import DeviceError, FrequencyError
from .outline import study_reason
from .spec import Floats, Spec, real, real_array


@dataclass(frozen=True)
class Measure:
    """Describes one quantity that a solver returns.

    unit: its SI unit, written as in `Unit`.
    over: "frequency" if it has a value at each frequency; "band" if it is found within `Request.window`, as a
        resonance is; "device" if it depends on neither.
    axes: the number of its further axes: 1 for a list, 2 for a matrix. Goals index them, as in
        `coupling.0.1`.
    paired_by: for a list, the measure by which a `match` goal pairs the entries with its target's. Each
        target entry is compared with the entry whose value of that measure is nearest.
    is_share: whether it is a fraction of the incident power, and so lies between 0 and 1.
    words: its label in reports, if its name does not read well.
    on_request: whether it is so costly that sweeps and `Device.solve` leave it out unless it is named.
    peak: for a mean over space, the measure that gives its peak. A study that limits only the mean is told
    the     peak too.
    """

    unit: str = ""
    over: Literal["frequency", "band", "device"] = "device"
    axes: int = 0
    paired_by: str | None = None
    is_share: bool = False
    words: str = ""
    on_request: bool = False
    peak: str = ""


# A device returns only the complex S parameters. Goals derive dB, VSWR, loss and group delay from them.
ONE_PORT = {"s11": Measure(over="frequency")}
TWO_PORT = dict.fromkeys(("s11", "s21", "s12", "s22"), Measure(over="frequency"))


@dataclass(frozen=True)
class Gap:
    """A geometric constraint: the clearance between two parts, for each design of a batch.

    first: the path of one part in the device, such as `conductors.0`.
    second: the other part, as a path or in words, such as `the top wall`.
    distance: the signed distance in metres, which must be smooth in the dimensions. Below 0 the parts
        overlap, and the design is not solved.
    scale: a typical size in metres, by which a search normalises a violation.
    least: the required clearance. Between 0 and this distance a design is solved, but is infeasible.
    """

    first: str
    second: str
    distance: Floats
    scale: float
    least: float = 0.0

    @property
    def name(self) -> str:
        return f"clearance between {self.first} and {self.second}"

    @property
    def slack(self) -> float:
        """The rounding error that is allowed for parts placed exactly at their limit, in metres."""
        return 1e-12 * self.scale


@dataclass(frozen=True)
class LocalModel:
    """A fast approximation of a device, for designs near a nominal one. `Device.local_model` builds it.

    device: stands in for the nominal device, with the same fields and a lower `cost`. It solves in full
        whatever the approximation does not cover, such as a design that is too far away, or derivatives.
    error_estimate: the estimated error of the approximation in S. No verdict may rest on it.
    """

    device: "Device"
    error_estimate: float


class Device(Spec):
    """The description of a microwave part, together with its solver.

    To write a device kind:

    1. Subclass `Device`, and fix `kind`, as in `kind: Literal["cavity"] = "cavity"`.
    2. Declare the fields as `Spec` describes. Each float field can then be a design variable.
    3. Implement `measures` and `solve_batch`. The other methods are optional hooks with working defaults.
    4. Pass the class to `register_device`, or name it in the entry-point group `wavefit.devices`.

    A search replaces the values of float fields without running the validators. Validators should therefore
    check only single fields and the structure. Put every constraint between dimensions in `gaps`.

    All quantities are in SI units, and the time factor is exp(+jωt).
    """

    if TYPE_CHECKING:
        # pyright does not know that a Spec is frozen, and would not let a subclass narrow `str` to a Literal.
        kind: Any
    else:
        kind: str
        # Hidden from type checkers, so that they allow it only for the classes that declare their own.
        synthesize: ForStudy[Fields] = None

    study_keys: ClassVar[tuple[str, ...]] = ("synthesize",)

    differentiable: ClassVar[bool] = False
    """Whether `solve_batch` returns derivatives for any float fields that `Request.wrt` names."""

    external: ClassVar[bool] = False
    """Whether solving runs the user's own code, which may be slow, crash or hang.

    Such a solver runs in a separate process, its solves are stored and reused, and its sweeps are never
    split into chunks.
    """

    first_model_lacked: ClassVar[str] = ""
    """What this model has gained since the first release. A stored run from before then gets a warning."""

    mapped_measures: ClassVar[tuple[str, ...]] = ()
    """The measures that `field_map` explains, of which the first is the field's peak."""

    local_measures: ClassVar[frozenset[str]] = frozenset()
    """The measures that `local_model` gives quickly."""

    has_wide_local_model: ClassVar[bool] = False
    """Whether `local_model` is still quick to build when every size ranges as widely as a slider moves it."""

    has_dielectric_body: ClassVar[bool] = False
    """Whether a dielectric sets the part's size, so that it does not expand as its metal does."""

    scales_with_size: ClassVar[Mapping[str, int]] = {}
    """Fields other than lengths that change when the part expands, such as a line's delay.

    It maps a pattern of their paths to their power of the part's size.
    """

    @abstractmethod
    def measures(self) -> Mapping[str, Measure]:
        """The quantities that this design can compute, by name. Goals may ask only for these.

        Name the complex S parameters `s11`, `s21` and so on, with `over="frequency"`. Goals then also offer
        return loss, insertion loss, VSWR and group delay.
        """

    @abstractmethod
    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        """Solve every design of `batch`, whose `device` is self, for at least the measures requested.

        Read the fields from `batch.column`, or use `solve_each` to receive one design at a time. A design's
        results must not depend on the other designs of the batch, or runs would not repeat. Report a design
        that cannot be solved in `Solution.failures`; `solve_each` does so for a SolverError.
        """

    def gaps(self, batch: Batch[Self]) -> list[Gap]:
        """The geometric constraints, evaluated for every design of `batch`.

        The list must hold the same constraints in the same order, whatever the batch's values are.
        """
        return []

    def check_frequencies(self, frequency: Floats) -> list[str]:
        """Check the frequencies that will be solved. The array is in Hz, and is not empty.

        Raise FrequencyError if one lies outside `frequency_range`. Return a warning for each reason why the
        model may be inaccurate at them, such as a higher mode that propagates.
        """
        return []

    def frequency_range(self) -> tuple[float, float]:
        """The lowest and highest frequency in Hz at which the device can be solved.

        Where wavefit chooses frequencies by itself, as for a report's sweep, it stays within them.
        """
        return 0.0, float("inf")

    def instead_of(self, measure: str) -> str | None:
        """Explain why this design lacks `measure`, and what to ask for instead.

        The text goes into the error message. With None, the message suggests among the measures on offer.
        """
        return None

    def cost(self, points: int, fidelity: Fidelity) -> float:
        """The rough time in seconds to solve one design at `points` frequencies.

        It sets batch sizes, default budgets and the search strategy. Compute it from a formula and never from
        a clock, so that runs repeat exactly.
        """
        return 1e-3

    def has_derivatives(self) -> bool:
        """Whether this design returns derivatives. Override it if that depends on the fields' values."""
        return self.differentiable

    def ripples(self, low: float, high: float) -> float:
        """About how many ripples the response can have between `low` and `high` Hz, or 0 if that is unknown.

        Frequency grids are made dense enough to resolve this many.
        """
        return 0.0

    def knots(self) -> Floats:
        """The frequencies in Hz at which the response has a kink, such as the samples of tabulated data.

        Verification samples the response there, and finite differences in frequency avoid crossing them.
        """
        return np.empty(0)

    def foresee(self, outlook: FrequencyPlan) -> None:
        """Receive the frequency plan of a verification, just before this design is verified.

        A solver that costs the same for any sweep can then cover the whole plan in one solve.
        """

    def time_limit(self) -> float | None:
        """The time in seconds after which one solve counts as hung and is stopped, or None for no limit."""
        return None

    def has_coarse_model(self) -> bool:
        """Whether fidelity "coarse" is a cheaper model than "fine", on which a search may explore first."""
        return False

    def local_model(
        self, batch: Batch[Self], band: tuple[float, float], accuracy: float, measures: Collection[str] = ()
    ) -> LocalModel | None:
        """A fast model of the designs of `batch`, whose `device` is self, and of those between them.

        `band` is the range of frequencies in Hz, and `accuracy` the error in S to aim at. `measures` are
        those of the `local_measures` that will be asked for. Return None where no such model applies. Monte
        Carlo yield and the dashboard's sliders then solve in full.
        """
        return None

    def no_verdict(self) -> str | None:
        """The reason why this model must not be used to meet goals, or None if it may be.

        A model that exists only for comparison gives a reason. Its designs are never reported as met.
        """
        return None

    def omissions(self) -> list[str]:
        """What the model leaves out of the real part: short phrases, with each effect's size if it is known.

        Every verdict lists them in one line, so name only what an engineer should allow for.
        """
        return []

    def temperature_sensitive(self, measures: Collection[str]) -> list[str]:
        """The names of the fields, besides lengths, whose change with temperature matters to these measures.

        A verdict over temperature says which of them the study has left at their values for 20 °C.
        """
        return ["eps_r", "conductivity"]

    def required_accuracy(self) -> float:
        """The largest error estimate that counts as converged: the field `accuracy`, if there is one."""
        return float(getattr(self, "accuracy", np.inf))

    def port_wavenumber(self, frequency: Floats) -> Floats | None:
        """The phase constant at port 1 in rad/m, at each frequency, or None if it is unknown.

        A `match` goal needs it in order to shift the reference plane. `frequency` may be empty.
        """
        return None

    def port_impedances(self) -> tuple[float, ...] | None:
        """Each port's reference impedance in ohms, or None if S is normalised to a waveguide's own mode.

        Touchstone exports state these impedances, and data files are renormalised to them.
        """
        return None

    def drawing(self) -> Drawing | None:
        """The geometry for the report, the DXF, the STEP file and the table of dimensions, if it is known."""
        return None

    def circuit(self) -> Spec | None:
        """The entry `circuit` of a result, for a device that is a circuit; see `coupled.circuit.Circuit`."""
        return None

    def drawing_for(self, states: Mapping[str, Self]) -> Drawing | None:
        """The drawing of a design that has these `states`, as in `charts`. It may list their settings."""
        return self.drawing()

    def charts(self, frequency: Floats, states: Mapping[str, Self]) -> list[Chart | FieldMap]:
        """Further figures for the report, besides the drawing and the response.

        `frequency` is the report's sweep, in Hz. `states` holds this design in each of the study's states, by
        name, and is empty if the study has none.
        """
        return []

    def field_map(self, frequency: float) -> FieldMap | None:
        """The field behind the `mapped_measures` at `frequency` in Hz, for the report."""
        return None

    def check_geometry(self) -> None:
        """Raise DeviceError, naming both parts, if any two overlap or are too close."""
        for gap in self.gaps(Batch(self)):
            check_gap(gap)

    def solve(
        self,
        frequency: ArrayLike = (),
        measures: Iterable[str] | None = None,
        wrt: Iterable[str] = (),
        window: tuple[float, float] | None = None,
    ) -> Response:
        """Solve this design at full accuracy.

        frequency: the frequencies in Hz, in any order. The results come in the same order.
        measures: the names of the measures wanted. By default, all that apply, except any `on_request`.
        wrt: the dotted paths of the fields with respect to which derivatives are wanted.
        window: the range in Hz in which band measures are sought. By default, it is the span of `frequency`.

        Raises DeviceError if the geometry or an argument is wrong, and SolverError if the solver fails.
        """
        if reason := study_reason(type(self), vars(self)):
            raise DeviceError(
                f"only a study can read {reason}; pass this device to Study, and solve the result's `device`",
                reason,
            )
        points = np.atleast_1d(real_array(frequency, "frequency"))
        window = real(window, "window")
        if points.ndim != 1 or not np.all(np.isfinite(points) & (points >= 0)):
            raise FrequencyError("frequencies must be a flat list of finite numbers in Hz, none negative")
        if window is None and len(points) and np.ptp(points) > 0:
            window = (float(points.min()), float(points.max()))
        offered = self.measures()
        names = self._select_measures(measures, has_points=len(points) > 0, has_window=window is not None)
        self.check_geometry()
        asked = np.concatenate([points, window or []])
        warnings = self.check_frequencies(asked) if len(asked) else []

        ascending, original_order = np.unique(points, return_inverse=True)
        spectral, paths = frozenset(name for name in names if offered[name].over == "frequency"), tuple(wrt)

        def solve_chunk(batch: Batch[Any], points: Floats, is_first: bool) -> Solution:
            return self.solve_batch(
                batch, Request(points, frozenset(names) if is_first else spectral, paths, window)
            )

        response = solve_in_chunks(Batch(self), ascending, solve_chunk).row(0)
        for arrays in (response.values, response.derivatives):
            for name, array in arrays.items():
                if name in offered and offered[name].over == "frequency":
                    arrays[name] = array[original_order]
        if response.unreliable is not None:
            response.unreliable = response.unreliable[original_order]
        response.warnings = [*warnings, *response.warnings, *self.convergence_warnings(response)]
        return response

    def _select_measures(self, asked: Iterable[str] | None, has_points: bool, has_window: bool) -> list[str]:
        """Check the measures that were asked for. If none were, list all that can be computed."""
        offered, applies = self.measures(), {"device": True, "frequency": has_points, "band": has_window}
        usual = [
            name for name, measure in offered.items() if applies[measure.over] and not measure.on_request
        ]
        names = usual if asked is None else list(asked)
        for name in names:
            if name not in offered:
                remedy = self.instead_of(name) or f"it has {', '.join(offered)}"
                raise DeviceError(f"this {self.kind} has no measure {name!r}: {remedy}")
            if not applies[offered[name].over]:
                raise FrequencyError(f"{name} needs frequencies: give a list that spans a range")
        return names

    def convergence_warnings(self, response: Response) -> list[str]:
        """A warning if the response's error estimate exceeds `required_accuracy`."""
        if response.error_estimate <= self.required_accuracy():
            return []
        return [
            f"the solver did not converge: its error estimate is {response.error_estimate:.1e}, "
            f"against an accuracy of {self.required_accuracy():.1e}"
        ]


def check_gap(gap: Gap) -> None:
    """Raise DeviceError if the first design of the batch violates this constraint."""
    distance = float(gap.distance[0])
    if distance < -gap.slack:
        raise DeviceError(
            f"{gap.first} overlaps {gap.second} by {-distance * 1e3:.6g} mm; move or shrink one of them",
            gap.first,
        )
    if distance < gap.least - gap.slack:
        raise DeviceError(
            f"{gap.first} is {distance * 1e3:.6g} mm from {gap.second}, less than the clearance of "
            f"{gap.least * 1e3:.6g} mm; move or shrink one of them, or lower the clearance",
            gap.first,
        )
