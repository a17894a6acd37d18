"""Warns of S parameters from the user's own model that a passive, fully solved part would not have."""

from collections.abc import Sequence

import numpy as np

from ....forward.core.spec import Array, Floats
from ....objectives.goals.measures import FORMS, derived_measures
from .solve_cache import CachedSolve, Outputs

# A lossless model's rounding, or a file of six digits, can lift its gain a little above 1.
_MAX_PASSIVE_GAIN = 1 + 1e-6
_WAVES = [f"s{row}{column}" for row in range(1, 10) for column in range(1, 10)]


def plausibility_warnings(solves: Sequence[CachedSolve]) -> list[str]:
    """The warnings for the solves of one design.

    Only solved values are checked, since an interpolation may overshoot. The first solve that has gain is
    quoted, so that the warning stays the same as more solves are added.
    """
    gains, zeros = [], []
    for solve in solves:
        frequency = solve.outputs.get("frequency", solve.asked)
        if waves := _waves(solve.outputs, () if frequency is None else frequency.shape):
            gains += _gain_warnings(waves, frequency)
            zeros.append(_unsolved_waves(waves))
    unsolved = sorted(set.intersection(*zeros)) if zeros else []
    if not unsolved:
        return gains[:1]
    return [
        *gains[:1],
        f"the model returns 0 for {' and '.join(map(str.upper, unsolved))} at every frequency, "
        "as solvers do for a port that is not excited; excite every port, or do not rely on those values",
    ]


def _waves(outputs: Outputs, shape: tuple[int, ...]) -> Outputs:
    """The S parameters over frequency, by name. One that is given as a level or a VSWR becomes |S|."""
    waves = {name: outputs[name] for name in _WAVES if name in outputs}
    for name, (source, form) in derived_measures(_WAVES).items():
        if name in outputs and source not in waves and form in FORMS:
            with np.errstate(all="ignore"):
                waves[source] = FORMS[form].inverse(outputs[name])
    return {name: np.ravel(wave) for name, wave in waves.items() if wave.shape == shape and wave.size}


def _gain_warnings(waves: Outputs, frequency: Floats | None) -> list[str]:
    gain = _gain(waves)
    if gain.max() <= _MAX_PASSIVE_GAIN:
        return []
    place = "" if frequency is None else f" at {np.ravel(frequency)[gain.argmax()] / 1e9:.6g} GHz"
    return [
        f"the model is not passive: its gain reaches {gain.max():.6g}{place}; "
        "check the normalisation of its ports, and its accuracy"
    ]


def _gain(waves: Outputs) -> Array:
    """The largest singular value of S at each frequency, which is at most 1 for a passive part.

    That needs every entry with its phase. Otherwise the largest norm of a row or column is a lower bound.
    """
    ports = max(int(digit) for name in waves for digit in name[1:])
    s = np.zeros((len(next(iter(waves.values()))), ports, ports), dtype=complex)
    for name, wave in waves.items():
        s[:, int(name[1]) - 1, int(name[2]) - 1] = np.where(np.isfinite(wave), wave, 0)
    is_complete = len(waves) == ports**2 and all(
        np.iscomplexobj(wave) and np.isfinite(wave).all() for wave in waves.values()
    )
    if is_complete and not _unsolved_waves(waves):
        return np.linalg.norm(s, 2, axis=(1, 2))
    return np.maximum(np.linalg.norm(s, axis=1), np.linalg.norm(s, axis=2)).max(axis=1)


def _unsolved_waves(waves: Outputs) -> set[str]:
    """The waves from a port other than the first that are 0 throughout, unlike their counterparts.

    The counterpart of S12 is S21, and that of S22 is S11. So an ideal matched line has none of these.
    """
    unsolved = set()
    for name, wave in waves.items():
        counterpart = waves.get("s11" if name[1] == name[2] else f"s{name[2]}{name[1]}")
        if name[2] != "1" and not wave.any() and (counterpart is None or counterpart.any()):
            unsolved.add(name)
    return unsolved
