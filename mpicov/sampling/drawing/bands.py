"""Bands of radial bins, whose pairs are drawn apart.

A close pair is rare, so it takes many anchors to find one, though each has few partners to try.
A wide pair is common, and a few anchors with a sample of their partners are enough.
"""

from dataclasses import dataclass, replace

import numpy as np

from mpicov.estimators.binning import TwoPoint, shell_volumes
from mpicov.estimators.two_point import cell_volumes
from mpicov.sampling.drawing.neighbours import Reach
from mpicov.sampling.kernels.pair_histograms import Blocks
from mpicov.survey.tree import Forest, level

_BAND_RATIO = 2.5  # of a band's outer edge to that of the next
_FEW_NEIGHBOURS = 1.5  # a sphere that holds fewer is not split into bands
_BLOCK_RADIUS = 0.3  # in units of the band's outer edge
_SMALLEST_BLOCK = 64


@dataclass(frozen=True)
class Band:
    """The radial bins `bins` of an estimator, for anchors of one tracer and partners of another."""

    forest: Forest
    tracers: tuple[int, int]
    bins: slice
    binning: TwoPoint  # with these bins alone

    @property
    def reach(self) -> Reach:
        return Reach(float(self.binning.separation_edges[-1]), float(self.binning.edges[-1]))

    def nodes(self, n_blocks: int = 1) -> np.ndarray:
        """Return the tree's largest nodes that are compact for this band, and so many at least."""
        for depth in range(32):
            nodes = level(self.forest, self.tracers[0], depth)
            compact = _typical(nodes["radius"]) < _BLOCK_RADIUS * self.reach.rp
            if _size(nodes) <= _SMALLEST_BLOCK or (compact and len(nodes) >= n_blocks):
                break
        return nodes

    def blocks(
        self, nodes: np.ndarray, n_blocks: int, n_anchors: int, n_partners: int, u: np.ndarray
    ) -> Blocks:
        """Draw one of the nodes from each of `n_blocks` equal stretches, by uniform numbers u."""
        stride = len(nodes) / n_blocks
        drawn = nodes[np.minimum((np.arange(n_blocks) + u) * stride, len(nodes) - 1).astype(int)]
        bounds = np.column_stack([drawn["start"], drawn["stop"]]).astype(np.int64)
        return Blocks(bounds, stride, _anchors(nodes, n_anchors), n_partners, self.reach)

    def yields(
        self, nodes: np.ndarray, n_anchors: int, n_partners: int
    ) -> tuple[np.ndarray, float]:
        """Return roughly how many pairs a block gives in each bin, and how many it tries."""
        density, reach = _density(self.forest, self.tracers[1]), self.reach
        margin = 0.8 * _typical(nodes["radius"])
        near = density * 4 * (reach.rp + margin) ** 2 * (reach.r + margin)
        share, n_anchors = min(n_partners / (1.5 * near), 1), _anchors(nodes, n_anchors)
        volumes = cell_volumes(replace(self.binning, rp_cut=None), 1).sum(axis=1)
        return n_anchors * share * density * volumes, n_anchors * share * near


def find_bands(forest: Forest, tracers: tuple[int, int], binning: TwoPoint) -> list[Band]:
    """Split the radial bins, from the outermost inwards."""
    edges, stop, bands = binning.edges, len(binning.edges) - 1, []
    while stop:
        neighbours = _density(forest, tracers[1]) * shell_volumes(np.array([0, edges[stop]]))[0]
        start = (
            int(np.sum(edges[1:] <= edges[stop] / _BAND_RATIO))
            if neighbours > _FEW_NEIGHBOURS
            else 0
        )
        own = replace(binning, edges=edges[start : stop + 1])
        bands.append(Band(forest, tracers, slice(start, stop), own))
        stop = start
    return bands


def _density(forest: Forest, tracer: int) -> float:
    """Return the typical number of randoms in a (Mpc/h)³, to about a factor of two."""
    size = _size(level(forest, tracer, 0))
    nodes = level(forest, tracer, max(size // _SMALLEST_BLOCK, 1).bit_length() - 1)
    return _size(nodes) / (1.3 * max(_typical(nodes["radius"]), 1e-6) ** 3)


def _anchors(nodes: np.ndarray, n_anchors: int) -> int:
    """The smallest blocks give all their points."""
    return _size(nodes) if _size(nodes) <= _SMALLEST_BLOCK else n_anchors


def _size(nodes: np.ndarray) -> int:
    return int(nodes["stop"][-1] - nodes["start"][-1])  # the last is the largest


def _typical(values: np.ndarray) -> float:
    return float(np.median(values[:: 1 + len(values) // 255]))
