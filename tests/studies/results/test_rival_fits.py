"""Checks the solutions that a fit names against a scan of a slab's closed-form transmission."""

import numpy as np
import pytest
from scipy.stats import f as fisher

from wavefit.forward import Table
from wavefit.objectives.verification.fit_residuals import data_grids
from wavefit.studies import load_study, run
from wavefit.studies.results.rival_fits import _Misfit
from wavefit.studies.results.standard_errors import add_standard_errors

EPS = "layers.0.eps_r"
NARROW, WIDE = np.linspace(9.99e9, 10.01e9, 15), np.linspace(8.2e9, 12.4e9, 61)
SCAN = np.linspace(1, 12, 5501)


def transmission(eps, thickness, frequency):
    """S21 of a slab that fills WR-90."""
    k, cutoff = 2 * np.pi * frequency / 299792458, np.pi / 22.86e-3
    beta = np.sqrt(k**2 * eps - cutoff**2)
    y = beta / np.sqrt(k**2 - cutoff**2)
    return 1 / (np.cos(beta * thickness) + 0.5j * (y + 1 / y) * np.sin(beta * thickness))


def measured(eps, thickness, frequency, seed=0, noise=0.004):
    errors = np.random.default_rng(seed).standard_normal((len(frequency), 2)) @ [1, 1j]
    return Table.of(frequency, transmission(eps, thickness, frequency) + noise * errors)


def study(table, thickness, compare="magnitude", limits=(), **layer):
    layer = {"thickness": thickness} | (layer or {"eps_r": {"min": 1, "max": 12}})
    band = [f"{end} Hz" for end in table.span]
    goal = {"match": "s21", "to": {"table": table}, "compare": compare, "reduce": "rms", "band": band}
    return {"device": {"kind": "layer_stack", "guide": "WR-90", "layers": [layer]}, "goals": [goal, *limits]}


def concluded(document, **values):
    """The entries of a result whose search knew only the design with these values."""
    problem = load_study(document).problem
    point = np.array([values[name.split(".")[-1]] for name in problem.names], dtype=float)
    return add_standard_errors({"warnings": [], "advice": []}, problem, point, "mm")


def others(entries, name=EPS):
    return [solution["parameters"][name] for solution in entries["fit"]["other_solutions"]]


def scanned_minima(table, thickness):
    """The permittivities at the minima of the magnitudes' misfit, best first, and their F statistics."""
    model = transmission(SCAN[:, None], thickness, table.knots())
    squares = ((np.abs(model) - np.abs(table(table.knots()))) ** 2).sum(axis=1)
    padded = np.r_[np.inf, squares, np.inf]
    rows = np.flatnonzero((squares < padded[:-2]) & (squares <= padded[2:]))
    rows = rows[np.argsort(squares[rows])]
    return SCAN[rows], (squares[rows] / squares.min() - 1) * (len(table.frequency) - 1)


@pytest.mark.parametrize("seed", range(6))
def test_the_solutions_are_those_that_a_scan_cannot_rule_out(seed):
    rng = np.random.default_rng(seed)
    thickness = rng.uniform(8e-3, 60e-3)
    table = measured(rng.uniform(2, 11), thickness, NARROW, seed)
    minima, statistics = scanned_minima(table, thickness)
    entries = concluded(study(table, f"{thickness} m"), eps_r=minima[0])
    named, limit = np.array([minima[0], *others(entries)]), fisher.ppf(0.99, 1, len(NARROW) - 1)
    errors = [entries["standard_errors"], *(s["standard_errors"] for s in entries["fit"]["other_solutions"])]
    reach = 3 * np.array([each[EPS] for each in errors]) + 0.002
    # The margins on the limit allow for the step of the scan.
    assert all((np.abs(named - eps) < reach).any() for eps in minima[statistics < 0.8 * limit])
    assert all(np.abs(minima[statistics < 1.2 * limit] - eps).min() < 0.003 for eps in named)
    assert any("not unique" in warning for warning in entries["warnings"]) == (len(named) > 1)


