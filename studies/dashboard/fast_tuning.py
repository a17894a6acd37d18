"""Keeps a fast model around the design that is being tuned, so that a slider's move takes no full solve."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...forward.core.spec import Floats
from ...objectives.problem import Problem
from ...objectives.verification.frequency_sweep import Sweep, sweep_frequencies
from ..charts.network import spread_frequencies
from ..tolerance.fast_model import FastModel, fast_model, offers_fast_model

# How far a model reaches to either side, as a share of each variable's range. The first that serves is taken.
_REACHES = (0.05, 0.01)
# A model is used up to this estimated error in S, which is a quarter of a dB at a return loss of 20 dB.
_MAX_ERROR = 3e-3
# A model is fitted to this many corners of its box. Each size then meets both ends of its range.
_CORNERS = 64


class _Neighbourhood(NamedTuple):
    """`model` serves within `reach` of `centre`. It is None if the device offers none there."""

    centre: Floats
    reach: Floats
    model: FastModel | None


_latest: WeakKeyDictionary[Problem, _Neighbourhood] = WeakKeyDictionary()


def model_around(problem: Problem, point: Floats) -> FastModel | None:
    """The latest model of this problem if it reaches `point`, or else a new one around that."""
    if not (offers_fast_model(problem) and problem.family.device.has_wide_local_model):
        return None
    known = _latest.get(problem)
    if not known or (np.abs(point - known.centre) > known.reach).any():
        known = _latest[problem] = _fit(problem, point)
    return known.model


def _fit(problem: Problem, centre: Floats) -> _Neighbourhood:
    space, signs = problem.space, np.random.default_rng(0).choice([-1, 1], (_CORNERS, problem.space.size))
    swept = sweep_frequencies(problem, problem.family.devices(centre))
    drawn = spread_frequencies(problem, Sweep(swept))
    for share in _REACHES:
        reach = share * space.width * space.smooth
        corners = np.clip(centre + signs * reach, space.low, space.high)
        model = fast_model(problem, centre, corners, frequency=drawn)
        if model and model.error_estimate <= _MAX_ERROR:
            return _Neighbourhood(centre, reach, model)
    return _Neighbourhood(centre, reach, None)
