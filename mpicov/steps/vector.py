"""The files that `mpicov measure` writes: counts and data vector, and the vector as text."""

from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.two_point import empty_cell_warnings
from mpicov.formats.atomic import replacing
from mpicov.formats.counts_file import load_counts, save_counts
from mpicov.formats.vector_file import vector_arrays, vector_text
from mpicov.inputs.fingerprint import digest
from mpicov.results.description import Description
from mpicov.steps.counts_cache import CountsCache
from mpicov.steps.output import WAYS_OUT, check_writable
from mpicov.steps.reading import read_and_tell
from mpicov.steps.request import Request


def open_measurement(request: Request) -> CountsCache:
    """Read a job that is to be measured, once its outputs are known to be free."""
    job, path = request.job, request.vector_file
    for name, tracer in job.tracers.items():
        if tracer.data is None and (job.three_point or not job.has_counts):
            raise InputError(f"tracers.{name}.data: there are no galaxies to measure")
    if path:
        check_suffix(path)
    for target in (path, path.with_suffix(".txt")) if path else ():
        check_writable(target, job)
    inputs = read_and_tell(job, request.display, sampled=True)
    if path and not request.overwrite:
        check_replaceable(path, digest(inputs.digests), [path.with_suffix(".txt")])
    return CountsCache(job, inputs, request.display)


def write_measurement(request: Request, cache: CountsCache) -> np.ndarray:
    """Write the files, if they are wanted, and return the data vector."""
    inputs, measured = cache.inputs, cache.measured()
    if inputs.statistics.two_point and inputs.rr:
        for text in empty_cell_warnings(inputs.statistics.two_point, np.array(inputs.rr)):
            request.display.warn(text)
    if path := request.vector_file:
        vector, table = measured["vector"], path.with_suffix(".txt")
        described = Description.of_job(
            inputs.statistics, list(request.job.tracers), dict(request.job)
        )
        counts = {cache.pair_name(pair): found for pair, found in inputs.counts.items()}
        save_counts(
            path,
            counts,
            measured | vector_arrays(vector, described),
            fingerprint=digest(inputs.digests),
        )
        with replacing(table) as stream:
            stream.write(vector_text(vector, described).encode())
        request.display.note("wrote", f"{path} and {table}")
    return measured["vector"]


def check_suffix(path: Path) -> None:
    if path.suffix != ".h5":
        raise InputError(f"{path}: the name must end in .h5")


def check_replaceable(path: Path, fingerprint: str, companions: list[Path]) -> None:
    """Refuse to replace a file or its companions, unless it holds this very measurement."""
    try:
        same = path.exists() and load_counts(path).fingerprint == fingerprint
    except InputError:
        same = False
    for target in (path, *companions):
        if target.exists() and not same:
            raise InputError(f"{target} exists, and is not this job's measurement; {WAYS_OUT}")
