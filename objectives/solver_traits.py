"""What a solver needs of its callers. All that follows from `Device.external` is decided here."""

from dataclasses import dataclass
from typing import Literal

from ..forward.core.device import Device


@dataclass(frozen=True)
class SolverTraits:
    """The defaults are those of a built-in solver."""

    # It may crash, hang or use threads of its own: it runs apart, and never for a stranger.
    is_unsafe: bool = False
    # A solve may take hours: each is a task of its own, and none is made only to gain digits.
    is_costly: bool = False
    # It declares no measures, may reduce over frequency by itself, and costs the same for any sweep.
    is_opaque: bool = False
    least_intervals: int = 12  # of a band's grid, beyond those for the ripples that the device foresees
    settling: float = 1e-7  # the relative change at which a verified value counts as settled
    refinements: int = 30  # how often a verdict may refine its grid; each time is a solve
    hopeless_trials: int = 400  # failures, with no success, after which a run gives up
    child_runs: Literal["best", "all"] = "best"  # a child run costs 15 ms


_EXTERNAL = SolverTraits(
    True, True, True, least_intervals=64, settling=1e-5, refinements=5, hopeless_trials=16, child_runs="all"
)


def traits_of(device: Device | type[Device]) -> SolverTraits:
    return _EXTERNAL if device.external else SolverTraits()
