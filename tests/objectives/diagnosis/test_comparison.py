"""Diagnoses of sweeps whose faults are known, because the sweeps are simulated here."""

import numpy as np
import pytest

from wavefit.forward.coupled import CouplingMatrix
from wavefit.forward.coupled.chebyshev import transversal
from wavefit.forward.coupled.topology import cascade, fold
from wavefit.forward.monoblock import MonoblockFilter
from wavefit.forward.obstacles import Post, Strip, WaveguideObstacles
from wavefit.objectives.diagnosis.comparison import compare
from wavefit.objectives.diagnosis.designed_filter import WAVES, designed_filter, waves_of
from wavefit.objectives.diagnosis.sweep_fit import fit_sweep
from wavefit.objectives.errors import StudyError
from wavefit.objectives.synthesis.coupled_resonators import circuit_of
from wavefit.studies import load_study

FREQUENCY = np.linspace(1.94e9, 2.06e9, 121)
INLINE = fold(transversal(5, 22))[0].round(12)


def circuit(matrix, changes=(), unloaded_q=3000):
    matrix = matrix.copy()
    for (row, column), change in dict(changes).items():
        matrix[row, column] = matrix[column, row] = matrix[row, column] + change
    return CouplingMatrix(centre=2e9, bandwidth=40e6, matrix=matrix.tolist(), unloaded_q=unloaded_q)


def fitted(design, built, frequency=FREQUENCY, noise=1e-3, seed=0, guides=(0, 0)):
    """The fit of a sweep through two lossy cables, and two lengths of the design's guide."""
    generator = np.random.default_rng(seed)
    phases = generator.uniform(0, 7, 2) + 2 * np.pi * np.outer(frequency, generator.uniform(0, 2e-9, 2))
    if any(guides):
        phases += np.outer(design.guide.wavenumber(frequency), guides)
    first, second = 0.98 * np.exp(-1j * phases).T
    s = waves_of(built.solve(frequency, WAVES), 3) * np.c_[first**2, first * second, second**2]
    s += generator.normal(0, noise / np.sqrt(2), (*s.shape, 2)) @ [1, 1j]
    return fit_sweep(designed_filter(design, [], frequency), frequency, s)


def test_what_is_off_is_listed_largest_first_with_its_sign():
    found = compare(fitted(circuit(INLINE), circuit(INLINE, {(2, 2): 0.1, (4, 4): -0.4, (0, 1): 0.2}, 2000)))
    assert found.status == "diagnosed" and not found.warnings
    assert found.off == [(4, 4), (0, 1), (2, 2)]
    # A resonator rings where (f/f₀ − f₀/f)·f₀/BW = −M, which is 8.016 MHz high for M = −0.4.
    for resonator, shift in zip(found.resonators, [0, -1.999e6, 0, 8.016e6, 0], strict=True):
        assert abs(resonator.shift - shift) < 4 * resonator.standard_error < 2e5
    port, inner = found.couplings[:2]
    assert port.between == (0, 1) and port.deviation == pytest.approx(0.2, abs=2e-3)
    assert port.external_q == pytest.approx(50 / (INLINE[0, 1] + 0.2) ** 2, rel=3e-3) and port.k is None
    assert inner.k == pytest.approx(INLINE[1, 2] / 50, rel=3e-3)
    assert (found.unloaded_q, found.reference_q) == (pytest.approx(2000, rel=0.02), 3000)


def test_a_lossless_filter_as_designed_has_nothing_off_and_no_q():
    design = circuit(INLINE, unloaded_q=None)
    found = compare(fitted(design, design))
    assert (found.status, found.off, found.unloaded_q) == ("diagnosed", [], None)


def test_two_sweeps_differ_by_what_was_turned_between_them():
    faults = {(1, 1): 0.3, (3, 4): -0.05}
    earlier = fitted(circuit(INLINE), circuit(INLINE, faults), seed=1)
    found = compare(fitted(circuit(INLINE), circuit(INLINE, faults | {(3, 3): -0.05})), earlier)
    assert found.off == [(3, 3)] and found.resonators[2].shift == pytest.approx(1e6, abs=3e4)


def test_a_stray_coupling_is_said_and_its_ambiguity_is_within_the_standard_errors():
    found = compare(fitted(circuit(INLINE), circuit(INLINE, {(1, 3): 0.03, (4, 4): 0.2}), noise=3e-4))
    assert found.status == "uncertain" and "stray couplings" in found.warnings[0]
    for resonator, shift in zip(found.resonators, [0, 0, 0, -4e6, 0], strict=True):
        assert abs(resonator.shift - shift) < 5 * resonator.standard_error < 2e6


@pytest.mark.slow
def test_twins_are_said_and_so_are_exchanged_ports():
    design = cascade(transversal(5, 22, [-1.5, 1.8]), [[-1.5], [1.8]]).round(12)
    found = compare(fitted(circuit(design), circuit(design, {(2, 2): 0.1})))
    assert found.off == [(2, 2)] and len(found.twins) == 1 and "2 matrices fit alike" in found.warnings[0]
    design = circuit(INLINE, {(1, 2): 0.1})
    assert "turned round" in compare(fitted(design, circuit(INLINE, {(4, 5): 0.1}))).warnings[0]


def test_a_noisy_sweep_is_uncertain():
    found = compare(fitted(circuit(INLINE), circuit(INLINE, {(3, 3): 0.5}), noise=0.03))
    assert found.status == "uncertain" and "only to ±" in found.warnings[0] and found.off[0] == (3, 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "built",
    [
        circuit(fold(transversal(4, 22))[0].round(12)),
        circuit(fold(transversal(7, 22))[0].round(12)),
        circuit(INLINE, {(2, 5): -0.25}),
        circuit(INLINE, {(3, 3): 40}),
    ],
    ids=["lower order", "higher order", "cross coupling", "shorted resonator"],
)
def test_another_filter_is_a_poor_fit(built):
    found = compare(fitted(circuit(INLINE), built))
    assert found.status == "poor_fit" and found.warnings[0].startswith("poor fit") and not found.off


