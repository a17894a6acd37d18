"""Published coating problems, each as a study with its best known objective."""

from typing import Any

import numpy as np

from wavefit.forward.constants import C0

WAVELENGTHS = np.linspace(7.7e-6, 12.3e-6, 47)
INDICES, SUBSTRATE = (4.2, 2.2), 4.0
# The least rms reflectance known, by the limit on optical length in µm.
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
