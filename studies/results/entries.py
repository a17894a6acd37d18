"""The typed forms of the nested entries of result.json. `attributes` has those of its top level.

Each field has the name of its key. Its default is for a key that an earlier release did not write, or that
does not always apply. A number that the file holds as null is NaN, unless its type allows None.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple


class ShownUnit(NamedTuple):
    """A unit in which values are shown to people."""

    symbol: str
    """Such as "mm". It is empty for a pure number."""
    size: float
    """One of this unit in SI, such as 0.001."""


class Improvement(NamedTuple):
    """A trial that was better than all before it, by the search's own values."""

    trial: int
    """Its number, as in `Result.trials`."""
    objective: float
    """Its objective, as in `Result.objective`."""
    violation: float
    """How far it breaks the limits, as a pure number that is 0 if it meets them."""


class Structure(dict[str, int]):
    """The counts that `synthesize` chose, such as {"order": 4}. It is empty if the study lists its parts."""

    @property
    def order(self) -> int | None:
        """A filter's order: the number of its resonators, sections or ferrite plates."""
        return self.get("order")

    @property
    def zeros(self) -> int | None:
        """The number of a coupling matrix's transmission zeros."""
        return self.get("zeros")

    @property
    def layers(self) -> int | None:
        """The number of layers of a stack or a ferrite filter."""
        return self.get("layers")


@dataclass(frozen=True, kw_only=True)
class TriedStructure:
    """One structure that `synthesize` tried."""

    order: int
    """A filter's order: the number of its resonators, sections or ferrite plates."""
    zeros: int | None = None
    """The number of a coupling matrix's transmission zeros."""
    layers: int | None = None
    """The number of a ferrite filter's layers."""
    trials: int
    """The number of trials that it took."""
    met: bool
    """Whether its best design met every limit."""
    yield_: float | None = None
    """That design's yield from 0 to 1, if the choice between two orders depended on it."""
    shown: str
    """All this as text."""


@dataclass(frozen=True, kw_only=True)
class TradeOffDesign:
    """A verified stack with fewer layers or less length than every better one, or the result itself."""

    layers: int
    """The number of its layers."""
    length: float
    """Its total length in metres."""
    objective: float | None
    """Its objective, as in `Result.objective`."""
    met: bool
    """Whether it meets every limit."""
    goals: dict[str, float | None]
    """Each goal's value by the goal's name, in the unit of `GoalResult.value`."""
    is_result: bool
    """Whether it is the result's own design."""
    place: int
    """Its rank among the designs that were verified, from 1 for the best."""
    shown: list[str]
    """Its layers, its length and each goal's value, as text with units."""


@dataclass(frozen=True, kw_only=True)
class TradeOff:
    """What a synthesised layer stack gains from more layers or more length."""

    by: list[str]
    """The fields by which the designs are compared: "layers" and "length"."""
    designs: list[TradeOffDesign]
    """The designs, with the fewest layers first."""


@dataclass(frozen=True, kw_only=True)
class Alternative:
    """One design of `Result.alternatives` or `Result.pareto`."""

    trial: int
    """The number of its trial, as in `Result.trials`."""
    objective: float | None
    """Its objective, as in `Result.objective`."""
    feasible: bool
    """Whether it meets every limit."""
    verified: bool = False
    """Whether its values are from a fresh solve at full accuracy. Otherwise they are the search's own."""
    goals: dict[str, float | None]
    """Each goal's value by the goal's name, in the unit of `GoalResult.value`."""
    parameters: dict[str, Any]
    """Each variable's value in SI units, or its choice. `Study.fixed` makes a design of them."""
    shown: dict[str, str] = field(default_factory=dict)
    """The parameters as text with units."""


@dataclass(frozen=True, kw_only=True)
class Rounding:
    """Advice on the study's `resolution`. It is about a grid, and is no tolerance."""

    step: float | None
    """A step in metres to which the design's figures can be rounded, or None if none is known to hold."""
    shown: str
    """The advice as text."""


