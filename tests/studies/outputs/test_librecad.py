"""The DXF as a real CAD program draws it. LibreCAD redraws every dimension, in fonts of its own."""

import os
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

import ezdxf
import numpy as np
import pytest
from matplotlib.image import imread
from scipy.ndimage import binary_dilation

from wavefit.studies import evaluate, load_study
from wavefit.studies.outputs.drafting.cad_text import spelled
from wavefit.studies.outputs.drafting.frame import TitleFields
from wavefit.studies.outputs.drafting.redrawing import redrawn
from wavefit.studies.outputs.dxf import write_dxf

from .test_drawings import RANDOM, random_study, read_file
from .test_housing_sheets import KINDS, random_housing, sheet_of

FONTS = Path("/usr/share/librecad/fonts")
needs_librecad = pytest.mark.skipif(
    not (shutil.which("librecad") and shutil.which("pdftoppm") and FONTS.is_dir()),
    reason="the DXF is printed with Debian's librecad and pdftoppm",
)
# Sizes with more digits than the others, in narrow and in round dimensions, and Greek symbols.
BLOCK = {
    "device": {
        "kind": "shielded_line",
        "width": "26 mm",
        "height": "10.125 mm",
        "eps_r": 37,
        "tan_delta": 1e-4,
        "conductors": [{"x": "1.2 mm", "y": "5 mm", "radius": "0.5 mm"}],
        "holes": [{"x": "13 mm", "y": "5 mm", "radius": "1.5625 mm"}],
    },
    "resolution": "0.01 mm",
    "tolerances": {"width": {"sigma": "5 um"}, "eps_r": "1%"},
}


def printed(document, folder):
    """The ink of a document, as `librecad dxf2pdf` prints it."""
    document.saveas(folder / "page.dxf")
    options = {"cwd": folder, "check": True, "capture_output": True, "timeout": 120}
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen", "XDG_CONFIG_HOME": str(folder)}
    subprocess.run(["librecad", "dxf2pdf", "-m", "page.dxf"], env=environment, **options)
    subprocess.run(["pdftoppm", "-gray", "-r", "240", "-singlefile", "page.pdf", "page"], **options)
    return imread(folder / "page.pgm") < 200


def faults(sheet, folder, spoil=lambda document: None):
    """Compare LibreCAD's print with one of the sheet's texts alone, and with one of its lines alone."""
    write_dxf(sheet, TitleFields("Name"), folder / "a.dxf")
    whole, texts, lines = (ezdxf.readfile(folder / "a.dxf") for _ in range(3))
    spoil(whole)
    space = texts.modelspace()
    annotations = [a for each in (sheet, *sheet.details) for a in each.annotations if a.measured]
    for dimension, annotation in zip(space.query("DIMENSION"), annotations, strict=True):
        (stored,), (text,) = dimension.get_geometry_block().query("MTEXT"), annotation.texts
        place, angle = stored.dxf.insert, text.rotation
        if boxes := redrawn(annotation).boxes:
            place += np.mean(np.reshape(boxes, (-1, 2)), axis=0) - (text.x, text.y)
            angle = np.degrees(np.arctan((boxes[-1][1] - boxes[0][1]) / (boxes[-1][0] - boxes[0][0])))
        plain = space.add_mtext(spelled(text.text).replace("Ø", "%%c"), {"char_height": text.height})
        plain.set_location(place, angle, ezdxf.const.MTEXT_MIDDLE_CENTER)
    for entity in space.query("* !TEXT !MTEXT"):
        space.delete_entity(entity)
    for entity in lines.modelspace().query("TEXT"):
        lines.modelspace().delete_entity(entity)
    for dimension in lines.modelspace().query("DIMENSION"):
        dimension.dxf.text = " "
    whole, texts, lines = (printed(document, folder) for document in (whole, texts, lines))
    assert texts.any() and lines.any()
    checks = {
        "a text is missing": texts & ~binary_dilation(whole, iterations=2),
        "there is other ink": whole & ~binary_dilation(texts | lines, iterations=2),
        "a text is crossed": texts & lines,
        "the page is too small": np.concatenate([whole[0], whole[-1], whole[:, 0], whole[:, -1]]),
    }
    return [fault for fault, pixels in checks.items() if pixels.any()]


@needs_librecad
@pytest.mark.slow
@pytest.mark.parametrize("kind", [*RANDOM, *KINDS])
def test_librecad_shows_every_figure_in_full_and_in_the_clear(kind, tmp_path):
    for study in [random_housing(kind, 1)] if kind in KINDS else [random_study(kind, n) for n in (1, 3)]:
        assert not faults(sheet_of(study), tmp_path)


@needs_librecad
@pytest.mark.slow
def test_the_comparison_finds_a_wrong_size_lost_digits_and_a_lost_sign(tmp_path):
    def enlarge(document):
        document.header["$DIMTXT"] = 2.5

    def measure(ending):
        def spoil(document):
            (dimension,) = (d for d in document.modelspace().query("DIMENSION") if d.dxf.text == ending)
            dimension.dxf.text = "<>"

        return spoil

    sheet = sheet_of(load_study(BLOCK))
    assert not faults(sheet, tmp_path)
    for spoil in (enlarge, measure("10.125"), measure("%%c1.00")):
        assert "a text is missing" in faults(sheet, tmp_path, spoil)


@cache
def letters_of(style):
    """The letters of the font that LibreCAD takes for a text style."""
    file = FONTS / f"{style}.lff"
    font = (file if file.exists() else FONTS / "standard.lff").read_text("utf-8", "ignore")
    return {" "} | {chr(int(code, 16)) for code in re.findall(r"(?m)^\[#?([0-9a-fA-F]{4})\]", font)}


@needs_librecad
@pytest.mark.parametrize("name", ["λ/4 – 50 Ω, 3 μm, ±5° “A”…", "Фильтр 中", "Φιλτρο č ő", "Ørsted"])
def test_librecads_fonts_have_every_letter(name, tmp_path):
    (file,) = evaluate(BLOCK | {"name": name}).export(tmp_path, "dxf")
    space = ezdxf.readfile(file).modelspace()
    for text in space.query("TEXT"):
        assert set(text.dxf.text) <= letters_of(text.dxf.style), text.dxf.text
    assert all(set(each.dxf.text) <= letters_of("standard") for each in space.query("DIMENSION"))
    assert name in read_file(file)[2] or name.startswith("λ")


def test_symbols_are_spelled_and_words_are_kept():
    assert spelled("εr 2.2, μr 3, tan δ 0.01, σ0.005") == "eps_r 2.2, mu_r 3, tan delta 0.01, sigma 0.005"
    assert spelled("λ/4 – 50 Ω, 3 μm, Δf, 2 × 20 °C") == "lambda/4 - 50 ohm, 3 µm, Delta f, 2 × 20 °C"
    assert spelled("Φίλτρο Фильтр") == "Φίλτρο Фильтр"


def test_the_header_holds_the_dimension_style(tmp_path):
    document, _, _ = read_file(*evaluate(BLOCK).export(tmp_path, "dxf"))
    style = document.dimstyles.get(document.header["$DIMSTYLE"]).dxf
    for key in ("dimtxt", "dimasz", "dimexe", "dimexo", "dimgap", "dimdec", "dimzin", "dimlfac", "dimdsep"):
        assert document.header[f"${key.upper()}"] == getattr(style, key)
    written = {dimension.dxf.text for dimension in document.modelspace().query("DIMENSION")}
    assert written == {"<>", "<> sigma 0.005", "10.125", "%%c1.00", "%%c3.125"}
