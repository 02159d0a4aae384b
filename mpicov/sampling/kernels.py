"""The estimators' kernels as the sampler sees them, and the rows that their sums belong to."""

from dataclasses import dataclass

import numpy as np

from mpicov.estimators.binning import TwoPoint, tracer_pairs
from mpicov.estimators.two_point import pair_kernel
from mpicov.sampling.clouds import Clouds
from mpicov.sampling.field import Field
from mpicov.sampling.histograms import pair_sums, triangle_sums
from mpicov.sampling.tables import Table, pair_table


@dataclass(frozen=True, eq=False)
class Columns:
    """The matrix row of each entry of a kernel's sum, and the factor that it still lacks."""

    rows: np.ndarray
    scale: np.ndarray


def columns(table: Table, first_row: int, factor: float) -> Columns:
    """Sums have the angle fastest, and rows the radial bin."""
    rows = np.arange(table.n_angles * len(table.scale)).reshape(table.n_angles, -1).T
    return Columns(first_row + rows.ravel(), factor * np.repeat(table.scale, table.n_angles))


class PairKernels:
    """F for every pair of tracers."""

    def __init__(self, field: Field, two_point: TwoPoint, rr: np.ndarray) -> None:
        self.space, self.tables, self.columns = field.space, {}, {}
        unit = field.forest.unit
        for index, (a, b) in enumerate(tracer_pairs(len(unit))):
            table = pair_table(two_point, pair_kernel(two_point, rr[index]))
            self.width = table.n_angles * len(table.scale)
            # The sampler meets a pair of two tracers in both orders, and the estimator in one.
            factor = unit[a] * unit[b] * (1 if a == b else 0.5)
            self.tables[a, b] = self.tables[b, a] = table
            self.columns[a, b] = self.columns[b, a] = columns(table, index * self.width, factor)

    def __call__(
        self, tracers: tuple[int, int], anchors: np.ndarray, clouds: Clouds, which: np.ndarray
    ) -> np.ndarray:
        """Return Σ_j c_j F(anchors[n], j) over the cloud which[n], one row for each n."""
        sums = pair_sums(self.space, self.tables[tracers], anchors, clouds, which)
        return sums.reshape(len(which), self.width)


class TriangleKernel:
    """K, for the one tracer."""

    def __init__(self, field: Field, table: Table, first_row: int) -> None:
        self.space, self.table = field.space, table
        self.columns = columns(table, first_row, field.forest.unit[0] ** 3)
        self.width = len(self.columns.rows)

    def __call__(
        self,
        first: np.ndarray,
        second: np.ndarray,
        clouds: Clouds,
        which: np.ndarray,
        *,
        all_vertices: bool = True,
    ) -> np.ndarray:
        """Return Σ_l c_l K(first[n], second[n], l) over the cloud which[n], one row for each n."""
        sums = triangle_sums(self.space, self.table, first, second, clouds, which, all_vertices)
        return sums.reshape(len(which), self.width)
