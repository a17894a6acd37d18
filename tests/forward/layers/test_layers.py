"""The layer solver against published designs, other libraries and finite differences."""

import io

import numpy as np
import pytest
import skrf
import tmm
from pydantic import ValidationError

from wavefit.forward import Batch, DeviceError, Guide, Layer, LayerStack, Load, Request, Table

C0 = 299792458.0
BAND = np.linspace(8.5e9, 12e9, 15)


def random_layers(seed, lossy, count=5):
    rng = np.random.default_rng(seed)
    return [
        Layer(thickness=rng.uniform(0, 9e-3), eps_r=rng.uniform(1, 10), tan_delta=lossy * rng.uniform(0, 0.2))
        for _ in range(count)
    ]


def test_published_designs_reproduce(reference):
    nodes, weights = np.polynomial.legendre.leggauss(600)
    for case in reference("layers")["published_designs"]:
        stack = LayerStack(
            guide=Guide(a=case["a_mm"] * 1e-3, b=5.5e-3),
            layers=[
                Layer(thickness=d * 1e-3, eps_r=e)
                for d, e in zip(case["thickness_mm"], case["eps_r"], strict=True)
            ],
            load=Load(impedance=case["load_impedance"]),
        )
        low, high = np.array(case["band_GHz"]) * 1e9
        s11 = stack.solve(low + (high - low) * (nodes + 1) / 2).values["s11"]
        assert np.abs(s11) @ weights / 2 == pytest.approx(case["mean_s11"], rel=1e-5)


@pytest.mark.parametrize("guide", ["tem", "WR-90"])
@pytest.mark.parametrize("seed", range(3))
def test_lossy_stacks_agree_with_tmm(guide, seed):
    layers = random_layers(seed, lossy=True)
    stack = LayerStack(guide=guide, layers=layers, load=Load(eps_r=4, tan_delta=0.05))
    ours = stack.solve(BAND).values
    # TE10 is a pair of s-polarised plane waves at sin θ = fc/f; tmm's time factor is exp(−iωt).
    index = [1, *(np.sqrt(x.eps_r * (1 + 1j * x.tan_delta)) for x in [*layers, stack.load])]
    thickness = [np.inf, *(layer.thickness for layer in layers), np.inf]
    for k, f in enumerate(BAND):
        angle = 0 if guide == "tem" else np.arcsin(stack.guide.cutoff / f)
        theirs = tmm.coh_tmm("s", index, thickness, angle, C0 / f)
        assert abs(ours["s11"][k] - np.conj(theirs["r"])) < 1e-10
        assert abs(ours["transmittance"][k] - theirs["T"]) < 1e-10


@pytest.mark.parametrize("seed", range(3))
def test_lossless_two_port_agrees_with_scikit_rf(seed):
    layers = random_layers(seed, lossy=False)
    frequency = skrf.Frequency.from_f(BAND, unit="Hz")
    sizes = {"a": 22.86e-3, "b": 10.16e-3, "rho": None}
    air = skrf.media.RectangularWaveguide(frequency, **sizes)
    lines = [
        skrf.media.RectangularWaveguide(frequency, ep_r=layer.eps_r, z0_port=air.z0, **sizes).line(
            layer.thickness, "m"
        )
        for layer in layers
    ]
    theirs = skrf.network.cascade_list(lines).s
    ours = LayerStack(guide="wr90", layers=layers).solve(BAND).values
    for name in ("s11", "s12", "s21", "s22"):
        assert np.abs(ours[name] - theirs[:, int(name[1]) - 1, int(name[2]) - 1]).max() < 1e-10


def test_wall_loss_agrees_with_a_simulated_line(touchstone):
    text = io.StringIO((touchstone / "wr1p5_1in_swg_Al_0rough.s2p").read_text())
    text.name = "line.s2p"
    frequency, s = skrf.io.Touchstone(text).get_sparameter_arrays()
    line = LayerStack(
        guide={"name": "WR-1.5", "conductivity": 3.8e7}, layers=[Layer(thickness=0.0254, eps_r=1)]
    )
    assert np.abs(np.abs(line.solve(frequency).values["s21"]) - np.abs(s[:, 1, 0])).max() < 5e-4


