"""Warns of S parameters from the user's own model that a passive, fully solved part would not have."""

from collections.abc import Sequence

import numpy as np

from ....forward.core.spec import Array, Floats
from ....forward.network.ports import s_name, s_parameters
from .model_outputs import magnitudes_in
from .solve_cache import CachedSolve, Outputs

# A lossless model's rounding, or a file of six digits, can lift its gain a little above 1.
_MAX_PASSIVE_GAIN = 1 + 1e-6
# A warning names at most this many S parameters.
_MAX_NAMED = 6

# S parameters over frequency, by their ports (out, into).
Waves = dict[tuple[int, int], Array]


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
    names = [s_name(*pair).upper() for pair in unsolved]
    if len(names) > _MAX_NAMED:
        names[_MAX_NAMED - 1 :] = [f"{len(names) - _MAX_NAMED + 1} more"]
    listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    return [
        *gains[:1],
        f"the model returns 0 for {listed} at every frequency, "
        "as solvers do for a port that is not excited; excite every port, or do not rely on those values",
    ]


def _waves(outputs: Outputs, shape: tuple[int, ...]) -> Waves:
    """The S parameters over frequency. One that is given as a level or a VSWR becomes |S|."""
    outputs = magnitudes_in(outputs) | outputs
    waves = {pair: outputs[name] for name, pair in s_parameters(outputs).items()}
    return {pair: np.ravel(wave) for pair, wave in waves.items() if wave.shape == shape and wave.size}


def _gain_warnings(waves: Waves, frequency: Floats | None) -> list[str]:
    gain = _gain(waves)
    if gain.max() <= _MAX_PASSIVE_GAIN:
        return []
    place = "" if frequency is None else f" at {np.ravel(frequency)[gain.argmax()] / 1e9:.6g} GHz"
    return [
        f"the model is not passive: its gain reaches {gain.max():.6g}{place}; "
        "check the normalisation of its ports, and its accuracy"
    ]


def _gain(waves: Waves) -> Array:
    """The largest singular value of S at each frequency, which is at most 1 for a passive part.

    That needs every entry with its phase. Otherwise the largest norm of a row or column is a lower bound.
    """
    ports = sorted({port for pair in waves for port in pair})
    s = np.zeros((len(next(iter(waves.values()))), len(ports), len(ports)), dtype=complex)
    for (out, into), wave in waves.items():
        s[:, ports.index(out), ports.index(into)] = np.where(np.isfinite(wave), wave, 0)
    is_complete = len(waves) == len(ports) ** 2 and all(
        np.iscomplexobj(wave) and np.isfinite(wave).all() for wave in waves.values()
    )
    if is_complete and not _unsolved_waves(waves):
        return np.linalg.norm(s, 2, axis=(1, 2))
    return np.maximum(np.linalg.norm(s, axis=1), np.linalg.norm(s, axis=2)).max(axis=1)


def _unsolved_waves(waves: Waves) -> set[tuple[int, int]]:
    """The waves from a port other than the first that are 0 throughout, unlike their counterparts.

    The counterpart of Sij is Sji, and that of a reflection is S11. So an ideal matched line has none of
    these. Ideal parts with more ports, such as circulators, are full of zeros, so there a port counts only if
    nothing that enters it comes out anywhere.
    """
    is_multiport = max(map(max, waves)) > 2
    excited = {into for (_, into), wave in waves.items() if wave.any()}
    unsolved = set()
    for (out, into), wave in waves.items():
        counterpart = waves.get((1, 1) if out == into else (into, out))
        if into == 1 or wave.any() or (is_multiport and into in excited):
            continue
        if counterpart is None and is_multiport:
            # A 0 among the few waves that a multiport returns may be an ideal isolation.
            continue
        if counterpart is None or counterpart.any():
            unsolved.add((out, into))
    return unsolved
