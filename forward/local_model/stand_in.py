"""The device that stands in for a solver, with its S-parameters from interpolated `Fractions`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import PrivateAttr

from ..core.batch import Batch, Fidelity, Request, Solution
from ..core.device import Device, LocalModel
from ..core.errors import DeviceError, SolverError
from ..core.spec import Array, Complexes, Floats
from .fractions import SERIES_TOLERANCE, Fractions, Segments, choose_segments
from .sizes import float_paths, sizes_at

# Fits the fractions of a batch at some frequencies, for an error in S. An infinite error asks for the nominal
# design alone. It raises SolverError or DeviceError where its method does not apply.
Fit = Callable[[Batch[Any], Floats, float], Fractions]

# If more than this share of the designs would need a full solve, the model saves too little.
_MAX_UNCOVERED = 0.002
# A check solves the same designs at several sets of frequencies, so this many keep their fractions.
_CACHED_DESIGNS = 4096
# Designs × frequencies in one solve of the fractions. Larger arrays no longer fit the CPU cache.
_POINTS_AT_ONCE = 2500
# The time to interpolate S to one frequency, and to judge it there.
_SECONDS_PER_POINT = 1e-7
# A design is asked for at about this many sets of frequencies, which share one solve through the cache.
_CALLS_PER_DESIGN = 4
_NUMERATORS = {"s11": 0, "s21": 1, "s12": 1, "s22": 2}


class _Model:
    """The fractions at the nodes of `segments`, with a cache that copies of a stand-in share."""

    def __init__(self, fractions: Fractions, segments: Segments, nominal: Batch[Any]) -> None:
        self.fractions, self.segments = fractions, segments
        self._paths, self._rows = float_paths(nominal.device), len(fractions.solve(nominal))
        self._cache: dict[bytes, Complexes | None] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_cache": {}}

    def at_nodes(self, batch: Batch[Any]) -> tuple[Complexes, Array]:
        """The fractions as (rows, designs, nodes), and the designs that are not covered, which hold NaN."""
        keys, count = [row.tobytes() for row in sizes_at(batch, self._paths)], len(self.segments.nodes)
        if len(self._cache) > _CACHED_DESIGNS:
            self._cache = {}
        if new := [row for row, key in enumerate(keys) if key not in self._cache]:
            fresh = dict.fromkeys(keys[row] for row in new)
            covered = np.array(new)[self.fractions.covers(batch.take(np.array(new)))]
            size = 1 + _POINTS_AT_ONCE // count
            for rows in (covered[start : start + size] for start in range(0, len(covered), size)):
                solved = self.fractions.solve(batch.take(rows)).swapaxes(0, 1)
                fresh |= {keys[row]: each for row, each in zip(rows.tolist(), solved, strict=True)}
            self._cache |= fresh
        found, unknown = [self._cache[key] for key in keys], np.full((self._rows, count), np.nan)
        fractions = np.array([unknown if each is None else each for each in found], dtype=complex)
        return fractions.swapaxes(0, 1), np.flatnonzero([each is None for each in found])


class StandIn(Device):
    """Put this before a device's own class in the bases of a subclass, and call `fitted` on that."""

    _model: _Model = PrivateAttr()

    @classmethod
    def fitted(
        cls, fit: Fit, batch: Batch[Any], band: tuple[float, float], accuracy: float
    ) -> LocalModel | None:
        """The result of `Device.local_model`, whose arguments these are."""
        device, nominal = batch.device, Batch(batch.device)
        try:
            with np.errstate(all="ignore"):
                segments = choose_segments(lambda nodes: fit(nominal, nodes, np.inf).solve(nominal), band)
                fractions = fit(batch, segments.nodes, accuracy)
                if (is_covered := fractions.covers(batch)).mean() < 1 - _MAX_UNCOVERED:
                    return None
                error = fractions.calibrate(batch.take(np.flatnonzero(is_covered)), segments, accuracy)
        except (SolverError, DeviceError, np.linalg.LinAlgError):
            return None
        stand_in = cls.model_construct(device.model_fields_set, **vars(device))
        stand_in._model = _Model(fractions, segments, nominal)
        return LocalModel(stand_in, error + SERIES_TOLERANCE) if np.isfinite(error) else None

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        model, offered = self._model, self.measures()
        further = request.measures & model.fractions.further_measures
        others = request.measures - _NUMERATORS.keys() - further
        in_full = super().solve_batch  # type: ignore[safe-super]
        has_other_curves = any(offered[name].over == "frequency" for name in others)
        if request.wrt or has_other_curves or not model.segments.covers(request.frequency):
            return in_full(batch, request)
        solution = Solution({})
        if others:
            solution = in_full(batch, replace(request, frequency=np.empty(0), measures=others))
        fractions, uncovered = model.at_nodes(batch)
        weights = model.segments.weights(request.frequency)
        with np.errstate(invalid="ignore"):
            inverse = 1 / (fractions[3] @ weights)
            waves = self._waves(batch, request, lambda name: fractions[_NUMERATORS[name]] @ weights * inverse)
            if further:
                waves |= model.fractions.further(batch, request.frequency, fractions @ weights * inverse)
        # The model's error varies smoothly with frequency, so only that of the series counts as noise.
        errors = np.full(batch.size, SERIES_TOLERANCE)
        if len(uncovered):
            full = in_full(batch.take(uncovered), request)
            solution.failures |= {int(uncovered[row]): reason for row, reason in full.failures.items()}
            errors[uncovered] = full.error_estimate
            for name in waves.keys() & full.values.keys():
                waves[name][uncovered] = full.values[name]
        return Solution(solution.values | waves, error_estimate=errors, failures=solution.failures)

    def _waves(
        self, batch: Batch[Self], request: Request, wave: Callable[[str], Complexes]
    ) -> dict[str, Complexes]:
        """The S-parameters that are asked for. `wave` gives those of the two-port by name."""
        return {name: wave(name) for name in _NUMERATORS if name in request.measures}

    def cost(self, points: int, fidelity: Fidelity) -> float:
        solve = len(self._model.segments.nodes) * self._model.fractions.seconds()
        return solve / _CALLS_PER_DESIGN + _SECONDS_PER_POINT * points