LOADS = {
    "two-port": (None, []),
    "short": ("short", []),
    "impedance": (Load(impedance=0.4 + 0.3j), ["load.impedance", "load.reactance"]),
    "half-space": (Load(eps_r=5, tan_delta=0.1), ["load.eps_r", "load.tan_delta"]),
    "table": (Load(table=Table.of([8e9, 13e9], [0.3, 0.5j])), []),
}


@pytest.mark.parametrize("kind", LOADS)
def test_every_derivative_agrees_with_differences(kind):
    load, paths = LOADS[kind]
    paths = [*paths, "guide.a", "guide.b", "guide.conductivity"]
    paths += [f"layers.{k}.{field}" for k in range(3) for field in ("thickness", "eps_r", "tan_delta")]
    guide = Guide(a=23e-3, b=10e-3, conductivity=1e4)
    stack = LayerStack(guide=guide, layers=random_layers(4, True, 3), load=load)
    exact = stack.solve(BAND, wrt=paths).derivatives
    for column, path in enumerate(paths):
        value = stack.at(path)
        up, down = (stack.replaced({path: value * k}).solve(BAND).values for k in (1 + 1e-6, 1 - 1e-6))
        for name in stack.measures():
            difference = (up[name] - down[name]) / 2e-6
            assert np.abs(exact[name][..., column] * value - difference).max() < 1e-7, (name, path)


@pytest.mark.parametrize("seed", range(5))
def test_power_mirror_and_scaling(seed):
    lossless = LayerStack(guide="WR-90", layers=random_layers(seed, False)).solve(BAND).values
    assert lossless["reflectance"] + lossless["transmittance"] == pytest.approx(1, abs=1e-12)
    layers = random_layers(seed, True)
    lossy = LayerStack(guide="WR-90", layers=layers).solve(BAND).values
    assert np.all(lossy["reflectance"] + lossy["transmittance"] < 1)
    doubled = [layer.replaced({"thickness": 2 * layer.thickness}) for layer in layers[::-1]]
    mirrored = LayerStack(guide=Guide(a=45.72e-3, b=20e-3), layers=doubled).solve(BAND / 2).values
    assert mirrored["s22"] == pytest.approx(lossy["s11"], abs=1e-12)
    assert mirrored["s21"] == pytest.approx(lossy["s21"], abs=1e-12)


def test_a_thick_absorber_is_a_half_space():
    absorber = {"eps_r": 10, "tan_delta": 1}
    thick = LayerStack(guide="WR-90", layers=[Layer(thickness=50.0, **absorber)])
    response = thick.solve(BAND, wrt=["layers.0.eps_r"])
    half_space = LayerStack(guide="WR-90", layers=[], load=Load(**absorber)).solve(BAND, wrt=["load.eps_r"])
    assert response.values["s11"] == pytest.approx(half_space.values["s11"], abs=1e-14)
    assert response.derivatives["s11"] == pytest.approx(half_space.derivatives["s11"], abs=1e-14)


def test_a_batch_equals_its_designs():
    stack = LayerStack(guide="WR-90", layers=random_layers(1, True, 2))
    rng = np.random.default_rng(0)
    values = {"layers.0.thickness": rng.uniform(0, 0.01, 900), "layers.1.eps_r": rng.uniform(0.1, 9, 900)}
    batch = Batch(stack, values, 900)
    together = stack.solve_batch(batch, Request(BAND, frozenset({"s21"}))).values["s21"]
    for row, design in list(enumerate(batch.designs()))[::97]:
        assert together[row] == pytest.approx(design.solve(BAND).values["s21"], abs=1e-14)


@pytest.mark.parametrize("written", [0.5 - 0.2j, "0.5-0.2j", "0.5 - j0.2", "(0,5 − 0,2i)", [0.5, -0.2]])
def test_complex_impedance_spellings(written):
    assert Load(impedance=written) == Load(impedance=0.5, reactance=-0.2)


def test_frequencies_and_materials_are_checked():
    stack = LayerStack(guide="WR-90", layers=[Layer(thickness=1e-3, material="Teflon")])
    assert stack.layers[0].eps_r == 2.1
    with pytest.raises(DeviceError, match="cutoff"):
        stack.solve([6e9])
    warnings = " ".join(stack.solve([14e9]).warnings)
    assert "TE20" in warnings and "typical values" in warnings
    with pytest.raises(ValidationError, match="unknown material"):
        Layer(thickness=1e-3, material="cheese")
