"""The set-up, as a result stores it: the counts of randoms, and what the pilot has learned."""

from collections.abc import Mapping

import numpy as np

Arrays = Mapping[str, np.ndarray]

# Raise this when a stored tuning no longer fits the parts. A resumed run then tunes itself anew.
TUNING_VERSION = 3


def is_tuned(setup: Arrays) -> bool:
    """Tell whether a stored set-up has a tuning that today's parts can use."""
    return "version" in setup and setup["version"][0] == TUNING_VERSION
