"""Every form in which the user's own model may return an S matrix gives the same network."""

import json

import numpy as np
import pytest
import skrf

from wavefit.forward.core.errors import SolverError
from wavefit.studies import RunError, evaluate
from wavefit.studies.execution.solvers.model_outputs import as_gradients, as_outputs

FREQUENCY = np.linspace(1e9, 2e9, 5)
SWEEP = {"start": "1 GHz", "stop": "2 GHz", "points": 5}


def random_matrix(ports):
    """A passive matrix that is not reciprocal, so that a transposition shows."""
    s = np.random.default_rng(ports).normal(size=(len(FREQUENCY), ports, ports, 2)) @ np.array([1, 1j])
    return 0.9 * s / np.linalg.norm(s, 2, axis=(1, 2), keepdims=True)


def evaluated(returned, *goals):
    device = {"kind": "python", "function": lambda: returned}
    return evaluate({"device": device, "sweep": SWEEP, "goals": list(goals)})


@pytest.mark.parametrize("ports", [1, 2, 3, 4, 12])
def test_a_network_an_array_and_a_mapping_agree(ports):
    s, ohms = random_matrix(ports), 50.0 + np.arange(ports)
    z0 = np.tile(ohms, (len(FREQUENCY), 1))
    network = skrf.Network(frequency=skrf.Frequency.from_f(FREQUENCY, unit="Hz"), s=s, z0=z0)
    named = {f"S{i + 1}_{j + 1}": s[:, i, j] for i, j in np.ndindex(ports, ports)}
    for returned, expected in [(network, ohms), ({"s": s, "z0": ohms}, ohms), (s, 50), (named, 50)]:
        result = evaluated(returned)
        assert np.array_equal(result.network.s, s) and (result.network.z0 == expected).all()
        assert not result.warnings and not {"s", "value", "z0"} & result.measures.keys()


@pytest.mark.slow
def test_a_command_may_write_the_matrix_as_json():
    s = random_matrix(3)
    text = json.dumps(
        {"frequency": FREQUENCY.tolist(), "s": np.stack([s.real, s.imag], -1).tolist(), "z0": 75}
    )
    script = "import sys; open('result.json', 'w').write(sys.argv[1])"
    device = {"kind": "command", "command": ["{python}", "-c", script, "{text}"], "inputs": {"text": text}}
    network = evaluate({"device": device, "sweep": SWEEP}).network
    assert np.array_equal(network.s, s) and (network.z0 == 75).all()


def test_the_derivative_of_a_matrix_gives_that_of_each_entry():
    s = random_matrix(12)
    gradients = as_gradients({"value": {"length": s}})
    assert np.array_equal(gradients["s2_11"]["length"], s[:, 1, 10])


def test_z0_is_a_reference_only_beside_a_matrix():
    assert as_outputs({"s11": np.zeros(5, complex), "z0": 35.0}).keys() == {"s11", "z0"}
    with pytest.raises(SolverError, match="z0 = .* for 3 ports; return positive ohms"):
        as_outputs({"s": random_matrix(3), "z0": [50, 50]})


def test_a_missing_parameter_says_what_the_model_returned():
    goal = {"minimize": "s21", "at": "1 GHz"}
    with pytest.raises(RunError, match=r"\(frequency, port, port\), not \(3, 3, 5\)"):
        evaluated(random_matrix(3).T, goal)
    with pytest.raises(RunError, match="returned no 's13_1', only .* and 133 more"):
        evaluated(random_matrix(12), goal | {"minimize": "s13_1"})
