"""A job's catalogues."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.catalogues.reading import (
    CatalogueLayout,
    Cosmology,
    Role,
    catalogue_from_array,
    read_catalogue,
)
from mpicov.job.schema import Job
from mpicov.job.survey import ROLES, CosmologySection
from mpicov.survey.catalogue import Catalogue, Tracer, uniform_box


def read_tracer(job: Job, name: str) -> Tracer:
    """Read a tracer's catalogues. A periodic box without randoms gets uniform ones."""
    data, randoms, shifted = (_read(job, name, role) for role in ("data", "randoms", "shifted"))
    n_galaxies = job.tracers[name].n_galaxies or len(data or ())
    if randoms is None:
        assert job.periodic
        randoms = uniform_box(np.array(job.periodic.box), n_galaxies)
    return Tracer(name, randoms, float(n_galaxies), data, shifted)


def catalogues(tracer: Tracer) -> dict[str, Catalogue]:
    """Return the catalogues that a tracer has, by role."""
    return {role: catalogue for role in ROLES if (catalogue := getattr(tracer, role))}


def _read(job: Job, name: str, role: str) -> Catalogue | None:
    tracer, key = job.tracers[name], f"tracers.{name}.{role}"
    if (source := getattr(tracer, role)) is None:
        return None
    layout = CatalogueLayout(**tracer.layout(role), cosmology=_cosmology(job.cosmology))
    weights: Role = "data" if role == "data" else "randoms"
    if source.files:
        catalogue = read_catalogue(source.files, layout, role=weights)
    else:
        catalogue = catalogue_from_array(np.asarray(source.array), layout, role=weights, name=key)
    if job.periodic and role != "shifted":
        _check_inside(catalogue, job.periodic.box, key)
    labelled = job.jackknife and job.jackknife.regions == "column"
    return catalogue if labelled else replace(catalogue, regions=None)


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
