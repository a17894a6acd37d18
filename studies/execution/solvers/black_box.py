"""The base class of the `python` and `command` devices, which treat the user's solver as a black box.

The solver, called the model here, takes named inputs and returns named outputs. This module caches its
solves, interpolates outputs that come on the model's own frequency grid, and turns them into a Response.
"""

import hashlib
from abc import abstractmethod
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from annotated_types import Gt
from pydantic import PrivateAttr, field_validator

from ....forward.core.arguments import Accepts, default
from ....forward.core.batch import Batch, Fidelity, FrequencyPlan, Request, Response, Solution, solve_each
from ....forward.core.device import TWO_PORT, Device, Measure
from ....forward.core.errors import DeviceError, SolverError
from ....forward.core.spec import Array, Floats, Unit
from ....forward.core.tables import Table, interpolate_parabolic
from ....forward.network.ports import port_pair
from ....objectives.errors import short_repr
from ....objectives.goals.measures import derived_measures, wave_measure
from ....objectives.goals.own_outputs import outputs_to_read
from .interpolating_sweep import InterpolatingSweep
from .model_outputs import is_matrix, magnitudes_in, missing_output
from .sampled_delay import sampled_delay, sampled_delay_jacobian
from .solve_cache import ACTIVE_CACHE, CachedSolve, Gradients, Outputs, SolveCache

FAILED_FOLDER: ContextVar[Path | None] = ContextVar("failed_folder", default=None)


def with_failed_folder(task: Callable[[], Any], folder: Path | None) -> Any:
    """Run a task, during which a `command` device keeps the files of its failed trials in `folder`."""
    token = FAILED_FOLDER.set(folder)
    try:
        return task()
    finally:
        FAILED_FOLDER.reset(token)


# The relative distance by which a model's own grid may be extrapolated. A goal's last frequency may also be
# the model's last, which a file rounds to a few digits.
_MAX_EXTRAPOLATION = 3e-6

# How to interpolate between the samples of a model's own grid; see `Table.curved`.
Interpolation = Literal["lines", "curves", "sideways"]


