"""The kernels F and K, evaluated between anchors and summed over clouds."""

import numpy as np
from numpy.typing import ArrayLike

from mpicov.estimators.binning import ThreePoint, TwoPoint, tracer_pairs
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.three_point import pole_kernel, triplet_kernel
from mpicov.estimators.two_point import pair_kernel
from mpicov.sampling.core.groups import Corner, Group
from mpicov.sampling.core.jackknife import Jackknife, Signs
from mpicov.sampling.core.pair_sums import RowTable, pair_sums, row_table
from mpicov.sampling.core.setup import Arrays
from mpicov.sampling.core.sparse import Sparse, pair_values, triangle_values
from mpicov.sampling.core.sums import Columns, Stack
from mpicov.sampling.core.survey import SampledSurvey, correlations
from mpicov.sampling.core.tables import Table, pair_table, triangle_table
from mpicov.sampling.core.triangle_sums import triangle_sums


def _columns(table: Table, first_row: int, factor: float, has_row: ArrayLike = True) -> Columns:
    """Vectors have the angle fastest, and rows the radial bin. What has no row has no scale."""
    kept = np.broadcast_to(has_row, (table.n_angles, len(table.scale)))
    rows = np.maximum(np.cumsum(kept).reshape(kept.shape) - 1, 0)
    return Columns(first_row + rows.T.ravel(), factor * (kept * table.scale).T.ravel())


class PairKernels:
    """F for every pair of tracers, and the jackknife's kernel where the groups have signs."""

    def __init__(
        self, survey: SampledSurvey, two_point: TwoPoint, rr: np.ndarray, first_bin: int = 0
    ) -> None:
        self.space, unit = survey.space, survey.forest.unit
        self.tables: dict[tuple[int, int], Table] = {}
        self.row_tables: dict[tuple[int, int], RowTable] = {}
        self.columns: dict[tuple[int, int], Columns] = {}
        for index, (a, b) in enumerate(tracer_pairs(len(unit))):
            table = pair_table(two_point, pair_kernel(two_point, rr[index]), first_bin)
            first_row = index * table.n_angles * len(table.scale)
            # The sampler meets a pair of two tracers in both orders, and the estimator in one.
            factor = unit[a] * unit[b] * (1 if a == b else 0.5)
            self.tables[a, b] = self.tables[b, a] = table
            self.row_tables[a, b] = self.row_tables[b, a] = row_table(table)
            self.columns[a, b] = self.columns[b, a] = _columns(table, first_row, factor)

    def between(self, i: Corner, j: Corner) -> Stack:
        """F(i, j)."""
        tracers = i.group.tracer, j.group.tracer
        f = pair_values(self.space, self.tables[tracers], i.points, j.points)
        if not (signs := i.group.signs):
            return Stack(self.columns[tracers], f)
        z_i, z_j = (signs.of(k.group.indices)[k.which, None] for k in (i, j))
        return self.stack(tracers, f, signs, (z_i + z_j) / 2)

    def stack(
        self, tracers: tuple[int, int], f: Sparse, signs: Signs | None, mean_sign: ArrayLike
    ) -> Stack:
        """Return values of F with the jackknife's, given (z_i + z_j) / 2 for all or for each."""
        columns = self.columns[tracers]
        if not signs:
            return Stack(columns, f)
        offsets = signs.offsets[columns.rows].reshape(f.n_slots, -1)[f.slots]
        return Stack(columns, f, f._replace(values=(mean_sign - offsets) * f.values))

    def over_cloud(self, i: Corner, l: Corner, tracer: int = 0) -> Stack:
        """G(i; l) = Σ_j c_j F(i, j), over the points of one tracer in the cloud of l."""
        table, columns = (
            self.row_tables[i.group.tracer, tracer],
            self.columns[i.group.tracer, tracer],
        )

        def total(sign: int) -> np.ndarray:
            return pair_sums(self.space, table, i.points, l.group.clouds(tracer, sign), l.which)

        if not (signs := i.group.signs):
            return Stack(columns, total(0))
        plus, minus = total(1), total(-1)
        both, z_i = plus + minus, signs.of(i.group.indices)[i.which, None]
        signed = (z_i / 2 - signs.offsets[columns.rows]) * both + (plus - minus) / 2
        return Stack(columns, both, signed)


class TriangleKernel:
    """K, for the one tracer."""

    def __init__(
        self, survey: SampledSurvey, three_point: ThreePoint, rrr: np.ndarray, first_row: int
    ) -> None:
        kernel = (pole_kernel if three_point.poles else triplet_kernel)(three_point, rrr)
        self.space, self.table = survey.space, triangle_table(three_point, kernel)
        self.columns = _columns(
            self.table, first_row, survey.forest.unit[0] ** 3, three_point.has_row()
        )

    def stack(self, values: np.ndarray) -> Stack:
        return Stack(self.columns, values)

    def between(self, i: Corner, j: Corner, k: Corner) -> Stack:
        """K(i, j, k)."""
        return Stack(
            self.columns, triangle_values(self.space, self.table, i.points, j.points, k.points)
        )

    def over_cloud(self, first: np.ndarray, second: np.ndarray, i: Corner) -> np.ndarray:
        """Σ_l c_l K(first, second, l) over the cloud of i."""
        return triangle_sums(self.space, self.table, first, second, i.group.clouds(0), i.which)

    def cloud_work(self, group: Group) -> float:
        """Return the modelled µs of one sum over a cloud of this group."""
        size = len(group.members[0].indices) / max(len(group), 1)
        n_vectors, _, n_terms, _ = self.table.cubics.shape
        point = 0.004 if self.table.terms is None else 0.005 + 0.0003 * n_terms
        return float(n_vectors * (point * size + 0.002 * len(self.table.scale)))


class Kernels:
    """What the terms are written in: F, K and ξ. Only the kernels that are in use exist.

    F is zero in the radial bins below `first_bin`.
    """

    def __init__(
        self, survey: SampledSurvey, statistics: Statistics, setup: Arrays, first_bin: int = 0
    ) -> None:
        self.survey, self.statistics, self.first_bin = survey, statistics, first_bin
        self.tracers = range(statistics.n_tracers)
        if statistics.two_point:
            self.f = PairKernels(survey, statistics.two_point, setup["rr"], first_bin)
        by_region = statistics.two_point and statistics.n_regions
        self.jackknife = Jackknife(statistics, setup) if by_region else None
        if statistics.three_point:
            first_row = int(np.sum(statistics.rows()["statistic"] == 2))
            self.k = TriangleKernel(survey, statistics.three_point, setup["rrr"], first_row)

    def xi(self, a: Corner, b: Corner) -> np.ndarray:
        return correlations(self.survey, a.group.tracer, b.group.tracer, a.points, b.points)
