"""Checks the standard errors of variables that are fitted to measured data."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from wavefit.forward import Layer, LayerStack, Table
from wavefit.objectives import Match, Range
from wavefit.objectives.verification.standard_errors import estimate_uncertainty
from wavefit.studies import Study, run

FREQUENCY = np.linspace(8e9, 12e9, 25)
SLAB = LayerStack(guide="WR-90", layers=[Layer(thickness=3e-3, eps_r=4.3, tan_delta=0.02)] * 2)
VARY = {"layers.0.eps_r": Range(3, 6), "layers.0.tan_delta": Range(0, 0.2)}
TRUTH = np.array([4.3, 0.02])


def measured(seed=0, device=SLAB):
    noise = 0.005 * np.random.default_rng(seed).standard_normal((len(FREQUENCY), 2)) @ [1, 1j]
    return device.solve(FREQUENCY).values["s21"] + noise


def problem(data, vary=VARY, copies=1, **keys):
    goal = Match("s21", to=Table.of(FREQUENCY, data), **(keys or {"band": (8e9, 12e9)}))
    return Study(SLAB, [goal] * copies, vary=vary).problem


def least_squares(data):
    def model(_, *values):
        return SLAB.replaced(dict(zip(VARY, values, strict=True))).solve(FREQUENCY).values["s21"].view(float)

    values, covariance = curve_fit(model, FREQUENCY, data.view(float), TRUTH)
    return values, np.sqrt(np.diag(covariance))


def test_errors_are_those_of_least_squares_and_count_each_sample_once():
    values, errors = least_squares(measured())
    for copies in (1, 2):
        fit = estimate_uncertainty(problem(measured(), copies=copies), values)
        assert list(fit.errors.values()) == pytest.approx(errors, rel=1e-3) and not fit.warnings
    displaced = estimate_uncertainty(problem(measured()), values + [10 * errors[0], 0])
    assert displaced.errors["layers.0.eps_r"] == pytest.approx(10 * errors[0], rel=0.05)


def test_values_that_the_data_cannot_tell_apart():
    both = {f"layers.{index}.thickness": Range(1e-3, 5e-3) for index in range(2)}
    found = problem(measured(), both)
    fit = estimate_uncertainty(found, np.array([2e-3, 4e-3]))
    assert fit.indistinct == [list(both)] and set(fit.errors.values()) == {None}
    assert "cannot tell" in fit.warnings[0]
    assert "too few" in estimate_uncertainty(problem(measured(), at=[1e10]), TRUTH).warnings[0]


def test_the_residuals_of_a_wrong_model_are_not_taken_for_noise():
    data = measured() + 0.05 * np.exp(2j * FREQUENCY / 1e9)
    assert "a pattern" in estimate_uncertainty(problem(data), least_squares(data)[0]).warnings[0]


@pytest.mark.slow
def test_errors_cover_the_truth_of_a_fit_that_is_not_least_squares():
    exact = SLAB.solve(FREQUENCY, wrt=VARY)
    jacobian, sizes = exact.derivatives["s21"], []
    for data in map(measured, range(400)):
        # Minimise the mean distance by iteratively reweighted least squares.
        noise, weighted = data - exact.values["s21"], jacobian.conj().T
        for _ in range(20):
            error = np.linalg.solve((weighted @ jacobian).real, (weighted @ noise).real)
            weighted = jacobian.conj().T / (np.abs(jacobian @ error - noise) + 1e-6)
        sizes += list(
            np.abs(error) / list(estimate_uncertainty(problem(data), TRUTH + error).errors.values())
        )
    # The rates are those of Student's t with 48 degrees of freedom. The tolerances are three standard
    # deviations.
    assert np.mean(np.less(sizes, 1)) == pytest.approx(0.678, abs=0.05)
    assert np.mean(np.less(sizes, 2)) == pytest.approx(0.949, abs=0.024)


@pytest.mark.slow
def test_a_run_shows_its_errors(configs, tmp_path):
    result = run(configs / "material_fit.yaml", tmp_path, track=False)
    for name, truth in {"eps_r": 4.31, "tan_delta": 0.018, "thickness": 6.02e-3}.items():
        path = f"layers.0.{name}"
        assert abs(result.parameters[path] - truth) < 3 * result.standard_errors[path] < 0.1 * truth
        assert result.to_dict()["shown"][path] in (result.folder / "report.html").read_text("utf-8")
