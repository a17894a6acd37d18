"""NumPy casts a complex number to a real one by dropping a part. No field or argument may do so."""

import numpy as np
import pytest

from wavefit.forward import Batch, Guide, Layer, LayerStack, Load, Post, Section, Table, synthesize_lowpass
from wavefit.objectives import Choices, Minimize, Range, Require
from wavefit.studies import PythonDevice, RunError, Study, StudyError, evaluate, load_study

pytestmark = pytest.mark.filterwarnings("error::numpy.exceptions.ComplexWarning")

STACK = LayerStack(guide="tem", layers=[Layer(thickness=0.01, eps_r=2)])
GOALS = [Minimize("s11", at=[1e9])]


def free():
    return Study(STACK, GOALS, vary={"layers.0.eps_r": Range(1, 3)})


USES = {
    "field": lambda z: Layer(thickness=0.01, eps_r=2 * z),
    "impedance": lambda z: Section(impedance=50 * z, delay=1e-10),
    "length": lambda z: Post(diameter=1e-3, offset=1e-3 * z),
    "nested": lambda z: LayerStack(guide={"a": 0.02 * z, "b": 0.01}, layers=[]),
    "conductivity": lambda z: Guide(a=0.02, b=0.01, conductivity=1e7 * z),
    "half space": lambda z: Load(eps_r=2 * z),
    "column": lambda z: Table(frequency=(1.0,), real=np.array([z]), imag=(0.0,)),
    "table's frequency": lambda z: Table.of([1e9 * z], [0.1]),
    "input": lambda z: PythonDevice(function=abs, inputs={"x": z}),
    "replaced": lambda z: STACK.replaced({"layers.0.eps_r": 2 * z}),
    "batch": lambda z: Batch(STACK, {"layers.0.eps_r": np.array([2 * z])}),
    "frequency": lambda z: STACK.solve([1e9 * z]),
    "window": lambda z: STACK.solve([1e9], window=(1e9 * z, 2e9)),
    "synthesis": lambda z: synthesize_lowpass("butterworth", 3, 1e9, 1e-10, source=50 * z),
    "range": lambda z: Study(STACK, GOALS, vary={"layers.0.eps_r": Range(1, 3 * z)}),
    "choice": lambda z: Study(STACK, GOALS, vary={"layers.0.eps_r": Choices([1, 3 * z])}),
    "state": lambda z: Study(STACK, GOALS, vary={"layers.0.eps_r": "e"}, states={"a": {"e": 3 * z}}),
    "limit": lambda z: Study(STACK, [Require("s11", at=[1e9], at_most=z)]),
    "at": lambda z: Study(STACK, [Minimize("s11", at=[1e9 * z])]),
    "sweep": lambda z: Study(STACK, sweep=np.array([1e9 * z])),
    "tolerance": lambda z: Study(STACK, GOALS, tolerances={"layers.0.eps_r": 0.1 * z}),
    "point": lambda z: free().problem.evaluate([2 * z]),
    "parameters": lambda z: free().problem.parameters([2 * z]),
    "fixed": lambda z: free().fixed({"layers.0.eps_r": 2 * z}),
}


@pytest.mark.parametrize("use", USES)
def test_an_imaginary_part_is_refused(use):
    for kind in (np.complex128, np.complex64, np.clongdouble, np.array, complex):
        with pytest.raises(ValueError, match="complex|tan_delta"):
            USES[use](kind(1 - 0.01j))
    USES[use](np.complex128(1))


def test_a_complex_load_is_taken_whole():
    for kind in (np.complex128, np.complex64, complex):
        assert Load(impedance=kind(0.5 + 0.25j)) == Load(impedance=0.5, reactance=0.25)


def test_a_model_cannot_return_complex_frequencies():
    device = PythonDevice(function=lambda: {"frequency": np.array([1e9, 2e9 + 1e8j]), "s11": [0.1, 0.2]})
    with pytest.raises(RunError, match="complex"):
        evaluate(Study(device, GOALS))


@pytest.mark.parametrize(
    "eps", ["11.9-0.119j", "11.9 - j0.119", "(11.9-1e-1i)", "11,9 − 0,1j", np.complex128(11.9 - 0.1j)]
)
def test_a_complex_permittivity_points_to_tan_delta(eps):
    with pytest.raises(StudyError, match="eps_r.*tan_delta"):
        load_study(
            {"device": {"kind": "layer_stack", "guide": "tem", "layers": [{"eps_r": eps, "thickness": 0}]}}
        )
