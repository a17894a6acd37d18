"""How callers must treat a solver: a built-in one, or the user's own (`Device.external`).

Other modules test these traits instead of `Device.external`, so that each says why it treats a solver
differently.
"""

from dataclasses import dataclass
from typing import Literal

from ..forward.core.device import Device


@dataclass(frozen=True)
class SolverTraits:
    """The defaults describe a built-in solver.

    is_unsafe: the solver may crash, hang or start threads. It runs in a separate process, and never for an
        untrusted caller.
    is_costly: a solve may take hours. Each solve is a separate task, and none is spent only to gain digits.
    is_opaque: the solver is a black box. It declares no measures, may reduce over frequency itself, and costs
        the same for any number of frequencies.
    min_intervals: the intervals of a band's search grid, before more are added for the expected ripples.
    settling_tolerance: the relative change below which a verified value counts as settled.
    max_refinements: how many times a verification may refine its grid. Each refinement costs a solve.
    max_initial_failures: a run gives up after this many trials if all of them have failed.
    child_runs: which trials become MLflow child runs by default. Each child run costs 15 ms.
    """

    is_unsafe: bool = False
    is_costly: bool = False
    is_opaque: bool = False
    min_intervals: int = 12
    settling_tolerance: float = 1e-7
    max_refinements: int = 30
    max_initial_failures: int = 400
    child_runs: Literal["best", "all"] = "best"


_EXTERNAL = SolverTraits(
    is_unsafe=True,
    is_costly=True,
    is_opaque=True,
    min_intervals=64,
    settling_tolerance=1e-5,
    max_refinements=5,
    max_initial_failures=16,
    child_runs="all",
)


def traits_of(device: Device | type[Device]) -> SolverTraits:
    return _EXTERNAL if device.external else SolverTraits()
