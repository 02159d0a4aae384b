"""A job's catalogues, and its number of galaxies."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.catalogues.distances import read_distances, table_doubt
from mpicov.formats.catalogues.reading import (
    CatalogueLayout,
    Cosmology,
    FileRead,
    Role,
    catalogue_from_array,
    read_catalogue,
)
from mpicov.inputs.limits import check_galaxies, check_size
from mpicov.inputs.report import Report, catalogue_notes, file_doubts
from mpicov.inputs.shapes import shape_doubts
from mpicov.job.schema import Job
from mpicov.job.survey import ROLES, CosmologySection
from mpicov.survey.catalogue import Catalogue, Tracer, seen_along, uniform_box

# How far the job's number of galaxies may be from that of its counts. An effective one is lower.
SAME_NUMBER = 1.3
_COLLISIONS = 3.0  # Mpc/h: fibres cannot be placed closer than about this


def read_tracer(
    job: Job, name: str, report: Report, counted: float | None = None, *, few: bool = False
) -> Tracer:
    """Read a tracer's catalogues, and add what was read to the report.

    `counted` is the number of galaxies that the tracer's pair counts record, if they do. A periodic
    box without randoms gets uniform ones: `few` of them, if none will be sampled.
    """
    section = job.tracers[name]
    if not (section.data or section.n_galaxies or section.n_effective or counted):
        raise InputError(
            f"tracers.{name}: give n_galaxies, since its counts do not record that number"
        )
    data, randoms, shifted = (
        read_catalogue_of(job, name, role, report=report) if getattr(section, role) else None
        for role in ("data", "randoms", "shifted")
    )
    n_galaxies = _n_galaxies(job, name, report, counted, data=data, sampled=shifted or randoms)
    if randoms is None:
        assert job.periodic
        randoms = uniform_box(np.array(job.periodic.box), 0 if few else n_galaxies)
    n_effective = data.n_effective if data else section.n_effective
    return Tracer(name, randoms, n_galaxies, data, shifted, n_effective)


def catalogues(tracer: Tracer) -> dict[str, Catalogue]:
    """Return the catalogues that a tracer has, by role."""
    return {role: catalogue for role in ROLES if (catalogue := getattr(tracer, role))}


def read_catalogue_of(
    job: Job,
    name: str,
    role: str,
    files: Sequence[Path] | None = None,
    report: Report | None = None,
) -> Catalogue:
    """Read a tracer's "data", "randoms" or "shifted", or other `files` with the same keys.

    The `report` gains the columns that were used, and any doubts about them or about the points.
    """
    tracer, key = job.tracers[name], f"tracers.{name}.{role}"
    layout = CatalogueLayout(**tracer.layout(role), cosmology=_cosmology(job.cosmology))
    weights: Role = "data" if role == "data" else "randoms"
    source, log = getattr(tracer, role), list[FileRead]()
    if paths := files or source.files:
        catalogue = read_catalogue(paths, layout, role=weights, log=log)
    else:
        catalogue = catalogue_from_array(source.array, layout, role=weights, name=key, log=log)
    what = ", ".join(map(str, files)) if files else key
    check_size(catalogue, what, fewest=3 if job.three_point and role != "data" else 2)
    if job.periodic and role != "shifted":
        _check_inside(catalogue, job.periodic.box, what)
    labelled = bool(job.jackknife and job.jackknife.regions == "column")
    if report is not None:
        report.notes += catalogue_notes(f"{name} {role}", log, regions=labelled)
        box = np.array(job.periodic.box) if job.periodic else None
        shapes = shape_doubts(
            catalogue, log[0].choice, box, role=role, has_axis=bool(job.line_of_sight)
        )
        report.warn(*file_doubts(log), *(f"tracers.{name}: {role} {text}" for text in shapes))
        if layout.cosmology and any(file.choice.coordinates == "sky" for file in log):
            _report_distances(layout.cosmology, report)
        if role == "data" and _lacks_bitweights(job, log[0]):
            report.warn(
                f"{key}: BITWEIGHTS is not used, so fibre collisions lower the closest pairs; "
                'for pairwise weights, set bitweights = "BITWEIGHTS"'
            )
    if job.line_of_sight and not job.periodic:
        catalogue = seen_along(catalogue, job.line_of_sight)
    return catalogue if labelled else replace(catalogue, regions=None)


def _lacks_bitweights(job: Job, file: FileRead) -> bool:
    two = job.two_point
    collides = two and two.edges[0] < _COLLISIONS and not (two.theta_cut or two.rp_cut)
    return bool(collides and job.counts_pairs and "BITWEIGHTS" in map(str.upper, file.ignored))


def _report_distances(source: Cosmology | Path, report: Report) -> None:
    if isinstance(source, Cosmology):
        values = ", ".join(f"{key} = {value:g}" for key, value in asdict(source).items())
        report.notes.append(("  distances", f"for {values}"))
        return
    table = read_distances(source)
    report.notes.append(("  distances", f"{', '.join(table.names)} [Mpc/h] of {source.name}"))
    if doubt := table_doubt(table):
        report.warn(f"{source}: {doubt}")


def _n_galaxies(
    job: Job,
    name: str,
    report: Report,
    counted: float | None,
    *,
    data: Catalogue | None,
    sampled: Catalogue | None,
) -> float:
    """Return the job's number, or else that of its data, its counts or its effective number."""
    section, key = job.tracers[name], f"tracers.{name}"
    if own := section.n_galaxies or len(data or ()):
        check_galaxies(own, f"{key}.n_galaxies")
        if counted and not 1 / SAME_NUMBER < own / counted < SAME_NUMBER:
            report.doubts.append(
                f"{key} has {own:,.0f} galaxies, but its counts were made from {counted:,.0f}"
            )
        return float(own)
    if counted:
        check_galaxies(counted, f"the counts of {name}")
        report.notes.append((f"{name} galaxies", f"{counted:,.0f}, as its counts record"))
        return float(counted)
    assert section.n_effective
    check_galaxies(section.n_effective, f"{key}.n_effective")
    # So many galaxies, with the randoms' spread of weights, have the shot noise 1 / n_effective.
    number = section.n_effective * (len(sampled) / sampled.n_effective if sampled else 1)
    report.notes.append((f"{name} galaxies", f"{number:,.0f}, for the shot noise of n_effective"))
    return number


def _cosmology(section: CosmologySection | None) -> Cosmology | Path | None:
    if section is None:
        return None
    return section.distances or Cosmology(**section.model_dump(exclude={"distances"}))


def _check_inside(catalogue: Catalogue, box: tuple[float, ...], key: str) -> None:
    """Points are wrapped, as redshift space needs, but not from far beyond the box."""
    for axis, coordinates, side in zip("xyz", catalogue.positions.T, box, strict=True):
        if (extent := np.ptp(coordinates)) > 1.25 * side:
            raise InputError(
                f"{key} spans {extent:g} Mpc/h along {axis}, but periodic.box is {side:g} there"
            )