@dataclass(frozen=True, kw_only=True)
class OtherSolution:
    """Other values that fit the data as well as the reported ones, or better."""

    parameters: dict[str, Any]
    """Each variable's value in SI units, or its choice."""
    standard_errors: dict[str, float | None]
    """The standard error of each value in its SI unit, or None if the data do not determine it."""
    residual_ratio: float
    """Its rms residual over that of the reported values. Below 1 it fits better."""
    shown: dict[str, str]
    """The values and their errors as text with units."""


@dataclass(frozen=True, kw_only=True)
class Fit:
    """How well the data of a fit determine its values. `Result.standard_errors` has their errors."""

    degrees_of_freedom: int
    """The number of independent data, less that of the fitted values."""
    indistinct: list[list[str]]
    """The groups of variables whose effects the data cannot tell apart."""
    other_solutions: list[OtherSolution] = field(default_factory=list)
    """Other values that fit within the noise. There may be more than were found."""
    ruled_out: bool = False
    """Whether one of those fits so much better that the data rule out the reported values."""
    starts: int = 0
    """The number of starts from which other solutions were sought. It is 0 if none were sought."""


@dataclass(frozen=True, kw_only=True)
class Sensitivity:
    """What one tolerance does on its own."""

    name: str
    """The variable, or the path of the field, that has the tolerance."""
    tolerance: float
    """Its half-width if uniform or its σ if normal, in the field's SI unit: the largest of any state."""
    distribution: Literal["uniform", "normal"]
    """How the parts scatter."""
    changes: dict[str, tuple[float, float]]
    """By the goal's name, its change at the low and the high end, in its own unit. NaN if unsolved."""
    cost: float | None = None
    """What it takes from the margin of the limit that fails most, in that limit's unit.

    Without limits, it is the larger change of the first objective. It is None if an end has no value.
    """
    shown: str
    """The tolerance as text with its unit."""


@dataclass(frozen=True, kw_only=True)
class TighterTolerances:
    """The tolerances that would give a yield of 90%."""

    factor: float
    """The factor on all tolerances, between 0.01 and 1."""
    is_solved: bool
    """Whether parts were solved with those tolerances. If not, `factor` is an estimate, and the rest None."""
    value: float | None = None
    """The yield that results, from 0 to 1."""
    interval: tuple[float, float] | None = None
    """The 95% Wilson interval of `value`."""
    samples: int | None = None
    """The number of parts that were solved for it."""


@dataclass(frozen=True, kw_only=True)
class FastModelCheck:
    """How well the fast model, on which a yield's parts were solved, agreed with full solves."""

    checked_parts: int
    """The number of parts that were solved in full too."""
    error: float
    """The largest difference on them, as a share of a limit or of an objective's value."""


@dataclass(frozen=True, kw_only=True)
class Yield:
    """The Monte Carlo yield under the study's tolerances."""

    value: float
    """The share of the sampled parts that meet every limit, from 0 to 1."""
    interval: tuple[float, float]
    """The 95% Wilson interval of `value`."""
    samples: int
    """The number of sampled parts."""
    unsolved: int = 0
    """How many of them could not be solved. They count as failing."""
    failures: dict[str, float] = field(default_factory=dict)
    """The share of the parts that break each limit, from 0 to 1, by the limit's name."""
    has_all_failures: bool = False
    """Whether every part was checked in full against every limit. If not, `failures` are lower bounds."""
    tighter: TighterTolerances | None = None
    """For a met design with a yield under 90%, the tolerances that reach that, if any were found."""
    fast_model: FastModelCheck | None = None
    """The check of the fast model, or None if every part was solved in full."""
    shown: str = ""
    """The yield and its interval as text."""


@dataclass(frozen=True)
class TrackedRun:
    """Where MLflow holds a run."""

    uri: str | None = None
    """The address of the store or the server, with any password masked. None if the run is not tracked."""
    run_id: str | None = None
    """MLflow's id of the run. It is None until the run is uploaded."""
    experiment_id: str | None = None
    """MLflow's id of the run's experiment."""
    url: str | None = None
    """The run's page, or None without a server."""
