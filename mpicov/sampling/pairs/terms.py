"""The 2PCF's shot noise, α²: 2 [ij | ij |] + 2 [ij | ij | ij]. `core.sums` has the notation.

Within a short stretch of μ, F ⊗ F is a cubic. So the pairs add only their weights times 1, t, t²
and t³ to their cell, and four weighted values of F in each cell then stand for them all.
"""

import math
from collections.abc import Iterator
from itertools import islice, product

import numpy as np
from numpy.polynomial.polynomial import polyvander

from mpicov.estimators.binning import TwoPoint
from mpicov.sampling.core.jackknife import Signs
from mpicov.sampling.core.kernels import Kernels
from mpicov.sampling.core.sparse import Sparse, cell_values
from mpicov.sampling.core.sums import Product
from mpicov.sampling.core.tables import NODES, Table, is_flat, pair_grid
from mpicov.sampling.pairs.bands import Band, find_bands, shot_noise_chances
from mpicov.sampling.pairs.histograms import Weighting, add_pairs

_N_ANCHORS, _N_PARTNERS = 16, 512
_BLOCK_VARIANCE = 0.1  # of one block's pairs about the mean block's, relative
_PAIR_VARIANCE = 8  # of one pair: its angular rows vary, and the weightiest regions are sparse
_TILE_WORK = 8000  # µs


class Pairs:
    """Draws the term for anchors of one tracer and partners of another, a tile at a time.

    A tile has blocks all over the survey, and more of them for the bands whose pairs are rare.
    """

    def __init__(self, kernels: Kernels, two_point: TwoPoint, tracers: tuple[int, int]) -> None:
        self.kernels, self.tracers, table = kernels, tracers, kernels.f.tables[tracers]
        bands = find_bands(kernels.survey.forest, tracers, two_point)
        self.bands = [part for band in bands for part in band.split()]
        self.nodes = [band.nodes() for band in self.bands]
        self.totals = [np.append(0, np.cumsum(shot_noise_chances(each))) for each in self.nodes]
        self.n_blocks, self.tile_work = _share_tile(self.bands, self.nodes)
        # F ⊗ F varies twice as fast as F.
        places, splits = (np.zeros(1), 1) if is_flat(table) else (NODES, 2)
        self.grids = [pair_grid(b.binning, splits * table.grid.n_stretches) for b in self.bands]
        self.values = _values_at(table, (np.arange(splits)[:, None] + places).ravel() / splits)
        self.to_places = np.linalg.inv(polyvander(places, len(places) - 1))

    def products(
        self, n_tiles: int, signs: Iterator[Signs | None], rng: np.random.Generator
    ) -> Iterator[Product]:
        f, n_galaxies = self.kernels.f, self.kernels.survey.forest.galaxies_per_random
        orders = len(set(self.tracers))  # either tracer may come first
        n_steps = n_tiles if self.kernels.jackknife else 1  # each tile has its own signs
        factor = 2 * orders / (n_steps * n_galaxies[list(self.tracers)].prod())
        for drawn in islice(signs, n_steps):
            moments = self._moments(n_tiles // n_steps, drawn, rng)
            weights = (factor * moments @ self.to_places).astype(np.float32)
            for j, i in product(range(len(weights)), repeat=2):
                stack = f.stack(self.tracers, self.values, drawn, np.float32(i + j - 1))
                yield Product(self.tracers, weights[j, i].ravel(), stack, stack)

    def _moments(self, n_tiles: int, signs: Signs | None, rng: np.random.Generator) -> np.ndarray:
        """Return Σ W_i² W_j² (1 + ξ) t^power, as [z_j > 0, z_i > 0, bin, stretch, power]."""
        classes = np.array(signs.z > 0 if signs else [], np.int64)
        weighting = Weighting(plain=1.0, linked=1.0, squared=True, classes=classes)
        survey, n_classes, n_powers = self.kernels.survey, 2 if signs else 1, len(self.to_places)
        moments = np.zeros(
            (n_classes, n_classes, self.values.n_slots, self.grids[0].n_stretches, n_powers)
        )
        sampled = moments[:, :, self.kernels.first_bin :]
        for k, (band, grid) in enumerate(zip(self.bands, self.grids, strict=True)):
            own, u = sampled[:, :, band.bins], rng.random(n_tiles * self.n_blocks[k])
            blocks = band.blocks(self.nodes[k], self.totals[k], _N_ANCHORS, _N_PARTNERS, u)
            sums = np.zeros(own.shape).reshape(n_classes, n_classes, -1, n_powers)
            add_pairs(survey, self.tracers, grid, blocks, weighting, rng, sums)
            own += sums.reshape(own.shape)
        return moments


def _share_tile(bands: list[Band], nodes: list[np.ndarray]) -> tuple[list[int], float]:
    """Return each band's blocks in a tile, in proportion to √(variance / work), and its work."""
    variances, work = np.empty((2, len(bands)))
    for k, band in enumerate(bands):
        pairs, shares, work[k] = band.yields(nodes[k], _N_ANCHORS, _N_PARTNERS)
        variances[k] = shares**2 @ (_PAIR_VARIANCE / np.maximum(pairs, 1e-6) + _BLOCK_VARIANCE)
    wanted = np.sqrt(variances / work)
    wanted *= _TILE_WORK / (wanted @ work)
    # Once the smallest blocks are all taken, more add nothing.
    counts = [min(math.ceil(n), 4 * len(each)) for n, each in zip(wanted, nodes, strict=True)]
    return counts, float(counts @ work) + 400 * len(bands)


def _values_at(table: Table, places: np.ndarray) -> Sparse:
    """Return F at these places along every cell."""
    cells = np.arange(len(table.slots), dtype=np.int32).repeat(len(places))
    t = np.tile(places.astype(np.float32), len(table.slots))
    return cell_values(table, cells[None], t[None], len(cells))