class BlackBox(Device):
    """A device that the user's own model solves.

    `inputs` reach the model in SI units. A solve that takes longer than `timeout` is a failed trial.
    """

    inputs: Accepts[dict[str, bool | int | Annotated[float, Unit("SI")] | str], Mapping[str, float | str]] = (
        default({})
    )
    timeout: Annotated[float, Unit("s"), Gt(0)] | None = None

    external: ClassVar[bool] = True

    # Copies of the device with other inputs share these two, so both are keyed by design. The private cache
    # serves solves for which no frequency plan was given, as when the device is the target of a `match` goal.
    _sweeps: dict[str, InterpolatingSweep] = PrivateAttr(default_factory=dict)
    _private_cache: SolveCache = PrivateAttr(default_factory=SolveCache)

    _interpolation: Interpolation = PrivateAttr(default="lines")

    @field_validator("inputs")
    @classmethod
    def _check_input_names(cls, inputs: dict[str, Any]) -> dict[str, Any]:
        for name in inputs:
            if not name or "." in name or name == "frequency":
                raise DeviceError(
                    f"an input cannot be named {short_repr(name)}; avoid dots and `frequency`", name
                )
        return inputs

    @abstractmethod
    def run_model(self, frequency: Floats) -> tuple[Outputs, Gradients]:
        """Run the model once. Return its outputs and, if it gives them, their derivatives by each input."""

    def takes_frequency(self) -> bool:
        """Return whether the model is told the frequencies at which to solve."""
        return True

    def lives_in_caller(self) -> bool:
        """Return whether the model is a Python object of the calling process, not a file or a module."""
        return False

    def warm_up(self) -> None:
        """Load the model in a new process, so that loading does not count against a solve's time limit."""

    def measures(self) -> Mapping[str, Measure]:
        return TWO_PORT

    def cost(self, points: int, fidelity: Fidelity) -> float:
        return 0.05

    def time_limit(self) -> float | None:
        return self.timeout

    def knots(self) -> Floats:
        return next((grid for grid, _ in self._solves_on_own_grids()), np.empty(0))

    def _solves_on_own_grids(self) -> list[tuple[Floats, Outputs]]:
        """Return (grid, outputs) of this design's solves for which the model chose its own frequencies."""
        sweep = self._sweeps.get(self._design_key())
        solves = (sweep.cache if sweep else self._private_cache).solves_of(self._design_key())
        return [(grid, solve.outputs) for solve in solves if (grid := solve.own_grid) is not None]

    def tabulated(self) -> list[tuple[str, Table]]:
        return [
            ("model", Table.of(grid, values))
            for grid, outputs in self._solves_on_own_grids()
            for name, values in outputs.items()
            if name != "frequency" and values.shape == grid.shape and _can_interpolate(values, grid)
        ]

    def curved(self, sideways: bool = False) -> Self:
        other = self.model_copy()
        other._interpolation = "sideways" if sideways else "curves"
        return other

    def _design_key(self) -> str:
        """Return a hash of the inputs, which identifies this design in the solve cache."""
        return hashlib.sha256(ascii(sorted(self.inputs.items())).encode()).hexdigest()[:24]

    def foresee(self, outlook: FrequencyPlan) -> None:
        """Set up an interpolating sweep for the verification of this design, from its frequency plan."""

        def outputs_for_goals(outputs: Outputs) -> list[str]:
            # Any S parameter may be searched for resonances, and a goal's may come in a form like `s31_db`.
            read = {*outlook.curves, *derived_measures(outlook.curves - outputs.keys())}
            return [name for name in outputs if name in read or port_pair(name)]

        self._sweeps[self._design_key()] = InterpolatingSweep(
            self._design_key(), outlook, ACTIVE_CACHE.get() or SolveCache(), outputs_for_goals
        )

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        return solve_each(batch, request, BlackBox._respond)

    def _run(self, frequency: Floats, outputs: Outputs | None = None) -> CachedSolve:
        """Run the model, unless its `outputs` are given, and wrap the outputs for the cache."""
        outputs = self.run_model(frequency)[0] if outputs is None else outputs
        return CachedSolve(self._design_key(), frequency if self.takes_frequency() else None, outputs)

    def _outputs(self, request: Request) -> tuple[Outputs, Gradients]:
        """Return the model's outputs for a request, from a cached solve where possible."""
        frequency, cache = request.frequency, ACTIVE_CACHE.get() or SolveCache()
        if request.wrt:
            # The cache holds no gradients, so the model must run.
            outputs, gradients = self.run_model(frequency)
            cache.new.append(self._run(frequency, outputs))
            return outputs, gradients
        if request.fidelity != "verify":
            return cache.get(self._design_key(), frequency, self._run).outputs, {}
        if sweep := self._sweeps.get(self._design_key()):
            return sweep.get(frequency, request.measures, self._run).outputs, {}
        solve = self._private_cache.get(self._design_key(), frequency, self._run)
        if solve.asked is not None and solve.own_grid is None:
            # This solve serves only these frequencies. Keeping such solves would fill the memory.
            self._private_cache.new.clear()
        return solve.outputs, {}

    def _respond(self, request: Request) -> Response:
        frequency, (outputs, gradients) = request.frequency, self._outputs(request)
        if not request.measures <= outputs.keys():
            outputs = outputs | {n: v for n, v in magnitudes_in(outputs).items() if n in request.measures}
        grid, delays = outputs.get("frequency"), {}
        if grid is not None and not np.array_equal(grid, frequency):
            delays = _delays_in(request.measures, outputs)
            if request.window and any(name.endswith("_delay") for name in request.measures):
                frequency = np.clip(frequency, *request.window)
        request = replace(request, measures=outputs_to_read(request.measures, outputs))
        if missing := request.measures - outputs.keys():
            raise missing_output(min(missing), outputs)
        wanted = set(request.measures)
        if request.fidelity == "verify":
            wanted |= {name for name in outputs if name != "frequency" and not is_matrix(name, outputs[name])}
        response = Response(
            {name: _resample(outputs[name], grid, frequency, self._interpolation) for name in wanted}
        )
        if request.fidelity == "verify" and (sweep := self._sweeps.get(self._design_key())):
            response.warnings += sweep.warnings()
        for key, name in delays.items():
            response.values |= sampled_delay(key, outputs["frequency"], outputs[name], frequency)
        if request.wrt:
            response.derivatives = _jacobians(request, frequency, outputs, gradients, delays)
        return response


