import pytest

from wavefit.studies.labels import dimension_label, grouped_labels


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


def test_many_entries_of_a_matrix_are_counted_and_few_are_listed():
    names = [f"matrix.{i}.{i + 1}" for i in range(9)]
    assert grouped_labels([*names, "centre"]) == ["M[0,1] and 8 other entries", "Centre"]
    assert grouped_labels(names[:2]) == ["M[0,1]", "M[1,2]"]
