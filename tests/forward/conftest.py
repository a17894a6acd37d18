import pytest


@pytest.fixture(scope="session")
def check_derivatives():
    """Compares every derivative of a sweep with central differences, within `pytest.approx`'s tolerances."""

    def check(design, frequency, paths, **tolerances):
        derivatives = design.solve(frequency, wrt=paths).derivatives
        for column, path in enumerate(paths):
            step = 1e-4 * design.at(path)
            up, down = (
                design.replaced({path: design.at(path) + h}).solve(frequency).values for h in (step, -step)
            )
            for name, derivative in derivatives.items():
                assert derivative[..., column] * 2 * step == pytest.approx(
                    up[name] - down[name], **tolerances
                ), path

    return check
