"""Fill numba's cache before the tests, whose processes would each compile the same loops."""

import warnings

import mpicov
from tests.jobs import points

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # so few points give no sound matrix
    mpicov.compute(
        seed=1,
        tracers={"g": {"data": points(150, 1), "randoms": points(400, 2)}},
        two_point={"edges": [10, 25, 40], "ells": [0, 2]},
        three_point={"edges": [10, 25, 40], "ells": [0, 1]},
        measurement={"edges": [0, 10, 25, 40, 60]},
        non_gaussian={"q": 0.6},
        jackknife={"regions": 4},
        stop={"batches": 2},
    )
