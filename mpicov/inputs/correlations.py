"""A job's tables of ξ, and the pair counts that it brings in files."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.statistics import Statistics
from mpicov.formats.correlations import Source, read_source, recorded, source_kind
from mpicov.formats.files import open_hdf5, reading
from mpicov.formats.peers.counts import CountsFile
from mpicov.formats.text.table import TextTable
from mpicov.formats.vector_file import vectors_in_hdf5
from mpicov.formats.xi.projected import ProjectedTable, nearest_filled
from mpicov.formats.xi.tabulated import Tabulated
from mpicov.formats.xi.text import text_doubts
from mpicov.job.correlations import CorrelationSection
from mpicov.job.schema import Job
from mpicov.job.statistics import TwoPointSection
from mpicov.results.description import Description, cuts_of, describe_cuts
from mpicov.survey.correlation import CorrelationTable
from mpicov.survey.pair_counts import PairCounts, centres

# Counts are often stored in a hundred μ bins, each too noisy to give ξ by itself.
FEWEST_MU_BINS = 10
_ISOTROPIC_MU_BINS = 20

Pair = tuple[int, int]


@dataclass
class Correlations:
    """What a job's [[correlations]] entries give, for each pair of tracers that has one.

    Attributes
    ----------
    two_point
        The job's section, with any cut on pairs that only the counts record.
    counts : dict
        In the bins of the 2PCF.
    hashed_counts : dict
        The same, without jackknife regions that were worked out rather than read.
    n_galaxies : dict
        By tracer name, where the counts of a tracer with itself record it.
    notes, doubts
        What was read, as (label, text), and what may have been misread.
    """

    two_point: TwoPointSection | None
    tables: dict[Pair, CorrelationTable] = field(default_factory=dict)
    counts: dict[Pair, PairCounts] = field(default_factory=dict)
    hashed_counts: dict[Pair, PairCounts] = field(default_factory=dict)
    n_galaxies: dict[str, float] = field(default_factory=dict)
    notes: list[tuple[str, str]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def read_correlations(job: Job) -> Correlations:
    """Read the files of every [[correlations]] entry."""
    given, read, names = Correlations(job.two_point), cache(read_source), list(job.tracers)
    entries = {pair: entry for pair, entry in job.pairs.items() if entry}
    counted = {pair: (e.counts, read(e.counts)) for pair, e in entries.items() if e.counts}
    if job.two_point:
        given.two_point = _with_recorded_cuts(job, job.two_point, list(counted.values()))
        if job.periodic and given.two_point.theta_cut:
            raise InputError(
                "correlations: the counts have a theta_cut, but a periodic box has no sky; "
                "remove [periodic] if they come from a survey"
            )
    for pair, entry in entries.items():
        label, paths = f"{names[pair[0]]} x {names[pair[1]]}", entry.file or entry.counts
        if pair in counted:
            _add_counts(given, pair, label, *counted[pair], jackknife=bool(job.jackknife))
        if entry.table is not None or paths is None:
            given.tables[pair] = _given_table(entry)
            continue
        options = {"ells": entry.ells, "columns": entry.columns}
        source = read(paths, **options) if any(options.values()) else read(paths)
        _add_table(given, pair, label, entry, source)
    for (i, j), counts in given.counts.items():
        if i == j and "DD" in counts.sizes:
            given.n_galaxies[names[i]] = float(counts.sizes["DD"][0])
    return given


def source_name(paths: Sequence[Path]) -> str:
    return f"{paths[0]}" + (f" and {len(paths) - 1} more, added up" if len(paths) > 1 else "")


def _with_recorded_cuts(
    job: Job, section: TwoPointSection, files: list[tuple[tuple[Path, ...], Source]]
) -> TwoPointSection:
    """The counts are the data vector, so the covariance must have their cut and line of sight."""
    cuts = {key: v for _, own in files for key, v in (recorded(own).cuts or {}).items()}
    section = section.model_copy(update=cuts | cuts_of(section))
    wanted = Description.of_job(Statistics(1, section.binning()), (), dict(job))
    for paths, source in files:
        with reading(source_name(paths)):
            wanted.require_same_pairs(recorded(source))
            if isinstance(source, PairCounts):  # of mpicov, whose file describes its vector too
                with open_hdf5(paths[0]) as file:
                    measured = vectors_in_hdf5(file)
                wanted.require_same_pairs(measured.description if measured else Description())
    return section


def _add_counts(
    given: Correlations,
    pair: Pair,
    label: str,
    paths: Sequence[Path],
    source: Source,
    *,
    jackknife: bool,
) -> None:
    assert given.two_point
    with reading(source_name(paths)):
        if not isinstance(source, CountsFile | PairCounts):
            raise InputError("it holds xi but no pair counts; give it as `file`, not `counts`")
        if isinstance(source, CountsFile) and source.auto and pair[0] != pair[1]:
            given.doubts.append(
                f"{source_name(paths)}: it is an auto-correlation, given for {label}"
            )
        given.counts[pair] = given.hashed_counts[pair] = _in_job_bins(source, given.two_point)
        if jackknife and isinstance(source, CountsFile) and source.has_analytic_rr:
            given.counts[pair] = _in_job_bins(source.with_box_regions(), given.two_point)
            if not {"DR", "DS"} & set(source.raw):
                given.doubts.append(
                    f"{source_name(paths)}: without DR in each region, the jackknife overstates "
                    "the monopole's variance, and so alpha; count with randoms, or give `data`"
                )
    given.notes.append((f"counts {label}", f"{source_name(paths)}: {_describe_counts(source)}"))


def _normalised(source: CountsFile | PairCounts) -> PairCounts:
    return source.normalised() if isinstance(source, CountsFile) else source


def _in_job_bins(source: CountsFile | PairCounts, section: TwoPointSection) -> PairCounts:
    counts, edges = _normalised(source), np.array(section.edges)
    if counts.pi_edges is not None and section.pi_edges is None:
        raise InputError("its bins are of (rp, pi), but [two_point] has no pi_edges")
    counts = replace(counts, theta_cut=section.theta_cut or None, rp_cut=section.rp_cut or None)
    if section.pi_edges is not None:
        return counts.rebinned(edges, pi_edges=np.array(section.pi_edges))
    counts = counts.rebinned(edges, section.mu_bins)
    n_mu, ells = len(counts.mu_edges) - 1, section.ells or ()
    if n_mu < len(ells) or (n_mu == 1 and any(ells)):
        raise InputError(f"its counts have too few bins in mu, {n_mu}, for ells = {list(ells)}")
    return _spread_over_mu(counts) if n_mu == 1 and ells else counts


def _spread_over_mu(counts: PairCounts) -> PairCounts:
    """Counts in s alone weigh every μ alike, and so must the kernel that is fitted to them."""
    n = _ISOTROPIC_MU_BINS
    totals, regions = (
        {name: np.repeat(values / n, n, axis=-1) for name, values in own.items()}
        for own in (counts.totals, counts.regions)
    )
    return replace(counts, mu_edges=np.linspace(0, 1, n + 1), totals=totals, regions=regions)


def _describe_counts(source: CountsFile | PairCounts) -> str:
    if isinstance(source, PairCounts):
        code, names, n_regions = "mpicov", list(source.totals), len(source.regions.get("DD", ()))
    else:
        code, names, n_regions = source.code, list(source.raw), len(source.raw["DD"].regions)
    parts = [f"{' '.join(names)} from {code}"]
    parts += [f"{n_regions} regions"] * bool(n_regions)
    parts += [describe_cuts(cuts)] if (cuts := recorded(source).cuts) else []
    return ", ".join(parts)


def _given_table(entry: CorrelationSection) -> CorrelationTable:
    with reading("correlations.table"):
        if isinstance(entry.table, PairCounts):
            return _from_counts(entry.table, entry, cut=False)
        if not isinstance(entry.table, CorrelationTable):
            raise InputError(
                f"expected an mpicov.CorrelationTable, not {type(entry.table).__name__}"
            )
        _refuse_rebinning(entry)
    return entry.table


def _refuse_rebinning(entry: CorrelationSection) -> None:
    if entry.edges or entry.mu_bins:
        raise InputError("`edges` and `mu_bins` rebin pair counts, but this is a table of xi")


def _add_table(
    given: Correlations, pair: Pair, label: str, entry: CorrelationSection, source: Source
) -> None:
    paths = entry.file or entry.counts or ()
    with reading(source_name(paths)):
        if isinstance(source, Tabulated):
            _refuse_rebinning(entry)
            table, origin = source.table(averages=entry.values == "bin-averages"), source.origin
        elif isinstance(source, ProjectedTable):
            table, origin = _from_projected(source, entry), source.origin
        else:
            cut = recorded(source).cuts or (given.two_point and cuts_of(given.two_point))
            table = _from_counts(_normalised(source), entry, cut=bool(cut))
            origin = _describe_counts(source)
        if source_kind(paths[0]) == "text":
            found = text_doubts(TextTable.open(paths[0]), chosen=bool(entry.columns or entry.ells))
            given.doubts += [f"{paths[0]}: {text}" for text in found]
    angles = f"{len(table.mu)} of mu"
    if isinstance(source, Tabulated) and source.mu is None:
        angles = f"ell = {' '.join(str(ell) for ell in source.ells if ell % 2 == 0)}"
    kind = "values" if table.r_edges is None else "bins"
    extent = f"{len(table.r)} {kind} of r to {table.reach:g} Mpc/h, {angles}"
    given.tables[pair] = table
    given.notes.append((f"xi {label}", f"{source_name(paths)}: {origin}; {extent}"))


def _from_projected(source: ProjectedTable, entry: CorrelationSection) -> CorrelationTable:
    return source.table(np.array(entry.edges) if entry.edges else None, entry.mu_bins)


def _from_counts(counts: PairCounts, entry: CorrelationSection, *, cut: bool) -> CorrelationTable:
    """Return the input ξ. With `cut`, a bin that the cut has emptied takes ξ from the nearest μ.

    A cut takes the pairs along the line of sight, where ξ is furthest from the mean of its shell.
    """
    if counts.uncut:
        counts, cut = counts.uncut, False
    if (pi := counts.pi_edges) is not None:
        randoms = counts.totals.get("SS", counts.totals["RR"])
        xi = counts.excess / np.where(randoms > 0, randoms, np.nan)
        rp = counts.r_edges
        return _from_projected(ProjectedTable(centres(rp), xi, centres(pi), rp, pi), entry)
    edges = np.array(entry.edges or counts.r_edges)
    counts = counts.rebinned(edges, entry.mu_bins or _coarse_mu_bins(counts))
    table = counts.table()
    if not cut:
        return table
    first = np.searchsorted(counts.r_edges, table.r[0]) - 1
    randoms = counts.totals.get("SS", counts.totals["RR"])[first : first + len(table.r)]
    return replace(table, xi=nearest_filled(np.where(randoms > 0, table.xi, np.nan)))


def _coarse_mu_bins(counts: PairCounts) -> int:
    n_mu = len(counts.wrapped().mu_edges) - 1
    return next((n for n in range(FEWEST_MU_BINS, n_mu) if n_mu % n == 0), n_mu)
