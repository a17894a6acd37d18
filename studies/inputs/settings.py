"""The `search`, `tracking` and `yield` sections of a study.

Each has a Spec, which the study holds, and a TypedDict of the same keys, which a Python caller writes.
"""

from typing import Annotated, Literal, TypedDict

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


class SearchOptions(TypedDict, total=False):
    """How a study is searched.

    method: "auto", the default, or the name of another method, as in docs/methods.md.
    trials: the most designs to solve. The default suits the method and the solver's cost.
    time: the time after which the search stops, in seconds or as text such as "10 min".
    seed: makes the search repeat exactly. The default is 0.
    workers: the number of processes that solve. It does not change the result.
    batch: the number of trials that a sequential method asks for at once.
    pareto: whether to trace the front between the objectives, instead of minimising their sum.
    cluster: the address of a Dask scheduler.
    """

    method: str
    trials: int | None
    time: Annotated[float, Unit("s")] | str | None
    seed: int
    workers: int
    batch: int | None
    pareto: bool
    cluster: str | None


class TrackingSettings(Spec):
    """`child_runs` defaults to `all` for the user's own models, and otherwise to `best`."""

    uri: str | None = None
    experiment: str = "wavefit"
    child_runs: Literal["best", "all"] | None = None
    enabled: bool = True


class TrackingOptions(TypedDict, total=False):
    """Where and how a run is tracked in MLflow.

    uri: that of the tracking server or database. By default, MLFLOW_TRACKING_URI or a local store.
    experiment: the experiment's name. The default is "wavefit".
    child_runs: the trials that get an MLflow run of their own: "all" for your own solver, otherwise "best".
    enabled: False turns tracking off.
    """

    uri: str | None
    experiment: str
    child_runs: Literal["best", "all"] | None
    enabled: bool


class YieldSettings(Spec):
    """The Monte Carlo analysis over the tolerances. The default of `samples` suits the solver's cost."""

    samples: Annotated[int, Ge(10), Le(10_000_000)] | None = None
    maximize: bool = False


class YieldOptions(TypedDict, total=False):
    """The Monte Carlo analysis over a study's tolerances.

    samples: the number of sampled parts. The default suits the solver's cost.
    maximize: whether to move the design to its highest yield.
    """

    samples: int | None
    maximize: bool


SECTIONS = {"search": SearchSettings, "tracking": TrackingSettings, "yield": YieldSettings}
