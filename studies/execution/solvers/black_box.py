"""What `python` and `command` devices share: named inputs in, named measures out."""

import hashlib
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from annotated_types import Gt
from pydantic import PrivateAttr, field_validator

from ....forward.core.batch import Batch, Fidelity, FrequencyPlan, Request, Response, Solution, solve_each
from ....forward.core.device import TWO_PORT, Device, Measure
from ....forward.core.errors import DeviceError, SolverError
from ....forward.core.spec import Array, Floats, Unit, real
from ....forward.core.tables import Table, curve_through
from ....forward.network.reference import Reference
from ....objectives.errors import shown
from ....objectives.goals.adaptive_sweep import WAVES
from ....objectives.goals.measures import FORMS, derived_measures, is_s_parameter
from .interpolating_sweep import InterpolatingSweep
from .solve_cache import ACTIVE_CACHE, CachedSolve, Outputs, SolveCache

FAILED_FOLDER: ContextVar[Path | None] = ContextVar("failed_folder", default=None)


@contextmanager
def keeping_failures_in(folder: Path | None) -> Iterator[None]:
    token = FAILED_FOLDER.set(folder)
    try:
        yield
    finally:
        FAILED_FOLDER.reset(token)


# Relative. A group delay's differences pass a goal's last frequency, which may be the model's last too.
_OVERHANG = 3e-6

# How the samples on a model's own grid are joined; see `Table.curved`.
Joining = Literal["lines", "curves", "sideways"]


class BlackBox(Device):
    """`inputs` reach the model in SI units. A solve that takes longer than `timeout` is a failed trial."""

    inputs: dict[str, bool | int | Annotated[float, Unit("SI")] | str] = {}
    timeout: Annotated[float, Unit("s"), Gt(0)] | None = None

    external: ClassVar[bool] = True

    # Both by design, since copies with other inputs share them. The second serves a target of a match.
    _judging: dict[str, InterpolatingSweep] = PrivateAttr(default_factory=dict)
    _own_answers: SolveCache = PrivateAttr(default_factory=SolveCache)

    _joining: Joining = PrivateAttr(default="lines")

    @field_validator("inputs")
    @classmethod
    def _has_plain_names(cls, inputs: dict[str, Any]) -> dict[str, Any]:
        for name in inputs:
            if not name or "." in name or name == "frequency":
                raise DeviceError(f"an input cannot be named {shown(name)}; avoid dots and `frequency`", name)
        return inputs

    @abstractmethod
    def run_model(self, frequency: Floats) -> tuple[Outputs, dict[str, dict[str, Array]]]:
        """The outputs, and the derivatives of each by each input if the model has them."""

    def takes_frequency(self) -> bool:
        return True

    def lives_in_caller(self) -> bool:
        return False

    def warm_up(self) -> None:
        """Load what the first solve in a process would otherwise spend its time limit on."""

    def measures(self) -> Mapping[str, Measure]:
        return TWO_PORT

    def cost(self, points: int, fidelity: Fidelity) -> float:
        return 0.05

    def time_limit(self) -> float | None:
        return self.timeout

    def knots(self) -> Floats:
        return next((grid for grid, _ in self._on_own_grids()), np.empty(0))

    def _on_own_grids(self) -> list[tuple[Floats, Outputs]]:
        judging = self._judging.get(self._design())
        answers = (judging.answers if judging else self._own_answers).of(self._design())
        return [(grid, answer.outputs) for answer in answers if (grid := answer.own_grid) is not None]

    def tabulated(self) -> list[tuple[str, Table]]:
        return [
            ("model", Table.of(grid, values))
            for grid, outputs in self._on_own_grids()
            for name, values in outputs.items()
            if name != "frequency" and values.shape == grid.shape and _can_interpolate(values, grid)
        ]

    def curved(self, sideways: bool = False) -> Self:
        other = self.model_copy()
        other._joining = "sideways" if sideways else "curves"
        return other

    def _design(self) -> str:
        return hashlib.sha256(ascii(sorted(self.inputs.items())).encode()).hexdigest()[:24]

    def foresee(self, outlook: FrequencyPlan) -> None:
        def sources(outputs: Outputs) -> list[str]:
            waves = [*filter(is_s_parameter, outlook.curves - outputs.keys())]
            return [name for name in outputs if name in {*outlook.curves, *WAVES, *derived_measures(waves)}]

        self._judging[self._design()] = InterpolatingSweep(
            self._design(), outlook, ACTIVE_CACHE.get() or SolveCache(), sources
        )

    def solve_batch(self, batch: Batch[Self], request: Request) -> Solution:
        return solve_each(batch, request, BlackBox._respond)

    def _answer(self, frequency: Floats, outputs: Outputs | None = None) -> CachedSolve:
        outputs = self.run_model(frequency)[0] if outputs is None else outputs
        return CachedSolve(self._design(), frequency if self.takes_frequency() else None, outputs)

    def _outputs(self, request: Request) -> tuple[Outputs, dict[str, dict[str, Array]]]:
        frequency, answers = request.frequency, ACTIVE_CACHE.get() or SolveCache()
        if request.wrt:
            outputs, gradients = self.run_model(frequency)
            answers.fresh.append(self._answer(frequency, outputs))
            return outputs, gradients
        if request.fidelity != "verify":
            return answers.get(self._design(), frequency, self._answer).outputs, {}
        if judging := self._judging.get(self._design()):
            return judging.answer(frequency, request.measures, self._answer).outputs, {}
        answer = self._own_answers.get(self._design(), frequency, self._answer)
        if answer.asked is not None and answer.own_grid is None:
            self._own_answers.fresh.clear()
        return answer.outputs, {}

    def _respond(self, request: Request) -> Response:
        frequency, (outputs, gradients) = request.frequency, self._outputs(request)
        outputs = _with_waves(outputs, request.measures)
        for name in sorted(request.measures - outputs.keys()):
            raise SolverError(f"the model returned no {name!r}, only {', '.join(map(repr, outputs))}")
        grid = outputs.get("frequency")
        wanted = request.measures if request.fidelity != "verify" else outputs.keys() - {"frequency"}
        response = Response(
            {name: _resampled(outputs[name], grid, frequency, self._joining) for name in wanted}
        )
        for name in request.measures if request.wrt else ():
            columns = [_slope(gradients, name, path, outputs[name]) for path in request.wrt]
            response.derivatives[name] = np.stack([_resampled(c, grid, frequency) for c in columns], axis=-1)
        return response


