"""The set-up, as a result stores it: the counts of randoms, and what the pilot has learned."""

from collections.abc import Mapping

import numpy as np

Arrays = Mapping[str, np.ndarray]

# Raise this when a stored tuning no longer fits the parts. A resumed run then tunes itself anew.
TUNING_VERSION = 3


def is_tuned(setup: Arrays) -> bool:
    """Tell whether a stored set-up has a tuning that today's parts can use."""
    return "version" in setup and setup["version"][0] == TUNING_VERSION


def stored_counts(setup: Arrays) -> dict[str, np.ndarray]:
    """Return the counts of randoms among a result file's `setup` datasets."""
    names = "rr", "rrr", "region_rr", "region_xi", "region_xi_noise"
    return {name: setup[name] for name in names if name in setup}