def test_a_phase_or_a_limit_rules_a_rival_out():
    table = measured(8.5, 4.2e-3, NARROW)
    (first, second), _ = (found[:2] for found in scanned_minima(table, 4.2e-3))
    assert others(concluded(study(table, "4.2 mm"), eps_r=first)) == pytest.approx([second], abs=0.002)
    limit = {"require": EPS, "at_least": 7}
    for document in (study(table, "4.2 mm", "complex"), study(table, "4.2 mm", limits=[limit])):
        entries = concluded(document, eps_r=8.5)
        assert not others(entries) and not entries["warnings"] and " or " not in entries["shown"][EPS]


def test_a_better_fit_that_the_search_missed_is_named():
    table = measured(7, 30e-3, WIDE)
    entries = concluded(study(table, "30 mm"), eps_r=scanned_minima(table, 30e-3)[0][1])
    assert entries["fit"]["ruled_out"] and "missed the best fit" in entries["warnings"][0]
    assert others(entries)[0] == pytest.approx(7, abs=0.01)


def test_a_fit_so_poor_that_its_errors_cover_the_best_one_is_ruled_out():
    document = study(measured(4.3, 5e-3, WIDE), "5 mm", "complex", eps_r={"min": 1, "max": 100})
    entries = concluded(document, eps_r=19)
    assert entries["standard_errors"][EPS] > 20 and f"{EPS} should be 4.3" in entries["warnings"][0]
    assert others(entries) == pytest.approx([4.3], abs=0.02)


def test_one_table_in_several_states_is_warned_of():
    document = study(measured(4, 5e-3, WIDE), "t", "complex")
    document["states"] = {"thin": {"t": "5 mm"}, "thick": {"t": "5.2 mm"}}
    assert any("one table is matched in several" in each for each in concluded(document, eps_r=4)["warnings"])


def test_choices_are_rivals_too():
    table = measured(4, 5e-3, NARROW, noise=0.01)
    materials = [{"eps_r": 4}, {"eps_r": 4.001}, {"eps_r": 6}]
    entries = concluded(study(table, "5 mm", "complex", material={"choices": materials}), material=0)
    assert others(entries, "layers.0.material") == [materials[1]]
    # Magnitudes over a narrow band cannot tell the thickness, if the permittivity is free.
    document = study(table, {"choices": ["5 mm", "6 mm"]})
    assert 6e-3 in others(concluded(document, eps_r=4, thickness=5e-3), "layers.0.thickness")


def test_a_valley_of_equal_fits_is_not_listed_point_by_point():
    document = study(measured(4, 6e-3, WIDE), {"min": "1 mm", "max": "5 mm"}, "complex", eps_r=4)
    document["device"]["layers"].append(dict(document["device"]["layers"][0]))
    entries = concluded(document, thickness=3e-3)
    assert entries["fit"]["indistinct"] and not entries["fit"]["other_solutions"]


def test_the_gradient_of_the_misfit():
    document = study(measured(4, 6e-3, WIDE), {"min": "1 mm", "max": "9 mm"}, "complex")
    document["goals"] += study(measured(4, 6e-3, NARROW), "6 mm")["goals"]
    problem = load_study(document).problem
    misfit, at = _Misfit(problem, data_grids(problem, problem.family.reference)), np.array([[0.3, 0.6]])
    differences = (misfit(at + 1e-6 * np.eye(2)).value - misfit(at - 1e-6 * np.eye(2)).value) / 2e-6
    assert misfit(at).gradient[0] == pytest.approx(differences, rel=1e-6)


@pytest.mark.slow
def test_a_run_shows_both_solutions(tmp_path):
    table = measured(8.5, 4.2e-3, NARROW)
    result = run(study(table, "4.2 mm"), tmp_path, track=False)
    entries = result.to_dict()
    expected = sorted(scanned_minima(table, 4.2e-3)[0][:2])
    assert sorted([result.parameters[EPS], *others(entries)]) == pytest.approx(expected, abs=0.01)
    assert entries["shown"][EPS].count("±") == 2 and "not the whole uncertainty" in entries["advice"][-1]
    assert entries["shown"][EPS] in (result.folder / "report.html").read_text("utf-8")
