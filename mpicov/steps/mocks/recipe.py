"""What the root tells every rank about the mocks."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpicov.estimators.statistics import Statistics
from mpicov.measure.plan import Plan
from mpicov.steps.display import Display
from mpicov.steps.mocks.mock import Mock, MockSummary
from mpicov.steps.request import MockFiles
from mpicov.survey.catalogue import Tracer

if TYPE_CHECKING:
    from mpicov.steps.partial_counts import PartialCounts


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """All that any rank needs to read and measure mocks."""

    pickled_job: bytes  # so that only the ranks that read import what a job is made of
    files: tuple[MockFiles, ...]
    samples: list[Tracer]  # with a few of a survey's randoms, to check each mock's coverage
    statistics: Statistics
    box: np.ndarray | None
    plan: Plan | None
    count_pairs: Callable[..., Any] | None
    folder: Path | None
    subject: str  # tells this job's checkpoints from others

    def has_own(self, role: str) -> bool:
        """Tell whether each mock brings its own "randoms" or "shifted", for some tracer."""
        return any(role == given for _, given in self.files[0])

    def read(self, index: int) -> Mock:
        from mpicov.steps.mocks.files import read_mock

        return read_mock(pickle.loads(self.pickled_job), self.files[index])

    def summarise(self, index: int) -> MockSummary:
        from mpicov.steps.mocks.files import summarise_mock

        return summarise_mock(pickle.loads(self.pickled_job), self.files[index], self.samples)

    def checkpoint(self, counted: object, display: Display) -> "PartialCounts":
        from mpicov.steps.partial_counts import PartialCounts

        seconds = pickle.loads(self.pickled_job).checkpoint_seconds
        return PartialCounts(self.folder, [self.subject, counted], display, seconds)
