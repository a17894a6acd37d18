"""The numbers that steer the search of a slow solver. Distances are shares of each variable's range."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SlowTuning:
    most_listed: int = 1000  # with no start and fewer designs than this, a local model has no room to help
    most_knots: int = 512  # of a model's own frequencies in one band; a denser grid is left to the repairs
    most_recalled: int = 500  # earlier solves scored again on a new grid; older ones lie far away
    same_design: float = 1e-9  # closer points differ only by rounding

    # Designing on a model
    depth: float = 0.5  # the share of a limit to stay inside it by, if the model can
    model_steps: int = 20  # of SLSQP; the next solve changes the model anyway
    model_tolerance: float = 1e-6  # far below any model's error, so that an objective still settles
    step_moves: int = 20  # to neighbouring steps, after rounding
    least_size: float = 0.3  # of a curve's mean: far from its limit, that is the scale of its changes

    # Kriging
    tail: float = 2.0  # of the rational quadratic kernel; a pole's influence falls slowly
    trend: float = 2.5  # the linear term's variance against the curved one's, so that it extrapolates
    lengths: tuple[float, ...] = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4)  # correlation lengths tried
    usual_length: float = 0.4  # stands until there are more solves than variables
    noises: tuple[float, ...] = (1e-13, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4)  # squared moves that noise equals
    prior: float = 0.05  # just enough to break the likelihood's ties
    noise_prior: float = 0.3  # against each louder noise, so that curvature is not taken for it
    alignment: float = 0.95  # distance is mostly change of response, which lays the model along valleys
    solves_per_variable: int = 4  # in one model; farther solves bend it more than they teach it

    # Trust region
    difference: float = 0.02  # moves the response well beyond mesh noise, and leaves it nearly linear
    value_share: float = 0.05  # in a very wide range, a difference is at most this share of the value
    least_difference: float = 0.002  # for a value near zero
    first_radius: float = 0.1  # a start is taken to be about this far off
    first_change: float = 1.0  # the first step changes the response by at most this many times its size
    widest_radius: float = 0.4  # a wider region is no longer local
    last_radius: float = 2e-6  # where a minimum is known to the digits that are shown
    noise_radii: float = 2.0  # a step must change the response by this many times its noise
    good_ratio: float = 0.6  # of the predicted gain; with more, the region doubles
    poor_ratio: float = 0.1  # with less, it halves
    retreat: float = 0.8  # of a failed step, to the power of the failures in a row
    passivity: float = 0.9  # stretches a full reflection threefold; more would magnify its noise
    caution: float = 0.5  # of the last step's overshoot of a limit; the next, shorter one errs less
    idle_shrinking: float = 4.0  # where the model sees no gain, only a closer look can show one
    misses: int = 3  # poor steps teach the model too, so only this many in a row call for probes
    probes_per_variable: float = 0.12  # the few least known directions cause most of the error
    probe_radius: float = 0.3  # of the region: near enough to give slopes
    patience: int = 3  # steps for each variable, and five more, within which a search must gain
    least_gain: float = 0.05  # of the violation, within that patience
    settled: float = 1e-6  # relative; an objective is followed until it gains less
    rough: float = 1e-2  # the same for a minimum that is not the best
    start_retries: int = 8  # nearby designs tried if the start fails to solve

    # The coarse model
    coarse_difference: float = 3e-4  # above the rounding of a six-digit file
    coarse_seconds: float = 1e-3  # what a function is taken to cost, to size batches and effort
    coarse_trials: int = 150  # for each variable, in the global search on it
    coarse_time: float = 0.3  # its share of a time limit, so that real solves remain
    coarse_steps: int = 40  # of SLSQP; it is the whole design, not one step
    coarse_tolerance: float = 3e-4  # each of those steps costs coarse solves, and the model errs by more
    overreach: float = 0.5  # how far beyond the ranges the coarse model may go to look like the real one
    most_watched: int = 120  # frequencies of each wave in a fit; more add cost and no knowledge

    # Fitting it to a solve
    fit_steps: int = 25  # of Levenberg–Marquardt, which mostly ends in ten
    fit_tolerance: float = 2e-3  # of the log of the misfit
    stiffness: float = 3.0  # a move of 0.1 must explain 3% of the misfit, which fixes unseen directions
    good_fit: float = 0.02  # rms; no other start would do much better
    fit_starts: int = 5  # further random ones, while the fit is worse
    start_spread: float = 0.08  # of those: about the error of a fair coarse model
    shifts: int = 41  # common shifts of all resonances that are scanned first
    shift_damping: float = 0.003  # keeps the shift to the variables that cause one
    refit_ratio: float = 2.0  # a fit this much worse than the best is tried again from that one's map
    delay_step: float = 0.4  # radians over the sweep between the port delays that are scanned
    most_delays: int = 1500  # a hundred wavelengths of feed line

    # Space mapping
    cross_prior: float = 0.1  # a variable mostly maps to itself; this is the variance of the others' part
    map_noise: float = 0.02  # the share of a fit's change that is not the mapping's
    map_reach: float = 0.3  # solves this far apart say half as much of its slope
    map_gain: float = 0.15  # of the violation; a correction that gains less is a miss
    map_misses: int = 2  # in a row, after which the coarse model is taken to mislead
    map_lead: float = 0.15  # of the start's violation; a mapping that ends nearer goes before the start
    map_settled: float = 1e-3  # relative; the local search takes an objective from there

    # Repairs
    slip: float = 1e-3  # relative; an objective that the verdict finds this much worse missed a peak
    slip_repairs: int = 2  # a worst case converges quadratically
    repair_radius: float = 0.01  # a missed peak is mended close by
    first_backoff: float = 2e-4  # of a limit; peaks move a little from where the verdict found them
    least_backoff: float = 1e-3  # of a limit, once more frequencies alone have not mended it
    backoff_growth: float = 1.5  # at least, for each further repair
    widest_backoff: float = 0.1  # of a limit; noise may ask for that much


SLOW = SlowTuning()
