"""Coating problems as studies: published ones with their best known objectives, and four further ones."""

from typing import Any

import numpy as np

from wavefit.forward.core.constants import C0

WAVELENGTHS = np.linspace(7.7e-6, 12.3e-6, 47)
INDICES, SUBSTRATE = (4.2, 2.2), 4.0
# The lowest known rms reflectance, for each limit on the optical length in µm.
GERMANIUM = {30: 0.00673, 59: 0.004954}
ABSORBER_DB = -25.96


def germanium(microns: int, **parts: Any) -> dict[str, Any]:
    """The antireflection coating of Aguilera et al., Applied Optics 27 (1988)."""
    parts = parts or {"synthesize": {"materials": [{"eps_r": n * n} for n in INDICES], "max_layers": 60}}
    goals = [
        {"minimize": "reflectance", "reduce": "rms", "at": [f"{f} Hz" for f in C0 / WAVELENGTHS[::-1]]},
        {"require": "optical_length", "at_most": f"{microns} um"},
    ]
    device = {"kind": "layer_stack", "guide": "tem", "load": {"eps_r": SUBSTRATE**2}}
    return {"device": device | parts, "goals": goals}


def absorber(files: list[str]) -> dict[str, Any]:
    """Five layers on metal, of the materials of Michielssen et al., IEEE Trans. MTT 41 (1993)."""
    synthesize = {
        "materials": [{"material": {"csv": f}} for f in files],
        "max_layers": 5,
        "max_thickness": "2 mm",
    }
    goals = [
        {"minimize": "s11_db", "reduce": "max", "band": ["2 GHz", "8 GHz"]},
        {"require": "length", "at_most": "5 mm"},
    ]
    return {
        "device": {"kind": "layer_stack", "guide": "tem", "load": "short", "synthesize": synthesize},
        "goals": goals,
    }


def unseen_problems() -> dict[str, dict[str, Any]]:
    def study(
        materials: list[Any], max_layers: int, max_thickness: str, goals: list[Any], **device: Any
    ) -> dict[str, Any]:
        synthesize = {"materials": materials, "max_layers": max_layers, "max_thickness": max_thickness}
        return {
            "device": {"kind": "layer_stack", "guide": "tem", "synthesize": synthesize} | device,
            "goals": goals,
        }

    def over(low: float, high: float) -> dict[str, Any]:
        return {"band": [f"{low} GHz", f"{high} GHz"]}

    sheets = [{"sheet_resistance": f"{ohms} ohm"} for ohms in (150, 300, 600, 1200)]
    angles = {
        f"{wave}{tilt}": {"tilt": f"{tilt} deg", "wave": wave}
        for tilt, wave in ((0, "te"), (50, "te"), (50, "tm"))
    }
    return {
        "A reactive load in WR-62": study(
            ["air", "ptfe", "quartz", "alumina"], 6, "10 mm", [{"minimize": "s11"} | over(13, 17)],
            guide="WR-62", load={"impedance": "0.4+0.3j"},
        ),
        "Sheets on metal": study(
            [{"eps_r": 1.05}, "ptfe", *sheets], 7, "10 mm",
            [{"minimize": "s11_db", "reduce": "max"} | over(4, 16),
             {"require": "length", "at_most": "20 mm"}],
            load="short",
        ),
        "The shortest match to silicon": study(
            ["ptfe", "quartz", "beryllia"], 5, "4 mm",
            [{"minimize": "length"}, {"require": "return_loss", "at_least": "20 dB"} | over(20, 40)],
            load={"eps_r": 11.7},
        ),
        "A thick wall at three angles": study(
            ["quartz", {"eps_r": 1.2, "tan_delta": 0.004}, "ptfe"], 5, "4 mm",
            [{"minimize": "insertion_loss", "reduce": "max"} | over(24, 30),
             {"require": "length", "at_least": "14 mm"}],
            angle="tilt", polarization="wave",
        ) | {"states": angles},
    }  # fmt: skip