@pytest.mark.slow
def test_seeded_detuned_filters_are_right_or_flagged():
    statuses = []
    for seed in range(21):
        generator = np.random.default_rng(seed)
        zeros = generator.uniform(1.2, 2.2, seed % 3) * generator.choice([-1, 1], seed % 3)
        design = fold(transversal(4 + seed % 7, 22, zeros))[0].round(12)
        changes = {
            (i, j): design[i, j] * generator.uniform(-0.1, 0.1) for i, j in np.argwhere(np.triu(design))
        }
        changes |= {(i, i): generator.uniform(-1, 1) for i in range(1, len(design) - 1)}
        built = circuit(design, changes)
        found = compare(fitted(circuit(design), built, np.linspace(1.94e9, 2.06e9, 401), seed=seed))
        statuses += [found.status] if np.abs(found.matrix - built.array()).max() > 0.01 else []
    assert len(statuses) <= 1 and "diagnosed" not in statuses


def post_filter(guide="WR-90"):
    sizes = ((2.0e-3, 0), (5.5e-3, 19.6e-3), (5.5e-3, 41.4e-3), (2.0e-3, 61.0e-3))
    return WaveguideObstacles(guide=guide, obstacles=[Post(diameter=size, z=z) for size, z in sizes])


def septum_filter():
    sizes = ((0.08e-3, 0), (0.9e-3, 2.2e-3), (0.9e-3, 4.85e-3), (0.08e-3, 7.05e-3))
    strips = [Strip(width=0.1e-3, thickness=size, z=z) for size, z in sizes]
    return WaveguideObstacles(guide={"name": "WR-12", "metal": "brass"}, obstacles=strips)


@pytest.mark.parametrize(
    ("design", "size", "band"),
    [
        (post_filter(), "diameter", (9.4e9, 10.8e9)),
        pytest.param(septum_filter(), "thickness", (64e9, 84e9), marks=pytest.mark.slow),
    ],
    ids=["posts", "septa"],
)
def test_dimensions_that_are_40_microns_off_are_found_with_rough_walls_and_long_feeds(design, size, band):
    generator = np.random.default_rng(0)
    paths = [f"obstacles.{index}.{name}" for index in range(4) for name in (size, "z")]
    errors = {path: generator.choice([-40e-6, 40e-6]) for path in paths}
    sizes = {path: design.at(path) + error for path, error in errors.items()}
    built = design.replaced(sizes | {"guide.conductivity": 5e6})
    found = compare(fitted(design, built, np.linspace(*band, 201), guides=(0.1, 0.04)))
    first = errors.pop("obstacles.0.z")
    assert found.dimensions.keys() == errors.keys(), found.warnings
    for path, each in found.dimensions.items():
        miss = abs(each.deviation - errors[path] + first * path.endswith(".z"))
        assert miss < 3e-6 and miss < 5 * each.standard_error


def monoblock():
    conductors = [{"x": x * 1e-3, "y": 2e-3, "radius": 0.5e-3} for x in (2.9, 6.5, 10.1)]
    holes = [{"x": x * 1e-3, "y": 2e-3, "radius": 0.6e-3} for x in (1.2, 4.7, 8.3, 11.8)]
    taps = [{"conductor": index, "height": 1.45e-3} for index in (0, 2)]
    return MonoblockFilter(
        width=13e-3, height=4e-3, length=8.1e-3, eps_r=37, conductors=conductors, holes=holes, taps=taps
    )


@pytest.mark.slow
def test_a_monoblock_changes_as_its_capacitance_matrix_says():
    design = monoblock()
    built = design.replaced({"holes.0.radius": 0.66e-3})
    found = compare(fitted(design, built, np.linspace(1.45e9, 1.73e9, 201)))
    shifts = circuit_of(built).frequencies - circuit_of(design).frequencies
    assert found.status == "diagnosed" and found.off[0] == (1, 1) and shifts[0] > 3e6
    # That theory is of first order, and leaves out the tap's load on the resonator that has moved.
    assert [each.shift for each in found.resonators] == pytest.approx(shifts, abs=0.05 * shifts[0])


@pytest.mark.slow
def test_a_filter_that_has_moved_as_a_whole_keeps_its_couplings():
    design = monoblock()
    found = compare(fitted(design, design.replaced({"eps_r": 38.5}), np.linspace(1.45e9, 1.73e9, 201)))
    # The frequencies go as 1/√ε_r. The coupling coefficients are ratios of capacitances, and stay.
    shift = found.centre * (np.sqrt(37 / 38.5) - 1)
    assert [each.shift for each in found.resonators] == pytest.approx([shift] * 3, rel=0.02)
    assert max(abs(each.deviation) for each in found.couplings if each.k) < 3e-3


def test_what_is_no_filter_or_no_sweep_of_it_is_refused(layer_study):
    with pytest.raises(StudyError, match="a layer_stack cannot be diagnosed"):
        designed_filter(load_study(layer_study()).problem.family.device, [], FREQUENCY)
    with pytest.raises(StudyError, match="no whole passband within the sweep"):
        designed_filter(post_filter(), [], np.linspace(8e9, 9e9, 11))
    with pytest.raises(StudyError, match="check the file and its unit"):
        fitted(circuit(INLINE), circuit(INLINE), FREQUENCY / 1000)
    with pytest.raises(StudyError, match="has 11 frequencies near the passband"):
        fitted(circuit(INLINE), circuit(INLINE), FREQUENCY[::12])
