"""A septum filter's insert, drawn from the side."""

import numpy as np
import pytest

from wavefit.forward import WaveguideObstacles
from wavefit.forward.drawing.views import Rectangle
from wavefit.forward.obstacles.drawing import Blank, insert_view


def guide_with(*lengths_and_planes, width=2e-4, **end):
    septa = [{"type": "strip", "width": width, "thickness": t, "z": z} for t, z in lengths_and_planes]
    return WaveguideObstacles(guide={"a": 0.02, "b": 0.01}, obstacles=septa, **end)


def metal_area(view):
    outline, *cuts = view.shapes
    x, y = np.array(outline.polygon()).T
    windows = sum((cut.x1 - cut.x0) * (cut.y1 - cut.y0) for cut in cuts if isinstance(cut, Rectangle))
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 - windows


@pytest.mark.parametrize(("end", "behind"), [({}, 0.0), ({"short": 0.012}, 0.008)])
def test_the_foil_is_two_rails_and_the_septa_between_them(end, behind):
    device = guide_with((2e-3, 0.04), (3e-3, 0.0), (7e-3, 0.02), **end)
    view = insert_view(device, Blank(-0.02, 0.06, 4e-3, ((0.01, -2e-3, 2e-3),)))
    assert metal_area(view) == pytest.approx(2 * 0.08 * 4e-3 + (0.012 + behind) * 0.01)
    assert view.depth == 2e-4
    table = {part.label: {c.heading: 1e3 * c.value for c in part.cells} for part in view.callouts.parts}
    assert table["2"] == pytest.approx({"From A": 0, "Length": 3, "Window to next": 15})
    assert table["1"] == pytest.approx({"From A": 40.5, "Length": 2})
    assert table["H1"] == pytest.approx({"From A": 11.5, "From C": 2, "Diameter": 2})


def test_a_window_takes_its_tolerance_from_the_edges_that_bound_it():
    (view,) = guide_with((3e-3, 0.0), (7e-3, 0.02)).drawing().details
    assert view.callouts.parts[0].cells[-1].fields == {
        "obstacles.1.z": 1,
        "obstacles.1.thickness": -0.5,
        "obstacles.0.z": -1,
        "obstacles.0.thickness": -0.5,
    }


@pytest.mark.parametrize(("length", "width"), [(0.0, 2e-4), (1e-4, 2e-3), (9e-3, 8e-3)])
def test_strips_across_the_guide_and_blocks_have_no_insert(length, width):
    assert not guide_with((length, 0.0), (length, 0.02), width=width).drawing().details
