"""Jackknife regions: patches of sky, sub-boxes, or the catalogues' own labels."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mpicov.errors import InputError
from mpicov.parallel.cores import side_by_side
from mpicov.survey.catalogue import Catalogue, Tracer

MAX_REGIONS = 1000

_ROLES = ("randoms", "data", "shifted")
_SAMPLE_SIZE, _ITERATIONS = 100_000, 40
_CHUNK = 2**14
# Fewer galaxies than this can fall in a sliver that the randoms missed by chance.
_STRAY_GALAXIES = 10

Labeller = Callable[[Catalogue], np.ndarray]


def assign_regions(
    tracers: Sequence[Tracer], n: int | str, *, box: np.ndarray | None = None, shells: int = 1
) -> tuple[list[Tracer], int]:
    """Label the points of every catalogue with their jackknife region, from 0 up.

    Parameters
    ----------
    n : int or "column"
        The number of regions: patches of sky found by k-means on the randoms, or equal parts of
        a periodic box. "column" renumbers the labels that the catalogues already have.
    box : (3,) array, optional
        The sides of a periodic box, in Mpc/h.
    shells : int
        Cut a survey into this many shells of equal weight, and share the regions among them.

    Returns
    -------
    The labelled tracers, and the number of regions. A region is the same place for all of them.
    """
    if isinstance(n, str):
        labels = _column_labels(tracers)
        return [_labelled(tracer, _renumber(labels)) for tracer in tracers], len(labels)
    if box is None:
        labeller = _sky_patches(tracers, n, shells)
    else:
        labeller = _sub_boxes(np.asarray(box, float), n)
    return [_labelled(tracer, labeller) for tracer in tracers], n


def _catalogues(tracer: Tracer) -> Iterator[tuple[str, Catalogue]]:
    return ((role, c) for role in _ROLES if (c := getattr(tracer, role)) is not None)


def _labelled(tracer: Tracer, labeller: Labeller) -> Tracer:
    def label(catalogue: Catalogue) -> Catalogue:
        return replace(catalogue, regions=labeller(catalogue).astype(np.int32, copy=False))

    data, shifted = (None if c is None else label(c) for c in (tracer.data, tracer.shifted))
    return replace(tracer, randoms=label(tracer.randoms), data=data, shifted=shifted)


def _renumber(labels: np.ndarray) -> Labeller:
    return lambda catalogue: np.searchsorted(labels, np.asarray(catalogue.regions))


def _column_labels(tracers: Sequence[Tracer]) -> np.ndarray:
    found = []
    for tracer in tracers:
        for role, catalogue in _catalogues(tracer):
            if catalogue.regions is None:
                raise InputError(
                    f'jackknife.regions = "column", but tracers.{tracer.name}.{role} '
                    "has no region column"
                )
            found.append(np.unique(catalogue.regions))
    labels = np.unique(np.concatenate(found))
    if not 2 <= len(labels) <= MAX_REGIONS:
        raise InputError(
            f"jackknife.regions: the region column must hold 2 to {MAX_REGIONS} different "
            f"labels, but has {len(labels):,}"
        )
    for tracer in tracers:
        _check_same_labels(tracer)
    return labels


def _check_same_labels(tracer: Tracer) -> None:
    if tracer.data is None:
        return
    labels, sizes = np.unique(np.asarray(tracer.data.regions), return_counts=True)
    known = np.isin(labels, np.asarray((tracer.shifted or tracer.randoms).regions))
    for index in np.flatnonzero(~known & (sizes >= _STRAY_GALAXIES))[:1]:
        raise InputError(
            f"tracers.{tracer.name}.data has {sizes[index]:,} galaxies in region {labels[index]}, "
            "which has no randoms; label both catalogues alike"
        )


def _sky_patches(tracers: Sequence[Tracer], n: int, n_shells: int) -> Labeller:
    """Find each shell's patches from a fixed sample of all the tracers' randoms."""
    rng, size = np.random.default_rng(0), _SAMPLE_SIZE // len(tracers)
    drawn = [
        (t.randoms, rng.choice(len(t.randoms), min(len(t.randoms), size), False)) for t in tracers
    ]
    positions = np.concatenate([randoms.positions[chosen] for randoms, chosen in drawn])
    weights = np.concatenate([np.abs(randoms.weights[chosen]) for randoms, chosen in drawn])
    sizes, distances = np.diff(np.arange(n_shells + 1) * n // n_shells), _distances(positions)
    levels = np.cumsum(sizes)[:-1] / n
    limits = np.quantile(distances, levels, weights=weights, method="inverted_cdf")
    shells = np.searchsorted(limits, distances)
    centres = [_sky_centres(positions[shells == s], k, rng) for s, k in enumerate(sizes)]

    def nearest(catalogue: Catalogue) -> np.ndarray:
        regions = np.empty(len(catalogue), np.int32)

        def label(start: int) -> None:
            points, labels = (a[start : start + _CHUNK] for a in (catalogue.positions, regions))
            shells = np.searchsorted(limits, _distances(points))
            for shell, own in enumerate(centres):
                inside = shells == shell
                labels[inside] = sizes[:shell].sum() + np.argmax(points[inside] @ own.T, axis=1)

        list(side_by_side(label, range(0, len(catalogue), _CHUNK)))
        return regions

    return nearest


def _distances(positions: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", positions, positions, dtype=float))


def _sky_centres(positions: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Return n unit vectors, by k-means on the points' directions."""
    from scipy.cluster.vq import kmeans2

    directions = _unit_vectors(positions)
    distinct = np.unique(directions.round(9), axis=0)
    if len(distinct) < n:
        raise InputError(
            f"jackknife.regions: {n} regions need as many directions on the sky, "
            f"but the randoms have {len(distinct)}"
        )
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # a region may be empty
        centres, _ = kmeans2(
            directions, rng.choice(distinct, n, False), _ITERATIONS, minit="matrix"
        )
    return _unit_vectors(centres)


def _unit_vectors(positions: np.ndarray) -> np.ndarray:
    positions = positions.astype(float)
    return positions / np.maximum(np.linalg.norm(positions, axis=1, keepdims=True), 1e-300)


def _sub_boxes(box: np.ndarray, n: int) -> Labeller:
    def locate(catalogue: Catalogue) -> np.ndarray:
        return _cut(catalogue.positions / box % 1, box, n)

    return locate


def _cut(fractions: np.ndarray, sides: np.ndarray, n: int) -> np.ndarray:
    """Cut a box into n near-cubes of equal volume: slabs along its first axis, then each slab."""
    if len(sides) == 1:
        return np.minimum((fractions[:, 0] * n).astype(np.int32), n - 1)
    n_slabs = int(np.clip(round(sides[0] * (n / sides.prod()) ** (1 / len(sides))), 1, n))
    firsts = np.arange(n_slabs + 1) * n // n_slabs
    slabs = np.searchsorted(firsts[1:-1] / n, fractions[:, 0], side="right")
    regions = np.empty(len(fractions), np.int32)
    for slab, size in enumerate(np.diff(firsts)):
        inside = slabs == slab
        regions[inside] = firsts[slab] + _cut(fractions[inside, 1:], sides[1:], size)
    return regions
