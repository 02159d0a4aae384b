"""A table of weights by a pair's angle on the sky, which make up for collisions of fibres."""

from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.files import reading
from mpicov.formats.text.table import TextTable


def read_angular_weights(path: Path) -> np.ndarray:
    """Return rows of θ in degrees, DD's weight and DR's. Without a third column, DR's is 1."""
    with reading(path):
        table = TextTable.open(path).array()
        if table.shape[1] not in (2, 3) or len(table) < 2:
            raise InputError(
                "angular weights need two rows or more of theta in degrees, the weight of DD "
                "and, if it has one, that of DR"
            )
        theta, weights = table[:, 0], table[:, 1:]
        if not (theta[0] >= 0 and np.all(np.diff(theta) > 0) and theta[-1] <= 180):
            raise InputError("theta, in the first column, must rise within 0 to 180 degrees")
        for row, column in np.argwhere(~((weights > 0) & (weights < np.inf)))[:1]:
            raise InputError(
                f"the weight at theta = {theta[row]:g} is {weights[row, column]:g}, "
                "not finite and above 0"
            )
    return np.column_stack([table, np.ones(len(table))])[:, :3]
