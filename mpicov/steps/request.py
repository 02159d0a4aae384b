"""What the root rank is asked to do, and what it tells the other ranks of that."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from mpicov.steps.display import Display, Logged

if TYPE_CHECKING:
    from mpicov.estimators.statistics import Statistics
    from mpicov.job.schema import Job

Step = Literal["run", "measure", "measure mocks"]

# The files of one mock, by the tracer and role ("data", "randoms", "shifted") that they replace.
MockFiles = dict[tuple[str, str], tuple[Path, ...]]


@dataclass(frozen=True)
class Request:
    """A job, and what to do with it."""

    job: "Job"
    display: Display = field(default_factory=Logged)
    step: Step = "run"
    overwrite: bool = False
    vector_file: Path | None = None  # where a measurement is written
    picture: Path | None = None  # where "run" draws the result
    mocks: tuple[MockFiles, ...] = ()


class Outline(NamedTuple):
    """What every rank must know of a run."""

    statistics: "Statistics"
    seed: int
    n_samples: int | None  # if the job or an earlier run has fixed it
    setup: dict[str, np.ndarray]  # an earlier run's, or else empty
