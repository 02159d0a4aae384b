"""What the counters take from a tracer: its galaxies, and splits of its randoms."""

import numpy as np

from mpicov.errors import InputError
from mpicov.survey.catalogue import Catalogue, Tracer


def galaxies(tracer: Tracer) -> Catalogue:
    """Return the tracer's data, if there is enough of it to measure."""
    if tracer.data is None or np.count_nonzero(tracer.data.weights) < 2:
        raise InputError(
            f"tracers.{tracer.name}.data: at least two galaxies with weight are needed"
        )
    return tracer.data


def split_labels(size: int, n_splits: int, *, seed: int) -> np.ndarray:
    """Deal points evenly to the splits, at random: a file's own order may follow the sky."""
    labels = np.resize(np.arange(n_splits, dtype=np.min_scalar_type(n_splits)), size)
    np.random.default_rng(seed).shuffle(labels)
    return labels