def _jacobians(
    request: Request, frequency: Floats, outputs: Outputs, gradients: Gradients, delays: dict[str, str]
) -> Outputs:
    """Return the derivatives at `frequency` of the requested outputs, and of the `delays` of `_delays_in`."""
    grid = outputs.get("frequency")
    columns = {
        name: [_derivative(gradients, name, path, outputs[name]) for path in request.wrt]
        for name in request.measures
    }
    jacobians = {
        name: np.stack([_resample(column, grid, frequency) for column in each], axis=-1)
        for name, each in columns.items()
    }
    for key, name in delays.items():
        of_wave = np.stack(columns[name], axis=-1)
        jacobians[key] = sampled_delay_jacobian(outputs["frequency"], outputs[name], of_wave, frequency)
    return jacobians


def _delays_in(requested: frozenset[str], outputs: Outputs) -> dict[str, str]:
    """Map each requested delay to its S parameter, if the model has that with its phase on its own grid."""
    sources = {name: m.source for name in requested if (m := wave_measure(name)) and m.form == "delay"}
    return {
        key: name
        for key, name in sources.items()
        if np.iscomplexobj(outputs.get(name, 0.0)) and outputs[name].shape == outputs["frequency"].shape
    }


def _derivative(gradients: Gradients, name: str, path: str, value: Array) -> Array:
    """Return the derivative of the output `name` by the input at `path`, in the shape of `value`."""
    input_name = path.removeprefix("inputs.")
    derivative = gradients.get(name, {}).get(input_name)
    if derivative is None or derivative.shape not in ((), value.shape):
        raise SolverError(f"the gradient needs an entry [{name!r}][{input_name!r}] in the shape of {name}")
    return np.broadcast_to(derivative, value.shape)


def _can_interpolate(values: Array, grid: Floats) -> bool:
    return bool(np.isfinite(values).all() and grid[0] >= 0 and np.all(np.diff(grid) > 0))


def _extrapolate(ends: Floats, values: Array, frequency: float) -> Array:
    """Evaluate the straight line through two samples at `frequency`."""
    return values[0] + (values[1] - values[0]) * (frequency - ends[0]) / (ends[1] - ends[0])


def _resample(
    values: Array, grid: Floats | None, frequency: Floats, interpolation: Interpolation = "lines"
) -> Array:
    """Interpolate values from the model's own grid to `frequency`. Other values are returned unchanged."""
    if grid is None or not len(frequency) or values.shape != grid.shape or np.array_equal(grid, frequency):
        return values
    if not len(grid) or not _can_interpolate(values, grid):
        raise SolverError("the model returned NaN, or frequencies that do not rise")
    if len(grid) > 1 and grid[-1] < frequency[-1] < grid[-1] * (1 + _MAX_EXTRAPOLATION):
        grid, values = (
            np.append(grid, frequency[-1]),
            np.append(values, _extrapolate(grid[-2:], values[-2:], frequency[-1])),
        )
    if len(grid) > 1 and grid[0] > frequency[0] > grid[0] * (1 - _MAX_EXTRAPOLATION):
        grid, values = (
            np.append(frequency[0], grid),
            np.append(_extrapolate(grid[:2], values[:2], frequency[0]), values),
        )
    table = Table.of(grid, values)
    table.check_covers(frequency)
    if np.iscomplexobj(values):
        return (table if interpolation == "lines" else table.curved(interpolation == "sideways"))(frequency)
    return (
        interpolate_parabolic(grid, values, frequency) if interpolation == "curves" else table(frequency).real
    )
