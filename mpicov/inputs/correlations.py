"""A job's tables of ξ, and the pair counts that it brings in files."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.correlations import read_correlation
from mpicov.formats.files import reading
from mpicov.job.correlations import CorrelationSection
from mpicov.job.schema import Job
from mpicov.job.statistics import TwoPointSection
from mpicov.survey.correlation import CorrelationTable
from mpicov.survey.pair_counts import PairCounts

# Counts are often stored in a hundred μ bins, each too noisy to give ξ by itself.
FEWEST_MU_BINS = 10

Pair = tuple[int, int]
_Reader = Callable[..., CorrelationTable | PairCounts]


def read_correlations(job: Job) -> tuple[dict[Pair, CorrelationTable], dict[Pair, PairCounts]]:
    """Return the tables that the job gives, and its pair counts in the bins of the 2PCF."""
    read = cache(read_correlation)
    entries = {pair: entry for pair, entry in job.pairs.items() if entry}
    counts = {
        pair: _counts(entry.counts, job.two_point, read)
        for pair, entry in entries.items()
        if entry.counts and job.two_point
    }
    return {pair: _table(entry, read) for pair, entry in entries.items()}, counts


def _table(entry: CorrelationSection, read: _Reader) -> CorrelationTable:
    name, source = entry.file or entry.counts or "correlations.table", entry.table
    if source is None:
        source = read(name, values=entry.values, ells=entry.ells)
    with reading(name):
        if isinstance(source, PairCounts):
            edges = np.array(entry.edges or source.r_edges)
            return source.rebinned(edges, entry.mu_bins or _coarse_mu_bins(source)).table()
        if not isinstance(source, CorrelationTable):
            raise InputError(f"expected an mpicov.CorrelationTable, not {type(source).__name__}")
        if entry.edges or entry.mu_bins:
            raise InputError("`edges` and `mu_bins` rebin pair counts, but this is a table of xi")
    return source


def _coarse_mu_bins(counts: PairCounts) -> int:
    n_mu = len(counts.wrapped().mu_edges) - 1
    return next((n for n in range(FEWEST_MU_BINS, n_mu) if n_mu % n == 0), n_mu)


def _counts(path: Path, two_point: TwoPointSection, read: _Reader) -> PairCounts:
    counts = read(path, values="bin-averages", ells=None)
    with reading(path):
        if not isinstance(counts, PairCounts):
            raise InputError("it holds xi but no pair counts; give it as `file`, not `counts`")
        return counts.rebinned(np.array(two_point.edges), two_point.mu_bins)
