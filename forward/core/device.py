"""The seam between the physics and everything that searches it."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ..drawing.views import Chart, Drawing, FieldMap
from .batch import Batch, Fidelity, FrequencyPlan, Request, Response, Solution
from .chunking import solve_in_pieces
from .errors import DeviceError, FrequencyError
from .spec import Floats, Spec, real, real_array


@dataclass(frozen=True)
class Measure:
    """Something a solver returns.

    unit: its SI unit, as in `Unit`.
    over: "frequency" has a value at each frequency; "band" is found within `Request.window`;
        "device" depends on neither.
    axes: how many further axes it has (1 for a list, 2 for a matrix). Goals index them: `coupling.0.1`.
    paired_by: for a list, the measure whose nearest entries pair it with a match target's list.
    is_share: whether it is a share of the incident power, and so between 0 and 1.
    words: what a report calls it, if its name is no plain words.
    """

    unit: str = ""
    over: Literal["frequency", "band", "device"] = "device"
    axes: int = 0
    paired_by: str | None = None
    is_share: bool = False
    words: str = ""


# From complex s11 and s21, goals derive dB, VSWR, loss and group delay by themselves.
ONE_PORT = {"s11": Measure(over="frequency")}
TWO_PORT = dict.fromkeys(("s11", "s21", "s12", "s22"), Measure(over="frequency"))


@dataclass(frozen=True)
class Gap:
    """A geometric limit: a distance, smooth in the dimensions, with one value per design of a batch.

    Below 0 the parts overlap and the design is not solved. Below `least` it is solved, but infeasible.
    `first` and `second` name the parts (`conductors.0`, `the top wall`); `first` is a path in the device.
    `scale` is a typical size, against which a search weighs a violation.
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
        """Rounding allowed for parts placed exactly at their limit."""
        return 1e-12 * self.scale


class Device(Spec):
    """A part that can be solved. A subclass fixes `kind` and supplies `measures` and `solve_batch`.

    Validators check fields and structure. Whatever depends on where a search puts the parts belongs
    in `gaps`, because a batch's values bypass validation.
    """

    kind: str

    differentiable: ClassVar[bool] = False
    """Whether `solve_batch` honours `Request.wrt` for every float field."""

    external: ClassVar[bool] = False
    """Whether solving runs the user's own code, which may be slow, crash or hang."""

    @abstractmethod
    def measures(self) -> Mapping[str, Measure]:
        """The measures this design offers."""

    @abstractmethod
    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        """Solve every design of `batch`, whose `device` is self. No row may depend on another."""

    def gaps(self, batch: Batch[Self]) -> list[Gap]:
        """The geometric limits, the same ones in the same order whatever the batch's values."""
        return []

    def check_frequencies(self, frequency: Floats) -> list[str]:
        """Raise FrequencyError outside `frequency_range`; return warnings about doubtful frequencies."""
        return []

    def frequency_range(self) -> tuple[float, float]:
        """The range in Hz within which the device can be solved."""
        return 0.0, float("inf")

    def instead_of(self, measure: str) -> str | None:
        """Why a measure of this kind is missing from this design, and what to ask for instead."""
        return None

    def cost(self, points: int, fidelity: Fidelity) -> float:
        """Rough seconds per design at `points` frequencies, from a formula so that runs repeat."""
        return 1e-3

    def has_derivatives(self) -> bool:
        return self.differentiable

    def ripples(self, low: float, high: float) -> float:
        """About how many ripples the response can have between two frequencies; 0 if unknown."""
        return 0.0

    def knots(self) -> Floats:
        """Frequencies at which the response has a corner, such as those of tabulated data."""
        return np.empty(0)

    def foresee(self, outlook: FrequencyPlan) -> None:
        """A solver that costs the same for any sweep may answer a whole verdict from one solve."""

    def time_limit(self) -> float | None:
        """Seconds after which one solve counts as hung."""
        return None

    def has_coarse_model(self) -> bool:
        """Whether fidelity "coarse" differs from "fine"."""
        return False

    def no_verdict(self) -> str | None:
        """Why this model is for comparison only and can meet no goal, if it is."""
        return None

    def required_accuracy(self) -> float:
        """The largest error estimate that counts as converged."""
        return float(getattr(self, "accuracy", np.inf))

    def port_wavenumber(self, frequency: Floats) -> Floats | None:
        """Phase constant at port 1 in rad/m, for shifting its reference plane; None if unknown."""
        return None

    def port_impedances(self) -> tuple[float, ...] | None:
        """Each port's reference in ohms; None where S is normalised to a guide's own mode."""
        return None

    def drawing(self) -> Drawing | None:
        return None

    def charts(self, frequency: Floats, states: Mapping[str, Self]) -> list[Chart | FieldMap]:
        """Figures for the report beyond the drawing and the response. `states` may be empty."""
        return []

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
        """Solve this design at full accuracy, at frequencies in Hz.

        `wrt` names the fields to differentiate by. Band measures are sought in `window`, by default
        the span of the frequencies. Without `measures`, all that apply are returned.
        """
        points = np.atleast_1d(real_array(frequency, "frequency"))
        window = real(window, "window")
        if points.ndim != 1 or not np.all(np.isfinite(points) & (points >= 0)):
            raise FrequencyError("frequencies must be a flat list of finite numbers in Hz, none negative")
        if window is None and len(points) and np.ptp(points) > 0:
            window = (float(points.min()), float(points.max()))
        offered = self.measures()
        applies = {"device": True, "frequency": len(points) > 0, "band": window is not None}
        names = [n for n, m in offered.items() if applies[m.over]] if measures is None else list(measures)
        for name in names:
            if name not in offered:
                remedy = self.instead_of(name) or f"it has {', '.join(offered)}"
                raise DeviceError(f"this {self.kind} has no measure {name!r}: {remedy}")
            if not applies[offered[name].over]:
                raise FrequencyError(f"{name} needs frequencies: give a list that spans a range")
        self.check_geometry()
        asked = np.concatenate([points, window or []])
        warnings = self.check_frequencies(asked) if len(asked) else []

        ascending, back = np.unique(points, return_inverse=True)
        spectral, paths = frozenset(name for name in names if offered[name].over == "frequency"), tuple(wrt)

        def piece(batch: Batch[Any], points: Floats, is_first: bool) -> Solution:
            return self.solve_batch(
                batch, Request(points, frozenset(names) if is_first else spectral, paths, window)
            )

        response = solve_in_pieces(Batch(self), ascending, piece).row(0)
        for arrays in (response.values, response.derivatives):
            for name, array in arrays.items():
                if name in offered and offered[name].over == "frequency":
                    arrays[name] = array[back]
        if response.unreliable is not None:
            response.unreliable = response.unreliable[back]
        response.warnings = [*warnings, *response.warnings, *self.convergence_warnings(response)]
        return response

    def convergence_warnings(self, response: Response) -> list[str]:
        if response.error_estimate <= self.required_accuracy():
            return []
        return [
            f"the solver did not converge: its error estimate is {response.error_estimate:.1e}, "
            f"against an accuracy of {self.required_accuracy():.1e}"
        ]


def check_gap(gap: Gap) -> None:
    """Raise DeviceError if the first design of a batch breaks this limit."""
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
