import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mpicov.inputs.fingerprint import digest

VALUES = np.random.default_rng(0).random((70_000, 3))


@given(st.integers(0, VALUES.size - 1))
def test_every_element_counts(index):
    changed = VALUES.copy()
    changed.flat[index] += 1e-5
    assert digest(changed) != digest(VALUES)


def test_storage_does_not_count():
    assert digest(np.asfortranarray(VALUES).astype(">f8")) == digest(VALUES)
    assert digest({"a": 1, "b": 2}) == digest({"b": 2, "a": 1})


def test_structure_counts():
    forms = [[[1], 2], [[1, 2]], [1, 2], [12], "12", None, VALUES[:3], VALUES[:3].ravel()]
    assert len(set(map(digest, forms))) == len(forms)
