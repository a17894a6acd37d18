"""Studies that limit the power of a waveguide part."""

import numpy as np
import pytest

from wavefit.forward.obstacles import Post, WaveguideObstacles
from wavefit.studies import evaluate, run


def test_the_worst_case_is_found_at_a_resonance_that_no_grid_point_meets(tmp_path):
    device = WaveguideObstacles(
        guide={"a": 23e-3, "b": 10e-3}, obstacles=[Post(diameter=8e-3)], short=0.024, power=1.0
    )
    found = device.solve(window=(8.2e9, 12e9)).values
    assert found["loaded_q"][0] > 1e4
    centre, width = found["resonances"][0], found["peak_widths"][0]
    lowest = device.solve(centre + width * np.linspace(-0.05, 0.05, 41)).values["breakdown_power"].min()
    study = tmp_path / "cavity.yaml"
    study.write_text(
        "device:\n  kind: waveguide_obstacles\n  guide: {a: 23 mm, b: 10 mm}\n  short: 24 mm\n  power: 1 W\n"
        "  obstacles: [{type: post, diameter: 8 mm}]\n"
        "goals: [{require: breakdown_power, band: [8.2 GHz, 12 GHz], at_least: 10 kW}]\n"
    )
    (goal,) = evaluate(study).goals
    assert not goal.met
    assert goal.value == pytest.approx(lowest, rel=1e-4)
    assert goal.frequency == pytest.approx(centre, abs=0.05 * width)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("field", "goal", "note"),
    [
        ("", "peak_field, at_most: 1 MV/m", "the worst case of “Peak field at most 1 MV/m”"),
        (", power: 2 kW, breakdown_field: 20 kV/cm", "s11, at_most: 1", "the worst of the sweep"),
        ("", "s11, at_most: 1", None),
    ],
)
def test_the_report_maps_the_field_if_the_study_mentions_power(tmp_path, field, goal, note):
    study = tmp_path / "post.yaml"
    study.write_text(
        f"device: {{kind: waveguide_obstacles, guide: WR-90, "
        f"obstacles: [{{type: post, diameter: 2 mm}}]{field}}}\n"
        f"goals: [{{band: [9 GHz, 10 GHz], require: {goal}}}]\n"
    )
    run(study, out=tmp_path / "runs", track=False)
    (report,) = (path.read_text() for path in tmp_path.rglob("report.html"))
    assert note in report if note else "Electric field" not in report
