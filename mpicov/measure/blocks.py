"""Catalogues cut into the pieces that one task counts. The pieces never depend on the ranks."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from mpicov.errors import InputError
from mpicov.survey.catalogue import Catalogue, Tracer

# Each task passes over all the points to find its own, so tasks may not grow in number for ever.
_MAX_HALVINGS = 8

# Called on the root with the tasks done so far, and their total.
Report = Callable[[int, int], None]
T = TypeVar("T")


def reported(results: Iterable[T], total: int, report: Report | None) -> Iterator[T]:
    for done, result in enumerate(results, 1):
        if report:
            report(done, total)
        yield result


def galaxies(tracer: Tracer) -> Catalogue:
    """Return the tracer's data, if there is enough of it to measure."""
    if tracer.data is None or np.count_nonzero(tracer.data.weights) < 2:
        raise InputError(
            f"tracers.{tracer.name}.data: at least two galaxies with weight are needed"
        )
    return tracer.data


def take(catalogue: Catalogue, which: np.ndarray) -> Catalogue:
    """Return the points picked by a mask or by indices."""
    regions = None if catalogue.regions is None else catalogue.regions[which]
    return Catalogue(catalogue.positions[which], catalogue.weights[which], regions)


def split_labels(size: int, n_splits: int, *, seed: int) -> np.ndarray:
    """Deal points evenly to the splits, at random: a file's own order may follow the sky."""
    labels = np.resize(np.arange(n_splits, dtype=np.min_scalar_type(n_splits)), size)
    np.random.default_rng(seed).shuffle(labels)
    return labels


def halvings(size: float, block_size: int) -> int:
    """Return how often `size` points are halved to leave blocks of `block_size`."""
    return min(int(np.ceil(np.log2(max(size / block_size, 1)))), _MAX_HALVINGS)


def block(catalogue: Catalogue, depth: int, index: int) -> tuple[Catalogue, Catalogue]:
    """Return one of 2^depth compact blocks of the points, and all those of the later blocks."""
    own, later = np.arange(len(catalogue)), np.zeros(len(catalogue), bool)
    for level in reversed(range(depth)):
        lower, upper = halves(catalogue.positions, own)
        if index >> level & 1:
            own = upper
        else:
            own, later[upper] = lower, True
    return take(catalogue, own), take(catalogue, later)


def halves(positions: np.ndarray, indices: np.ndarray) -> list[np.ndarray]:
    """Cut the points at their median, across their longest axis."""
    if len(indices) < 2:
        return [indices, indices[:0]]
    points, middle = positions[indices], len(indices) // 2
    order = np.argpartition(points[:, np.ptp(points, axis=0).argmax()], middle)
    return np.split(indices[order], [middle])


def near(
    catalogue: Catalogue, centres: Catalogue, reach: float, box: np.ndarray | None
) -> Catalogue:
    """Return the points that are within `reach` of the bounding box of `centres`."""
    if len(centres) == 0:
        return centres
    low, high = centres.positions.min(axis=0).astype(float), centres.positions.max(axis=0)
    offsets = catalogue.positions - (low + high) / 2
    if box is not None:
        offsets -= box * np.round(offsets / box)
    outside = np.maximum(np.abs(offsets) - (high - low) / 2, 0)
    return take(catalogue, np.einsum("ij,ij->i", outside, outside) <= (1.001 * reach) ** 2)
