"""The numbers that steer `auto`. Costs come from formulas, never a clock, so that runs repeat."""

from dataclasses import dataclass

from ..ranking import Rank
from ..stopping import MET, StopReason


@dataclass(frozen=True)
class Tuning:
    listing_seconds: float = 3.0  # trying every design is exact, and worth this long
    most_listed: int = 200_000  # they are held in memory at once
    cheap_seconds: float = 1e-3  # below this a call costs more than its trials, so batches are wide
    trivial_seconds: float = 3e-4  # below this, polishing several minima adds no time that shows
    enough_margin: float = -0.2  # this share of the margin aimed for survives a finer grid
    same_value: float = 1e-3  # relative; minima that agree so far are one design, or its mirror
    search_share: float = 0.85  # of the budget; the rest pays for sharpening and repairs

    # Finishing
    rival_excess: float = 0.05  # a finer grid can reorder designs this close to the best
    sharpen_seconds: float = 2e-3  # what a trial may cost on the grid that resolves the kinks of |S|
    repairs: int = 12  # each adds the worst frequencies, and a long filter has many ripples to pin
    further_factor: float = 1.02  # an unmet design this much worse than believed is not the closest
    objective_slip: float = 2e-6  # relative; more is a missed peak, not the verdict's own tolerance
    margin_kept: float = 0.3  # with less of the believed margin left, a repair wins some back
    margin_repairs: int = 2  # for those two gains; later ones no longer pay
    objective_repairs: int = 4  # a worst case converges quadratically, so these reach its digits
    second_looks: int = 3  # fresh searches after the grid or the model has misled one
    widenings: int = 3  # a grid that follows the peaks is right after one or two corrections
    margin_slip: float = 0.1  # a verdict that keeps all but this share of the margin needs none
    rough_tolerance: float = 5e-3  # of strain, on the coarse model, which is no better than that
    second_opinion: float = 0.25  # of the usual effort, for a blind search after theory has had its turn
    fine_levels: int = 100  # with this many steps to a range, rounding is a local matter

    # Fronts
    front_steps: int = 14  # for each further objective: enough points to draw a smooth curve
    front_backoff: float = 2e-3  # members are verified but not repaired, so they keep off their limits

    # Populations
    brood_seconds: float = 2e-3  # per variable squared, for one batch: minima multiply with the size
    brood_per_variable: int = 48  # more starts land in the same basins
    largest_brood: int = 480  # wider batches leave the cache and gain no speed
    trials_per_start: int = 25  # about what a descent takes, so that a budget sees whole ones
    long_valleys_size: int = 5  # with more variables, the deepest minima end long valleys
    variables_per_stall: float = 3.5  # a move changes a few variables, so more of them need more rounds
    most_agreement: int = 8  # of independent searches; each further one costs more than it tells
    slow_search_seconds: float = 100.0  # the longest that a user will wait without having set a budget

    # Black boxes
    batch: int = 4  # two model steps, one point for the model and one that explores
    first_radius: float = 0.2  # of the cube: about the spacing of the first sample
    widest_radius: float = 0.4  # a wider region is no longer local
    last_radius: float = 2e-6  # where the best minimum is known to the digits that are shown
    rough_radius: float = 2e-3  # enough to tell that another minimum is not the best
    basin_radius: float = 0.12  # a start this near a better point would descend to the same place
    known_radius: float = 0.03  # a search this near a found minimum is repeating it
    memory: int = 3000  # points kept, since choosing a centre is quadratic in them


TUNING = Tuning()


def met_reason(rank: Rank) -> StopReason:
    return MET._replace(text=f"{MET.text} with margin") if rank[2] <= TUNING.enough_margin else MET
