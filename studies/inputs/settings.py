"""The `search`, `tracking` and `yield` sections of a study."""

from typing import Annotated, Literal

from annotated_types import Ge, Gt, Le

from ...forward.core.spec import Spec, Unit

MAX_TRIALS = 100_000_000


class SearchSettings(Spec):
    """`batch` is the number of trials that a sequential method asks for at once.

    It changes the course of the search, whereas the number of `workers` does not.
    """

    method: str = "auto"
    trials: Annotated[int, Ge(1), Le(MAX_TRIALS)] | None = None
    time: Annotated[float, Unit("s"), Gt(0)] | None = None
    seed: Annotated[int, Ge(0), Le(2**32 - 1)] = 0
    workers: Annotated[int, Ge(1), Le(512)] = 1
    batch: Annotated[int, Ge(1), Le(4096)] | None = None
    pareto: bool = False
    cluster: str | None = None


class TrackingSettings(Spec):
    """`child_runs` defaults to `all` for the user's own models, and otherwise to `best`."""

    uri: str | None = None
    experiment: str = "wavefit"
    child_runs: Literal["best", "all"] | None = None
    enabled: bool = True


class YieldSettings(Spec):
    """The Monte Carlo analysis over the tolerances. The default of `samples` suits the solver's cost."""

    samples: Annotated[int, Ge(10), Le(10_000_000)] | None = None
    maximize: bool = False


SECTIONS = {"search": SearchSettings, "tracking": TrackingSettings, "yield": YieldSettings}
