import pytest

from wavefit.studies.labels import dimension_label


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("obstacles.11.z", "Obstacle 12 position"),
        ("layers.0.ferrite.ms", "Layer 1 ferrite magnetisation"),
        ("guide.b", "Guide height"),
        ("inputs.stub_length", "Stub length"),
        ("w1", "w1"),
        ("a", "a"),
    ],
)
def test_a_path_becomes_a_label(name, label):
    assert dimension_label(name) == label
