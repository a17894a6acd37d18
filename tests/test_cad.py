"""Runs the two recipes of docs/cad.md, as the page prints them."""

import json
import math
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from wavefit.studies import load_result, run

pytestmark = pytest.mark.slow
PAGE = (Path(__file__).resolve().parent.parent / "docs" / "cad.md").read_text("utf-8")
BRACKET, MACRO = re.findall(r"```python.*?\n(.*?)```", PAGE, re.DOTALL)


def test_the_bracket_is_one_piece_with_the_body_and_leaves_the_inside_alone(spawn, tmp_path):
    pytest.importorskip("build123d")
    (tmp_path / "bracket.py").write_text(BRACKET, "utf-8")
    assert spawn("bracket", cwd=tmp_path).wait() == 0
    # NGSolve's OpenCascade may be loaded in this process, so the solids are measured in another.
    (tmp_path / "measure.py").write_text(MEASURE, "utf-8")
    (folder,) = (path.parent for path in tmp_path.glob("runs/*/result.json"))
    assert load_result(folder).status == "met" and spawn("measure", folder, cwd=tmp_path).wait() == 0
    found = json.loads((tmp_path / "found.json").read_text())
    assert found["labels"] == ["body", "lid"] and found["valid"] == [True, True]
    assert found["lost"] == pytest.approx(0, abs=1e-3) and found["in_air"] == pytest.approx(0, abs=1e-3)
    assert found["below_flanges"] == pytest.approx(2 + 4) and found["lid_change"] == pytest.approx(
        0, abs=1e-3
    )
    length, width = found["foot"]
    assert width == pytest.approx(38.3 + 24)
    assert found["foot_area"] == pytest.approx(length * width - 4 * math.pi * 2.25**2)


MEASURE = """
import json, sys
from build123d import Axis, import_step

pieces = import_step("filter_on_bracket.step").children
body, lid = (piece.solid() for piece in pieces)
plain, plain_lid = (piece.solid() for piece in import_step(f"{sys.argv[1]}/housing.step").children)
air = import_step(f"{sys.argv[1]}/air.step").solid()
foot = body.faces().sort_by(Axis.Z)[0]
found = {
    "labels": [piece.label for piece in pieces],
    "valid": [len(piece.solids()) == 1 and piece.is_valid for piece in pieces],
    "lost": body.fuse(plain).volume - body.volume,
    "in_air": air.volume - air.cut(body).volume,
    "lid_change": lid.volume - plain_lid.volume,
    "below_flanges": plain.bounding_box().min.Z - body.bounding_box().min.Z,
    "foot": [foot.bounding_box().size.X, foot.bounding_box().size.Y],
    "foot_area": foot.area,
}
open("found.json", "w").write(json.dumps(found))
"""

# The user's own steps in FreeCAD: begin a model; draw a block from the spreadsheet; look at the saved model.
BEGIN = 'import FreeCAD\nFreeCAD.newDocument().saveAs("model.FCStd")'
DRAW = """
import FreeCAD
model = FreeCAD.ActiveDocument
block = model.addObject("Part::Box", "Block")
for side, name in (("Length", "layers_0_thickness"), ("Width", "guide_a"), ("Height", "h")):
    block.setExpression(side, f"wavefit.wf_{name}")
model.recompute()
model.save()
"""
LOOK = """
import json, FreeCAD
model = FreeCAD.ActiveDocument
box, sheet = model.Block.Shape.BoundBox, model.wavefit
found = {"box": [box.XLength, box.YLength, box.ZLength], "cells": sheet.cells.Content.count("<Cell ")}
open("found.json", "w").write(json.dumps(found | {"material": sheet.wf_material, "eps_r": sheet.wf_W1}))
"""


@pytest.mark.skipif(not shutil.which("freecadcmd"), reason="it needs Debian's freecad-python3")
def test_the_macro_drives_a_freecad_model(tmp_path):
    def freecad(*arguments, **variables):
        # FreeCAD has a Python of its own, and keeps its settings in the home folder.
        environment = {"PATH": os.defpath, "HOME": str(tmp_path), **variables}
        options = {"cwd": tmp_path, "env": environment, "stdin": subprocess.DEVNULL, "text": True}
        done = subprocess.run([shutil.which("freecadcmd"), *arguments], capture_output=True, **options)
        return done.stdout + done.stderr

    def fill(guide, thickness, height, layers=2, at_most=1):
        """Run the macro on a run whose variables have one choice each, and return what it prints."""
        first = {"eps_r": "W1", "thickness": {"choices": [thickness]}}
        second = {"material": "material", "thickness": "h"}
        study = {
            "variables": {
                "W1": {"choices": [2.5]},
                "h": {"choices": [height]},
                "material": {"choices": ["ptfe"]},
            },
            "device": {"kind": "layer_stack", "guide": guide, "layers": [first, *[second] * (layers - 1)]},
            "goals": [{"require": "s11", "at": "12 GHz", "at_most": at_most}],
        }
        folder = run(study, tmp_path / "runs", track=False).folder
        return freecad("model.FCStd", "wavefit.FCMacro", WAVEFIT_RUN=str(folder))

    def look():
        (tmp_path / "found.json").unlink(missing_ok=True)
        printed = freecad("model.FCStd", "look.py")
        assert (tmp_path / "found.json").exists(), printed
        return json.loads((tmp_path / "found.json").read_text())

    for name, text in {
        "wavefit.FCMacro": MACRO,
        "begin.py": BEGIN,
        "drawn.py": DRAW,
        "look.py": LOOK,
    }.items():
        (tmp_path / name).write_text(text, "utf-8")
    freecad("begin.py")
    assert "wf_layers_0_thickness is new" in fill("WR-90", "3.21 mm", "4 mm")
    freecad("model.FCStd", "drawn.py")
    first = look()
    assert first["box"] == pytest.approx([3.21, 22.86, 4]) and (first["material"], first["eps_r"]) == (
        "ptfe",
        2.5,
    )

    assert "is new" not in fill("WR-75", "0.25 in", "0.5 in")
    second = look()
    assert second["box"] == pytest.approx([6.35, 19.05, 12.7]) and second["cells"] == first["cells"]

    assert "the run is not_met" in fill("WR-90", "1 mm", "1 mm", at_most=1e-6)
    assert "wf_layers_2_thickness is new" in fill("WR-75", "0.25 in", "0.5 in", layers=3)
    assert "this run has no wf_layers_2_thickness" in fill("WR-90", "1 mm", "1 mm")
    assert look()["box"] == second["box"]
