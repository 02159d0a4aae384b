"""Guarding the output: it can be written, and it holds nothing that would be lost."""

import os
import tempfile
from pathlib import Path

from mpicov.errors import InputError
from mpicov.formats.result_file import load
from mpicov.inputs.changes import what_changed
from mpicov.job.schema import Job
from mpicov.results.result import Result

WAYS_OUT = "choose another output, or replace it with --overwrite"


def check_writable(path: Path, job: Job) -> None:
    """Refuse a path that cannot be written, or that is one of the job's inputs."""
    try:
        if not path.resolve().parent.is_dir():
            raise InputError(f"{path}: cannot write there: the folder does not exist")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: cannot write there: it is a folder or a device")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{path}: cannot write there: the file is read-only")
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}") from None
    if path.resolve() in {source.resolve() for source in job.inputs}:
        raise InputError(f"{path}: this is an input of the job; choose another output")


def earlier_result(job: Job) -> Result | None:
    """Return the result that the job would carry on, as far as can be told without its inputs."""
    if job.output is None or not job.output.exists():
        return None
    try:
        earlier = load(job.output)
    except InputError as error:
        raise InputError(f"{error}; {WAYS_OUT}") from None
    if earlier.history:
        raise InputError(
            f"{job.output} is a derived result ({earlier.history[-1]}), "
            f"which cannot be extended; {WAYS_OUT}"
        )
    if earlier.seeds != (job.seed,):
        seeds = ", ".join(map(str, earlier.seeds))
        raise InputError(f"{job.output} was run with seed {seeds}, not {job.seed}; {WAYS_OUT}")
    if job.samples not in (None, len(earlier.batches)):
        raise InputError(
            f"{job.output} has samples = {len(earlier.batches)}, not {job.samples}; {WAYS_OUT}"
        )
    return earlier


def check_same_inputs(job: Job, earlier: Result, digests: dict[str, str]) -> None:
    """Refuse a result of other inputs, and say which differ."""
    keys = job.model_dump(mode="json", exclude_none=True)
    if what := ", ".join(what_changed(keys, digests, earlier.job, earlier.digests)):
        raise InputError(f"{job.output} holds a different job (changed: {what}); {WAYS_OUT}")


def stamp(path: Path) -> tuple[int, ...] | None:
    """Return what changes whenever a file is replaced."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
