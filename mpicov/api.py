"""Running jobs from Python. With a communicator, all ranks call, and rank 0's input counts."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from mpicov.parallel.team import Team
from mpicov.steps.request import Request

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from mpicov.job.schema import Job
    from mpicov.results.result import Result


@overload
def run(
    job: str | Path, *, comm: None = None, overwrite: bool = False, **keys: Any
) -> "Result": ...
@overload
def run(
    job: str | Path, *, comm: "Intracomm", overwrite: bool = False, **keys: Any
) -> "Result | None": ...
def run(
    job: str | Path, *, comm: "Intracomm | None" = None, overwrite: bool = False, **keys: Any
) -> "Result | None":
    """Run, resume or extend a job file, as `mpicov run` does.

    Rank 0 gets the result, and the others None.

    Parameters
    ----------
    comm : mpi4py communicator, optional
        The ranks that share the work. By default this process works alone, without MPI.
    overwrite : bool
        Start afresh, and replace the output.
    **keys
        Replace the keys and sections at the top of the file, such as `stop={"batches": 40}`.
    """

    def read() -> "Job":
        from mpicov.job.reading import read_job

        return read_job(Path(job), **keys)

    return _run(Team(comm), read, overwrite=overwrite)


@overload
def compute(*, comm: None = None, overwrite: bool = False, **keys: Any) -> "Result": ...
@overload
def compute(*, comm: "Intracomm", overwrite: bool = False, **keys: Any) -> "Result | None": ...
def compute(
    *, comm: "Intracomm | None" = None, overwrite: bool = False, **keys: Any
) -> "Result | None":
    """Compute a covariance from the keys of a job, with arrays in place of files where wanted.

    A catalogue may be an (n, 3 to 5) array of x y z [w [region]] in Mpc/h, and an entry of
    `correlations` may have a `table`, which is a `CorrelationTable`. Nothing is written unless
    there is an `output`. `comm`, `overwrite` and the value returned are those of `run`.
    """
    return _run(Team(comm), lambda: _make_job(keys), overwrite=overwrite)


@overload
def data_vector(*, comm: None = None, **keys: Any) -> np.ndarray: ...
@overload
def data_vector(*, comm: "Intracomm", **keys: Any) -> np.ndarray | None: ...
def data_vector(*, comm: "Intracomm | None" = None, **keys: Any) -> np.ndarray | None:
    """Measure the tracers' `data` in the covariance's row order, without computing the covariance.

    The keys are those of `compute`, and need no seed. Ranks other than 0 get None.
    """
    from mpicov import pipeline

    team = Team(comm)
    with team.guard():
        request = team.on_root(lambda: Request(_make_job({"seed": 0} | keys), step="measure"))
        return pipeline.measure(team, request)


def _make_job(keys: dict[str, Any]) -> "Job":
    from mpicov.job.reading import make_job

    return make_job(keys)


def _run(team: Team, read: Callable[[], "Job"], *, overwrite: bool) -> "Result | None":
    from mpicov import pipeline

    with team.guard():
        return pipeline.run(team, team.on_root(lambda: Request(read(), overwrite=overwrite)))
