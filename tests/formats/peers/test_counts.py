"""What the norms of a peer's counts tell of their randoms."""

import numpy as np
import pytest

from mpicov.formats.peers.counts import CountsFile, RawCounts

EDGES = [np.array([0.0, 10, 20, 30]), np.array([0.0, 1])]
SIZES, WEIGHTS = {"D": 1000, "R": 4000}, {"D": 700.0, "R": 3000.0}


def counts_file(copies, *, weights=True):
    """`copies` is each norm over that of one file of randoms, in every bin or in each."""

    def raw(name):
        (a, b), factor = (WEIGHTS[end] for end in name), np.reshape(copies[name], (-1, 1))
        norm = factor * a * b * (1 - (name[0] == name[1]) * 1.2 / SIZES[name[0]]) * np.ones((3, 1))
        sizes = SIZES[name[0]], SIZES[name[1]]
        return RawCounts(EDGES, norm / 50, norm, sizes=sizes, weights=(a, b) if weights else (0, 0))

    return CountsFile("test", {name: raw(name) for name in copies}, "mu")


@pytest.mark.parametrize(
    ("dd", "dr", "rr", "weights", "expected"),
    [
        (1, 1, 1, True, (4000, None, None)),
        (1, 10, 10, True, (40_000, 10, None)),
        (10, 10, 10, True, (40_000, 10, None)),  # DD was added up too
        (10.3, 10.3, 10, True, (4000, None, None)),  # of other galaxies each time
        (1, 10, [100, 100, 10], True, (40_000, 10, 20)),
        ([1, 1, 4], [1, 1, 1], [1, 1, 1 / 4], False, (4000, 4, 20)),  # pycorr's, joined
        (1, 1, 1e-7, False, (4000, None, None)),  # RR was rescaled
    ],
)
def test_the_randoms_and_their_parts(dd, dr, rr, weights, expected):
    counts = counts_file({"DD": dd, "DR": dr, "RD": dr, "RR": rr}, weights=weights).normalised()
    assert (counts.sizes["DR"][1], counts.n_splits, counts.whole_below) == expected
    assert counts.sizes["DR"][0] == counts.sizes["DD"][1] == 1000