def _slope(gradients: dict[str, dict[str, Array]], name: str, path: str, value: Array) -> Array:
    by = path.removeprefix("inputs.")
    slope = gradients.get(name, {}).get(by)
    if slope is None or slope.shape not in ((), value.shape):
        raise SolverError(f"the gradient needs an entry [{name!r}][{by!r}] in the shape of {name}")
    return np.broadcast_to(slope, value.shape)


def _with_waves(outputs: Outputs, wanted: frozenset[str]) -> Outputs:
    """Recover |S| where the model returns only a measure of it, such as `vswr` or `s21_db`."""
    for name, (source, form) in derived_measures(filter(is_s_parameter, wanted)).items():
        if source not in outputs and name in outputs and form in FORMS:
            outputs = outputs | {source: FORMS[form].inverse(outputs[name])}
    return outputs


def _can_interpolate(values: Array, grid: Floats) -> bool:
    return bool(np.isfinite(values).all() and grid[0] >= 0 and np.all(np.diff(grid) > 0))


def _beyond(ends: Floats, values: Array, frequency: float) -> Array:
    return values[0] + (values[1] - values[0]) * (frequency - ends[0]) / (ends[1] - ends[0])


def _resampled(values: Array, grid: Floats | None, frequency: Floats, joining: Joining = "lines") -> Array:
    """Values on the model's own frequencies, interpolated to those asked for."""
    if grid is None or not len(frequency) or values.shape != grid.shape or np.array_equal(grid, frequency):
        return values
    if not len(grid) or not _can_interpolate(values, grid):
        raise SolverError("the model returned NaN, or frequencies that do not rise")
    if len(grid) > 1 and grid[-1] < frequency[-1] < grid[-1] * (1 + _OVERHANG):
        grid, values = (
            np.append(grid, frequency[-1]),
            np.append(values, _beyond(grid[-2:], values[-2:], frequency[-1])),
        )
    if len(grid) > 1 and grid[0] > frequency[0] > grid[0] * (1 - _OVERHANG):
        grid, values = (
            np.append(frequency[0], grid),
            np.append(_beyond(grid[:2], values[:2], frequency[0]), values),
        )
    table = Table.of(grid, values)
    table.check_covers(frequency)
    if np.iscomplexobj(values):
        return (table if joining == "lines" else table.curved(joining == "sideways"))(frequency)
    return curve_through(grid, values, frequency) if joining == "curves" else table(frequency).real


def as_outputs(returned: Any) -> Outputs:
    """Arrays by name, from a mapping, a scikit-rf Network, or a bare number, which is named `value`."""
    if hasattr(returned, "s") and hasattr(returned, "f"):
        ohms = np.asarray(getattr(returned, "z0", 0), dtype=complex)
        is_known = ohms.shape == returned.s.shape[:2] and np.isfinite(ohms).all() and ohms.all()
        reference = Reference(ohms, waves=getattr(returned, "s_def", "power")) if is_known else None
        return network_outputs(returned.f, returned.s, reference)
    named = returned if isinstance(returned, Mapping) else {"value": returned}
    arrays = {str(name): _numbers(value) for name, value in named.items()}
    outputs = {name: array for name, array in arrays.items() if array is not None}
    if "frequency" in outputs:
        outputs["frequency"] = real(outputs["frequency"], "the model's frequency")
    if not outputs:
        raise SolverError(
            f"the model returned {shown(returned)}; return numbers, or a mapping of names to them"
        )
    return outputs


def _numbers(value: Any) -> Array | None:
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    return (
        array.astype(complex if array.dtype.kind == "c" else float) if array.dtype.kind in "biufc" else None
    )


def network_outputs(frequency: Floats, s: Array, reference: Reference | None) -> Outputs:
    ports = list(range(min(s.shape[1], 9)))
    waves = {f"s{i + 1}{j + 1}": s[:, i, j] for i in ports for j in ports}
    own = reference.of_ports(ports).as_outputs() if reference else {}
    return {"frequency": np.asarray(frequency)} | waves | own
