"""S parameters of a chain of TEM sections between a source and a load, for a batch of designs.

A section of impedance Z and delay τ, with n = √(1 − j tan δ) and a further loss of L dB, has the admittance
n/Z and the electrical length θ = 2πfτn − jL·ln(10)/20. S refers to the source and the load.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..core.batch import Batch, Request, Solution
from ..core.constants import C0
from ..core.spec import Array
from ..network.cascade import PORTS, Cascade

if TYPE_CHECKING:
    from .device import SteppedLine

_NEPERS_PER_DB = np.log(10) / 20


class _SolvedLine:
    """The solved cascade of a batch. Arrays broadcast to (designs, frequencies)."""

    def __init__(self, batch: "Batch[SteppedLine]", frequency: Array) -> None:
        self.batch, self.omega = batch, 2 * np.pi * frequency
        self.count = len(batch.device.sections or ())
        # `indices` holds each section's n, and `phases` its θ without the fixed loss.
        self.indices, self.phases, thetas, admittances = [], [], [], []
        for k in range(self.count):
            tan_delta, loss = self.column(f"sections.{k}.tan_delta"), self.column(f"sections.{k}.loss")
            self.indices.append(np.sqrt(1 - 1j * tan_delta) if tan_delta.any() else np.ones((1, 1)))
            self.phases.append(self.omega * self.column(f"sections.{k}.delay") * self.indices[k])
            thetas.append(self.phases[k] - 1j * _NEPERS_PER_DB * loss if loss.any() else self.phases[k])
            admittances.append(
                self.indices[k] * self.column("source") / self.column(f"sections.{k}.impedance")
            )
        self.cascade = Cascade(
            admittances, thetas, exit=self.column("source") / self.column(load_path(batch))
        )

    def column(self, path: str) -> Array:
        return self.batch.column(path)[:, None]

    def derivative(self, name: str, path: str) -> Array | float:
        """The derivative of one S parameter with respect to the field at `path`."""
        cascade = self.cascade
        if path in ("source", "load"):
            load_term = 0.0 if self.batch.device.load is None else -self._ds_dlog_exit(name)
            if path == "load":
                return load_term / self.column(path)
            # Scaling all impedances together leaves S unchanged, which gives the derivative for the source.
            return (
                sum(cascade.ds_dlog_admittance(name, k) for k in range(self.count)) - load_term
            ) / self.column(path)
        if not path.startswith("sections"):
            return 0.0
        k, field = int(path.split(".")[1]), path.split(".")[2]
        if field == "impedance":
            return -cascade.ds_dlog_admittance(name, k) / self.column(path)
        if field == "tan_delta":
            ds_dlog_index = cascade.ds_dtheta(name, k, self.phases[k]) + cascade.ds_dlog_admittance(name, k)
            return ds_dlog_index * -0.5j / self.indices[k] ** 2
        return cascade.ds_dtheta(
            name, k, self.omega * self.indices[k] if field == "delay" else -1j * _NEPERS_PER_DB
        )

    def _ds_dlog_exit(self, name: str) -> Array:
        """∂S/∂ln Y of port 2's line, from the waves at its face."""
        outgoing = [self.cascade.s("s22" if port else "s21") for port in PORTS[name]]
        return -0.5 * (outgoing[0] * outgoing[1] - (name == "s22"))


def load_path(batch: "Batch[SteppedLine]") -> str:
    """The field that holds port 2's impedance."""
    return "source" if batch.device.load is None else "load"


def solve_cascade(batch: "Batch[SteppedLine]", request: Request) -> Solution:
    """Solve a batch of lines whose sections are listed."""
    count, size, wrt = len(batch.device.sections or ()), batch.size, request.wrt
    impedances, delays = ([f"sections.{k}.{field}" for k in range(count)] for field in ("impedance", "delay"))
    # These measures are linear in the fields. Each has the fields' paths, and the matrix that combines them.
    linear: dict[str, tuple[list[str], Array]] = {
        "impedances": (impedances, np.eye(count)),
        "load_impedance": ([load_path(batch)], np.ones(1)),
        "length": (delays, np.full(count, C0)),
    }
    solution = Solution({"order": np.full(size, float(count))}, {"order": np.zeros((size, len(wrt)))})
    for name in request.measures & linear.keys():
        paths, matrix = linear[name]
        solution.values[name] = (
            np.column_stack([np.broadcast_to(batch.column(path), size) for path in paths]) @ matrix
        )
        jacobian = matrix.T @ np.array([[path == by for by in wrt] for path in paths], dtype=float)
        solution.derivatives[name] = np.broadcast_to(jacobian, (size, *jacobian.shape))
    shape = (size, len(request.frequency))
    with np.errstate(under="ignore"):
        chain = _SolvedLine(batch, request.frequency)
        for name in request.measures & PORTS.keys():
            solution.values[name] = np.broadcast_to(chain.cascade.s(name), shape).copy()
            if wrt:
                solution.derivatives[name] = np.stack(
                    [np.broadcast_to(chain.derivative(name, p), shape) for p in wrt], axis=-1
                )
    # The cascade is exact, so its only error is rounding, which each step's mismatch magnifies.
    levels = np.broadcast_arrays(*(batch.column(path) for path in ["source", *impedances, load_path(batch)]))
    contrast = np.max(levels, axis=0) / np.min(levels, axis=0)
    solution.error_estimate = np.broadcast_to(16 * np.finfo(float).eps * (count + 1) * contrast, size)
    return solution
