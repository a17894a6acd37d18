"""Centre frequency, bandwidth and the list of passbands, with their derivatives."""

import numpy as np

from ..core.batch import Response
from ..core.spec import Array
from .model import Model
from .passbands import Passband, main_passband

BAND_MEASURES = frozenset({"centre_frequency", "bandwidth", "passbands"})

_MOST_NAMED = 10


def band_measures(model: Model, window: tuple[float, float]) -> Response:
    """The error estimate is that of S at the main passband's peak and edges."""
    order, error = model.usual_order, 0.0
    bands = model.passbands(window, order)
    main = main_passband(bands, window)
    if main and model.fidelity != "coarse":
        check, needed = model.without_derivatives().spectrum(np.array([main.low, main.peak, main.high]))
        error = check.error_estimate
        if needed > order:
            order, bands = needed, model.passbands(window, needed)
            main = main_passband(bands, window)

    response = Response(
        {
            "centre_frequency": np.array(main.centre if main else np.nan),
            "bandwidth": np.array(main.bandwidth if main else np.nan),
            "passbands": np.array([band.centre for band in bands]),
        },
        error_estimate=error,
        warnings=_warnings(bands, main, window) if model.fidelity == "verify" else [],
    )
    if count := len(model.stencil.paths):
        edges = np.array([_edge_slopes(model, band, order) for band in bands]).reshape(-1, 2, count)
        low, high = edges[bands.index(main)] if main else np.full((2, count), np.nan)
        response.derivatives = {
            "centre_frequency": (low + high) / 2,
            "bandwidth": high - low,
            "passbands": edges.mean(axis=1),
        }
    return response


def _edge_slopes(model: Model, band: Passband, order: int) -> Array:
    """How the two edges move, each keeping T = |S21|² at half its peak; without both, how the peak moves."""
    is_closed = np.isfinite(band.bandwidth)
    step = 1e-4 * (band.bandwidth if is_closed else band.peak)
    marks = np.array([band.peak, band.low, band.high] if is_closed else [band.peak])
    s21, slopes = model.transmission_with_slopes((marks + step * np.array([[-1], [0], [1]])).ravel(), order)
    below, power, above = np.abs(s21.reshape(3, -1, 1)) ** 2
    by_path = 2 * (s21.conj()[:, None] * slopes).real.reshape(3, len(marks), -1)
    if is_closed:
        return (by_path[1, 0] / 2 - by_path[1, 1:]) / ((above - below)[1:] / (2 * step))
    return np.repeat(-step / 2 * (by_path[2] - by_path[0]) / (above - 2 * power + below), 2, axis=0)


def _warnings(bands: list[Passband], main: Passband | None, window: tuple[float, float]) -> list[str]:
    if main is None:
        return [
            f"no passband with two 3 dB edges lies between {window[0] / 1e9:.6g} and "
            f"{window[1] / 1e9:.6g} GHz, so there is no centre frequency or bandwidth; widen the band, "
            "or move the passband clear of any unreliable frequencies"
        ]
    spurious = [_described(band) for band in bands if band is not main]
    if not spurious:
        return []
    more = f" and {len(spurious) - _MOST_NAMED} more" * (len(spurious) > _MOST_NAMED)
    return [
        f"besides the main passband at {main.centre / 1e9:.6g} GHz there are spurious passbands at "
        f"{', '.join(spurious[:_MOST_NAMED])}{more}"
    ]


def _described(band: Passband) -> str:
    width = f", {band.bandwidth / 1e6:.3g} MHz wide" if band.bandwidth < 1e9 else ""
    return f"{band.centre / 1e9:.6g} GHz ({abs(10 * np.log10(band.power)):.1f} dB loss{width})"
