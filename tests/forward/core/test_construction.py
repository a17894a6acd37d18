import copy
import pickle

import pytest
from pydantic import BaseModel, ValidationError, field_validator

from wavefit.forward import (
    CouplingMatrix,
    DeviceError,
    Guide,
    Housing,
    Layer,
    LayerStack,
    Load,
    MonoblockFilter,
    Post,
    Slot,
    WaveguideObstacles,
)
from wavefit.objectives import Range

LAYER = {"thickness": 1e-3, "eps_r": 2}
POST, STRIP = Post(diameter=1e-3), {"type": "strip", "width": -1, "thickness": 0}


@pytest.mark.parametrize(
    ("spec", "fields", "field", "remedy"),
    [
        (Post, {"diamter": 1e-3}, "diamter", "did you mean 'diameter'"),
        (Post, {}, "diameter", "missing; add it"),
        (Post, {"diameter": -1}, "diameter", "make it above 0 m"),
        (Post, {"diameter": "3 mm"}, "diameter", r"give a number in SI units \(m\)"),
        (Post, {"diameter": Range(1, 2)}, "diameter", "`vary`"),
        (Post, {"diameter": 1j}, "diameter", "real number"),
        (Post, {"diameter": float("nan")}, "diameter", "finite"),
        (Slot, {"wall": "botom", "center": 0, "width": 1}, "wall", "did you mean 'bottom'"),
        (Guide, {"nmae": "WR-90"}, "nmae", "did you mean 'name'"),
        (Guide, {"name": "WR-90", "metal": "tin"}, "metal", "name one of"),
        (Load, {"touchstone": "a.s1p"}, "touchstone", "DataFile"),
        (Housing, {"wall": 0}, "wall", "above 0 m"),
        (LayerStack, {"guide": "WR-91", "layers": []}, "guide", "standard name"),
        (LayerStack, {"guide": "WR-90"}, "layers", "missing"),
        (LayerStack, {"guide": "WR-90", "layers": 3}, "layers", "give a list"),
        (LayerStack, {"guide": "tem", "layers": [LAYER | {"eps_r": -1}]}, "layers.0.eps_r", "above 0"),
        (LayerStack, {"guide": "tem", "layers": [LAYER | {"colour": 1}]}, "layers.0.colour", "unknown key"),
        (LayerStack, {"guide": "tem", "layers": [], "load": "open"}, "load", "short"),
        (LayerStack, {"guide": "tem", "layers": [], "load": {"impedance": -1}}, "load.impedance", "at least"),
        (WaveguideObstacles, {"guide": "WR-90", "obstacles": []}, "obstacles", "at least 1"),
        (WaveguideObstacles, {"guide": "WR-90", "synthesise": {}}, "synthesise", "mean 'synthesize'"),
        (WaveguideObstacles, {"guide": "WR-90", "synthesize": {}, "powr": 2}, "powr", "mean 'power'"),
        (Layer, {"thickness": 1, "epsr": 2}, "epsr", "mean 'eps_r'"),
        (Layer, {"thickness": 1, "material": {"eps_r": -1}}, "material.eps_r", "above 0"),
        (WaveguideObstacles, {"guide": "WR-90", "obstacles": POST}, "obstacles", "put it in a list"),
        (WaveguideObstacles, {"guide": "WR-90", "obstacles": [3]}, "obstacles.0", "a Post or a Strip"),
        (WaveguideObstacles, {"guide": "WR-90", "obstacles": [STRIP]}, "obstacles.0.width", "above 0"),
        (WaveguideObstacles, {"guide": "WR-99", "synthesize": {}}, "guide", "standard name"),
        (MonoblockFilter, {"height": "4 mm", "synthesize": {}}, "height", "SI units"),
        (MonoblockFilter, {"height": -1, "synthesize": {}}, "height", "above 0 m"),
    ],
)
def test_a_mistake_names_the_field_and_the_remedy(spec, fields, field, remedy):
    with pytest.raises(DeviceError, match=remedy) as caught:
        spec(**fields)
    assert caught.value.field == field
    assert str(caught.value).startswith(f"{spec.__name__}.{field}: ") and "\n" not in str(caught.value)


def test_a_program_that_catches_pydantics_error_keeps_working():
    with pytest.raises(ValidationError) as caught:
        Layer(thickness=-1, eps_r=0)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):  # noqa: S301
        assert isinstance(error, DeviceError) and isinstance(error, ValueError)
        assert {line["loc"] for line in error.errors()} == {("eps_r",), ("thickness",)}
        assert (error.error_count(), error.title) == (2, "Layer") and "greater_than" in error.json()
        assert (str(error), error.field) == (str(caught.value), "eps_r")


def test_the_error_passes_through_a_users_own_model():
    class Order(BaseModel):
        size: float

        @field_validator("size")
        @classmethod
        def _fits(cls, size):
            return Post(diameter=size).diameter

    with pytest.raises(ValidationError, match="Post.diameter: found -1"):
        Order(size=-1)


def test_a_device_with_synthesize_is_a_value_that_only_a_study_solves():
    device = CouplingMatrix(unloaded_q=4000, synthesize={"order": 4})
    assert device == copy.deepcopy(device) == pickle.loads(pickle.dumps(device))  # noqa: S301
    assert device != CouplingMatrix(unloaded_q=4000, synthesize={"order": 5})
    assert (device.unloaded_q, device.synthesize) == (4000, {"order": 4})
    assert "synthesize={'order': 4}" in repr(device)
    assert LayerStack(guide="TEM", synthesize={}).guide == "tem"
    with pytest.raises(DeviceError, match="only a study can read synthesize; pass"):
        device.solve([1e9])


def test_a_field_that_is_yet_to_be_chosen_says_where_to_get_it():
    device = WaveguideObstacles(guide="WR-90", synthesize={"obstacle": {"type": "post"}})
    for use in (device.drawing, lambda: device.field_map(1e10), lambda: device.obstacles):
        with pytest.raises(DeviceError, match="has no obstacles yet.*the result's `device`") as caught:
            use()
        assert caught.value.field == "obstacles"
    assert not hasattr(device, "obstacles")
    with pytest.raises(AttributeError, match="no attribute 'obstacle'"):
        device.obstacle  # noqa: B018


def test_a_listed_device_shows_no_trace_of_synthesize():
    stack = LayerStack(guide="WR-90", layers=[Layer(**LAYER)], synthesize=None)
    assert "synthesize" not in repr(stack) and "synthesize" not in stack.model_dump()
    assert hash(stack) == hash(LayerStack(guide="WR-90", layers=(Layer(**LAYER),)))
