"""A tracer's weights for pairs, which make up for collisions of fibres."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.files import reading
from mpicov.formats.text.table import TextTable
from mpicov.inputs.report import Report
from mpicov.job.schema import Job
from mpicov.survey.catalogue import Catalogue, Tracer


def with_pair_weights(job: Job, tracer: Tracer, report: Report) -> Tracer:
    """Give a tracer its angular weights, and see that those and its bit weights can be used."""
    key, path = f"tracers.{tracer.name}", job.tracers[tracer.name].angular_weights
    if tracer.data and tracer.data.bitweights is not None:
        report.warn(*(f"{key}: {text}" for text in _bit_doubts(tracer.data, job)))
    if path is None:
        return tracer
    if job.periodic or job.line_of_sight:
        raise InputError(f"{key}.angular_weights: a box, seen along one axis, has no sky")
    if not job.counts_pairs:
        report.warn(f"{key}.angular_weights applies only to the pairs that mpicov counts")
    return replace(tracer, angular_weights=_read_angular_weights(path))


def _bit_doubts(data: Catalogue, job: Job) -> Iterator[str]:
    assert data.bitweights is not None
    if job.three_point:
        yield "bitweights apply to pairs; the 3PCF has only the galaxies' own weights"
    seen, used = np.bitwise_count(data.bitweights).sum(axis=1), data.weights > 0
    x, y = -np.log(1.0 + seen[used]), np.log(data.weights[used])
    if x.std() > 0.05 and np.cov(x, y)[0, 1] < 0.3 * x.var():
        yield (
            "the weights do not rise for the galaxies that have fewer bitweights set. `weight` "
            "must hold each galaxy's own completeness weight, as it does without bitweights"
        )


def _read_angular_weights(path: Path) -> np.ndarray:
    """Return rows of θ in degrees, DD's weight and DR's. Without a third column, DR's is 1."""
    with reading(path):
        table = TextTable.open(path).array()
        if table.shape[1] not in (2, 3) or len(table) < 2:
            raise InputError(
                "angular weights need two rows or more of theta in degrees, the weight of DD "
                "and, if it has one, that of DR"
            )
        theta, weights = table[:, 0], table[:, 1:]
        if not (theta[0] >= 0 and np.all(np.diff(theta) > 0) and theta[-1] <= 180):
            raise InputError("theta, in the first column, must rise within 0 to 180 degrees")
        for row, column in np.argwhere(~((weights > 0) & (weights < np.inf)))[:1]:
            raise InputError(
                f"the weight at theta = {theta[row]:g} is {weights[row, column]:g}, "
                "not finite and above 0"
            )
    return np.column_stack([table, np.ones(len(table))])[:, :3]
