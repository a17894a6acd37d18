import numpy as np
import pytest

from wavefit.forward import CoaxialLine, CoaxialSection, Conductor, Hole, MonoblockFilter, Tap
from wavefit.forward.core.batch import Batch, Request
from wavefit.forward.local_model.sizes import float_paths

DISC = CoaxialSection(inner_diameter=13e-3, length=3e-3, eps_r=2.05, tan_delta=3e-4)
LOWPASS = CoaxialLine(
    outer_diameter=16e-3,
    conductivity=3e7,
    sections=(DISC, CoaxialSection(inner_diameter=2e-3, length=18e-3), DISC),
)
BLOCK = MonoblockFilter(
    width=9e-3,
    height=4e-3,
    length=8e-3,
    eps_r=37,
    conductors=tuple(Conductor(x=x, y=2e-3, radius=0.5e-3) for x in (2.7e-3, 6.3e-3)),
    holes=(Hole(x=4.5e-3, y=2e-3, radius=0.6e-3),),
    taps=(Tap(conductor=0, height=1.4e-3), Tap(conductor=1, height=1.4e-3)),
)


@pytest.mark.parametrize(
    ("device", "band", "names"),
    [
        (LOWPASS, (0, 5e9), ("length", "diameter", "conductivity")),
        (BLOCK, (1.3e9, 1.8e9), ("length", ".x", ".height")),
        pytest.param(
            BLOCK.replaced({"conductivity": 5e7, "tan_delta": 1e-4, "open_end": "ideal"}),
            (1.3e9, 1.8e9),
            ("radius", "eps_r", "width", "conductivity"),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_model_of_a_line_filter_agrees_with_full_solves(device, band, names):
    rng, paths = np.random.default_rng(0), [path for path in float_paths(device) if path.endswith(names)]
    values = {path: device.at(path) * (1 + 2e-3 * rng.uniform(-1, 1, 40)) for path in paths}
    model = device.local_model(Batch(device, values, 40), band, 1e-4)
    request = Request(np.linspace(*band, 41), device.local_measures, fidelity="fine")
    fast, full = (
        each.solve_batch(Batch(each, values, 40).take(np.array([30, 31])), request).values
        for each in (model.device, device)
    )
    assert 0 < max(np.abs(fast[name] - full[name]).max() for name in request.measures) < 2e-4
    assert model.error_estimate < 3e-3
