from contextlib import closing

import numpy as np
import pytest

from wavefit.studies import load_study
from wavefit.studies.execution.dispatch import Dispatcher
from wavefit.studies.search.evaluator import Evaluator
from wavefit.studies.search.local.descent import descend_merit
from wavefit.studies.search.local.merit import Merit, Scalarisation
from wavefit.studies.search.numerics.descent import Schedule

BAND = ["16.5 GHz", "17.5 GHz"]


@pytest.mark.parametrize("reduce", ["mean", "rms", "max"])
def test_the_merits_gradient_agrees_with_differences(reduce, layer_study):
    goals = [
        {"minimize": "s11", "band": BAND, "reduce": reduce},
        {"maximize": "return_loss", "band": BAND, "reduce": "min", "weight": 0.01},
        {"require": "vswr", "band": BAND, "at_most": 1.2},
    ]
    problem = load_study(layer_study(goals=goals)).problem
    merit, cube = Merit(Scalarisation.plain(problem), 0.5, 3.0), np.array([0.2, 0.5, 0.3])
    points = problem.space.to_points(np.vstack([cube, cube + 1e-6 * np.eye(3), cube - 1e-6 * np.eye(3)]))
    value, gradient, _ = Merit.unpack(merit(problem, points, problem.evaluate(points, True)), 3)
    assert gradient[0] == pytest.approx((value[1:4] - value[4:]) / 2e-6, rel=1e-6)


def test_exempt_starts_are_never_stopped_by_the_halving(layer_study, tmp_path):
    study, schedule = load_study(layer_study()), Schedule(steps=25, first_halving=0, survivors=1)
    starts = np.random.default_rng(0).random((8, 3))
    with (
        Dispatcher(study.problem) as dispatcher,
        closing(Evaluator(study.problem, study.search, dispatcher, tmp_path)) as evaluator,
    ):
        merit = Merit(Scalarisation.plain(study.problem))
        first = evaluator.solve(starts, merit).feedback[:, 0]
        starts, worst = starts[np.argsort(-first)], first.max()
        alone, halved, exempt = (
            descend_merit(evaluator, rows, merit, schedule, exempt=count)[1][0]
            for rows, count in ((starts[:1], 0), (starts, 0), (starts, 1))
        )
    assert halved == pytest.approx(worst) and exempt == pytest.approx(alone) and alone < 0.9 * worst
