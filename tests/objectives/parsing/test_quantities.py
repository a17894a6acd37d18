import math

import numpy as np
import pytest

from wavefit.objectives import StudyError
from wavefit.objectives.parsing.expressions import read_expression
from wavefit.objectives.parsing.scope import read_scopes
from wavefit.objectives.parsing.units import dimension_of, write_quantity

SPELLINGS = [
    ("3.2 mm", "m", 3.2e-3), ("3mm", "m", 3e-3), ("3,1881 mm", "m", 3.1881e-3), ("0,125 mm", "m", 1.25e-4),
    ("125 mil", "m", 3.175e-3), ("3\u00a0µm", "m", 3e-6), ("3 μm", "m", 3e-6), ("3 мм", "m", 3e-3),
    ('0.9"', "m", 0.02286), ("−2 MM", "m", -2e-3), ("1 000 mm", "m", 1.0), ("1,000.5 mm", "m", 1.0005),
    ("1.000,5 mm", "m", 1.0005), (0, "m", 0.0), ("17 Ghz", "Hz", 17e9), ("17 ГГц", "Hz", 17e9),
    ("1.7E+10 Hz", "Hz", 17e9), ("500 Mhz", "Hz", 5e8), ("50 Ω", "ohm", 50), ("50 Ом", "ohm", 50),
    ("20.83 ps", "s", 20.83e-12), ("140 kA/m", "A/m", 140e3), ("1750 G", "A/m", 1750e3 / (4 * math.pi)),
    ("1750 Oe", "A/m", 1750e3 / (4 * math.pi)), ("2 L/min", "m^3/s", 2e-3 / 60), ("790 kg/m³", "kg/m^3", 790),
    ("2200 J/(kg·K)", "J/(kg*K)", 2200), ("4 mPa*s", "Pa*s", 4e-3), ("58 MS/m", "S/m", 5.8e7),
    ("1e-6", "", 1e-6),
    ("12 %", "", 0.12), ("35 W/cm^2", "W/m^2", 35e4), ("1 in - 2*(3 mm + 1 mm)", "m", 0.0174),
    ("sqrt(9 mm * 4 mm)", "m", 6e-3), ("-2^2", "", -4), ("10 kA/m + 5 kA/m", "A/m", 15e3),
]  # fmt: skip


@pytest.mark.parametrize(("written", "unit", "value"), SPELLINGS)
def test_spellings(written, unit, value):
    assert read_expression(written, unit, ()).constant == pytest.approx(value, rel=1e-9)


REFUSED = [
    (3.2, "m", "no unit"), ("3 GHz", "m", "wrong unit"), ("17 mHz", "Hz", "ambiguous"),
    ("3 Mm", "m", "ambiguous"),
    ("1,000 mm", "m", "ambiguous"), ("3 furlong", "m", "unknown unit"), (math.nan, "", "finite"),
    ("nan mm", "m", "finite"), ("1/0", "", "finite"), ("1e999 mm", "m", "finite"),
    ("3 mm + 1", "m", "cannot add"),
    ("1.2.3 mm", "m", "cannot read"), ("3 mm", "", "without a unit"), (True, "", "write a number"),
    ("__import__('os').getcwd()", "", "unknown name"), ("(" * 300 + "1" + ")" * 300, "", "nests"),
    ("9^9^9^9", "", "finite"), ("3 mm 4", "m", "cannot read"),
]  # fmt: skip


@pytest.mark.parametrize(("written", "unit", "message"), REFUSED)
def test_refusals_name_the_cause(written, unit, message):
    with pytest.raises(StudyError, match=message) as caught:
        read_expression(written, unit, ("here",))
    assert caught.value.field == "here"


def test_a_variable_may_share_its_name_with_a_unit():
    scope = read_scopes({"variables": {"s": {"min": "1 mm", "max": "9 mm"}, "half": "s/2"}})[0]
    expression = read_expression("10 mm - half + 2 mm*s/s", "m", (), scope)
    points = np.array([[4e-3]])
    assert expression(points) == pytest.approx(10e-3)
    assert expression.derivative(points, 0) == pytest.approx(-0.5)
    assert read_expression("4 mPa*s", "Pa*s", (), scope).constant == 4e-3
    with pytest.raises(StudyError, match="wrong unit"):
        read_expression("2 s", "m", (), scope)


@pytest.mark.parametrize("unit", ["m", "Hz", "s", "A/m", "m^3/s", "W/(m*K)", "Pa*s", "F/m", "m/s", "SI"])
def test_written_quantities_read_back_exactly(unit):
    for value in 10 ** np.random.default_rng(0).uniform(-14, 12, 50):
        assert read_expression(write_quantity(value, dimension_of(unit)), unit, ()).constant == value
