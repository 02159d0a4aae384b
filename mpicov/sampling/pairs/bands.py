"""Bands of radial bins, whose pairs are drawn apart.

A close pair is rare, so it takes many anchors to find one, though each has few partners to try.
A wide pair is common, and a few anchors with a sample of their partners are enough.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpicov.estimators.binning import TwoPoint, shell_volumes
from mpicov.estimators.two_point import cell_volumes
from mpicov.sampling.pairs.neighbours import ACROSS, ANYWHERE, INSIDE, Blocks, Reach
from mpicov.survey.tree import Forest, level

_BAND_RATIO = 2.5  # of a band's outer edge to that of the next
_FEW_NEIGHBOURS = 1.5  # a sphere that holds fewer is not split into bands
_BLOCK_RADIUS = 0.3  # in units of the band's outer edge
_SMALLEST_BLOCK, _CLOSE_BLOCK = 64, 256
_CLOSE_REACH = 0.15  # in units of a block's radius
_EVEN_SHARE = 0.15  # of the blocks, for where a guess at their importance is wrong


class Yield(NamedTuple):
    pairs: np.ndarray  # found in each radial bin
    shares: np.ndarray  # of each bin's pairs, that the band draws from
    work: float  # in modelled µs


@dataclass(frozen=True)
class Band:
    """The radial bins `bins` of an estimator, for anchors of one tracer and partners of another."""

    forest: Forest
    tracers: tuple[int, int]
    bins: slice
    binning: TwoPoint  # with these bins alone
    partners: int = ANYWHERE

    @property
    def reach(self) -> Reach:
        return Reach(float(self.binning.separation_edges[-1]), float(self.binning.edges[-1]))

    @property
    def _smallest(self) -> int:
        """Blocks are split no further than this, and then give all their points as anchors."""
        return _SMALLEST_BLOCK if self.partners == ANYWHERE else _CLOSE_BLOCK

    def split(self) -> list["Band"]:
        """If nearly all pairs lie inside a block, draw those apart: they need no search."""
        inside, across = (replace(self, partners=where) for where in (INSIDE, ACROSS))
        close = self.reach.r < _CLOSE_REACH * _typical(inside.nodes()["radius"])
        return [inside, across] if close and self.tracers[0] == self.tracers[1] else [self]

    def nodes(self, n_blocks: int = 1) -> np.ndarray:
        """Return the tree's largest nodes that are compact for this band, and so many at least."""
        for depth in range(32):
            nodes = level(self.forest, self.tracers[0], depth)
            compact = _typical(nodes["radius"]) < _BLOCK_RADIUS * self.reach.rp
            if _size(nodes) <= self._smallest or (compact and len(nodes) >= n_blocks):
                break
        return nodes

    def blocks(
        self, nodes: np.ndarray, totals: np.ndarray, n_anchors: int, n_partners: int, u: np.ndarray
    ) -> Blocks:
        """Draw a node for each uniform number u, from equal stretches of `totals`.

        These are the nodes' cumulative chances, from 0.
        """
        stride = totals[-1] / len(u)
        places = np.searchsorted(totals[1:-1], (np.arange(len(u)) + u) * stride, side="right")
        bounds = np.column_stack([nodes["start"][places], nodes["stop"][places]]).astype(np.int64)
        weights = stride / (totals[places + 1] - totals[places])
        return Blocks(
            bounds, weights, self._anchors(nodes, n_anchors), n_partners, self.reach, self.partners
        )

    def yields(self, nodes: np.ndarray, n_anchors: int, n_partners: int) -> Yield:
        """Return roughly what one block gives."""
        density, reach = _density(self.forest, self.tracers[1]), self.reach
        radius, n_anchors = _typical(nodes["radius"]), self._anchors(nodes, n_anchors)
        near = density * 4 * (reach.rp + 0.8 * radius) ** 2 * (reach.r + 0.8 * radius)
        drawn, shares = 3 * near, np.ones(len(self.binning.edges) - 1)
        if self.partners != ANYWHERE:
            across = self.binning.edges[1:] / radius
            shares = across if self.partners == ACROSS else 1 - across
        if self.partners == INSIDE:
            drawn = near = _size(nodes)
        kept = min(n_partners / (near if self.partners == INSIDE else 1.5 * near), 1)
        volumes = cell_volumes(replace(self.binning, rp_cut=None), 1).sum(axis=1)
        pairs = n_anchors * kept * density * volumes * shares
        search = 0 if self.partners == INSIDE else 12 + 0.03 * min(drawn, n_partners)
        return Yield(
            pairs, shares, 3 + search + 3e-4 * n_anchors * kept * near + 0.02 * pairs.sum()
        )

    def _anchors(self, nodes: np.ndarray, n_anchors: int) -> int:
        return _size(nodes) if _size(nodes) <= self._smallest else n_anchors


def shot_noise_chances(nodes: np.ndarray) -> np.ndarray:
    """Return each node's chance for a sum of W_i² W_j², which goes as W⁴ times the density.

    Where pairs are rare, their noise goes as the density's root instead.
    """
    radius = np.maximum(nodes["radius"] / max(_typical(nodes["radius"]), 1e-6), 0.3)
    shares = (nodes["weight"] / nodes["weight"].max()).astype(float) ** 4 * radius**-2.25
    return np.array(shares + _EVEN_SHARE * shares.mean() + 1e-300)


def find_bands(forest: Forest, tracers: tuple[int, int], binning: TwoPoint) -> list[Band]:
    """Split the radial bins, from the outermost inwards."""
    edges, stop, bands = binning.edges, len(binning.edges) - 1, []
    while stop:
        neighbours = _density(forest, tracers[1]) * shell_volumes(np.array([0, edges[stop]]))[0]
        inner = int(np.sum(edges[1:] <= edges[stop] / _BAND_RATIO))
        start = inner if neighbours > _FEW_NEIGHBOURS else 0
        own = replace(binning, edges=edges[start : stop + 1])
        bands.append(Band(forest, tracers, slice(start, stop), own))
        stop = start
    return bands


def _density(forest: Forest, tracer: int) -> float:
    """Return the typical number of randoms in a (Mpc/h)³, to about a factor of two."""
    size = _size(level(forest, tracer, 0))
    nodes = level(forest, tracer, max(size // _SMALLEST_BLOCK, 1).bit_length() - 1)
    return _size(nodes) / (1.3 * max(_typical(nodes["radius"]), 1e-6) ** 3)


def _size(nodes: np.ndarray) -> int:
    return int(nodes["stop"][-1] - nodes["start"][-1])  # the last is the largest


def _typical(values: np.ndarray) -> float:
    return float(np.median(values[:: 1 + len(values) // 255]))
