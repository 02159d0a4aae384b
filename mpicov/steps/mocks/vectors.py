"""The root's side of measuring many mocks: which are done, and the file that they go to."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.counts_file import StoredCounts, save_counts
from mpicov.formats.vector_file import vector_arrays
from mpicov.inputs.fingerprint import digest
from mpicov.inputs.report import Report
from mpicov.measure.survey import plan_measurement, whole_key
from mpicov.results.description import Description
from mpicov.sampling.random_counts.counts import RRR_VERSION
from mpicov.steps.counts_cache import CountsCache, pair_counter
from mpicov.steps.mocks.files import read_mock, sampled
from mpicov.steps.mocks.mock import MockSummary
from mpicov.steps.mocks.recipe import Recipe
from mpicov.steps.output import check_writable
from mpicov.steps.reading import read_and_tell
from mpicov.steps.request import Request
from mpicov.steps.triplets import has_sampled_rrr
from mpicov.steps.vector import check_replaceable, check_suffix

# A mock with this many times more or fewer galaxies than the job is probably of something else.
SIZE_FACTOR = 1.5
MOST_WARNINGS = 10


class MockVectors:
    """The data vectors of a request's mocks.

    Each is stored under a hash of the mock's points as soon as it is known, in a file that is named
    for the job's randoms and bins. So no mock is measured twice, whatever its file is called.
    """

    def __init__(self, request: Request) -> None:
        assert request.vector_file
        self.request, self.path = request, request.vector_file
        job, self.display = request.job, request.display
        check_suffix(self.path)
        check_writable(self.path, job)
        if self.path.resolve() in {
            f.resolve() for mock in request.mocks for own in mock.values() for f in own
        }:
            raise InputError(f"{self.path}: this is one of the mocks; choose another output")
        inputs = read_and_tell(job, self.display, sampled=True)
        self.cache = CountsCache(job, inputs, self.display)
        parts = self.cache.digests("tracers", "periodic", "two_point", "three_point")
        whole = whole_key(inputs.statistics.two_point, inputs.tracers)
        self.subject = digest([parts, whole] if whole else parts)
        if has_sampled_rrr(inputs):
            self.subject = digest([self.subject, RRR_VERSION])
        stored = self.cache.load(f"vectors-{self.subject}.h5")
        self.vectors = stored.arrays if stored else {}
        self.keys: list[str] = []  # the hash of each mock
        self._describe_first_mock()

    def recipe(self) -> Recipe:
        job, inputs = self.request.job, self.cache.inputs
        statistics = replace(inputs.statistics, n_regions=0)
        plan = count = None
        if statistics.two_point:
            only = replace(statistics, three_point=None)
            plan = plan_measurement(only, box=inputs.box, table=False)
            count = pair_counter(job, inputs, plan, n_regions=0)
        return Recipe(
            pickled_job=pickle.dumps(job),
            files=self.request.mocks,
            samples=[] if inputs.box is not None else list(map(sampled, inputs.tracers)),
            statistics=statistics,
            box=inputs.box,
            plan=plan,
            count_pairs=count,
            folder=self.cache.folder,
            subject=f"{self.subject} {job.measurement.engine}",
        )

    def missing(self, summaries: list[MockSummary]) -> list[int]:
        """Take note of every mock, warn of the odd ones, and return those still to be measured."""
        self.keys = [summary.key for summary in summaries]
        if not self.request.overwrite:
            check_replaceable(self.path, self._fingerprint(), [])
        first: dict[str, int] = {}
        for index, summary in enumerate(summaries):
            if (same := first.setdefault(summary.key, index)) != index:
                raise InputError(f"{self._name(index)} holds the same points as {self._name(same)}")
        self._warn_of(summaries)
        missing = [index for index, key in enumerate(self.keys) if key not in self.vectors]
        self.display.note("mocks", f"{len(self.keys)}, of which {len(missing)} are to be measured")
        return missing

    def keep(self, measured: dict[int, np.ndarray]) -> None:
        """Store the vectors of the mocks with these indices."""
        self.vectors |= {self.keys[index]: vector for index, vector in measured.items()}
        self.cache.save(f"vectors-{self.subject}.h5", StoredCounts({}, self.vectors), quietly=True)
        done = sum(key in self.vectors for key in self.keys)
        self.display.note("measured", f"{done} of {len(self.keys)} mocks")

    def write(self) -> None:
        values = np.array([self.vectors[key] for key in self.keys])
        job, roles = self.request.job, {role for _, role in self.request.mocks[0]}
        described = Description.of_job(self.cache.inputs.statistics, list(job.tracers), dict(job))
        arrays = vector_arrays(values, replace(described, shared_randoms=roles == {"data"})) | {
            "files": np.array([bytes(self._name(index)) for index in range(len(self.keys))]),
        }
        save_counts(self.path, {}, arrays, fingerprint=self._fingerprint())
        self.display.note("wrote", f"{self.path}: {len(self.keys)} mocks")

    def _describe_first_mock(self) -> None:
        report = Report()
        read_mock(self.request.job, self.request.mocks[0], report)
        self.display.note("first mock", str(self._name(0)))
        for label, text in report.notes:
            self.display.note(label, text)

    def _warn_of(self, summaries: list[MockSummary]) -> None:
        """Warn of the first few doubts: a thousand mocks may all have the same."""
        found = []
        for index, summary in enumerate(summaries):
            found += [f"{self._name(index)}: {text}" for text in summary.doubts]
            found += [
                f"{self._name(index)} has {size:,} galaxies of {tracer.name}, "
                f"but the job has {tracer.n_galaxies:,.0f}"
                for tracer, size in zip(self.cache.inputs.tracers, summary.sizes, strict=True)
                if not 1 / SIZE_FACTOR < size / tracer.n_galaxies < SIZE_FACTOR
            ]
        for text in found[:MOST_WARNINGS]:
            self.display.warn(text)
        if len(found) > MOST_WARNINGS:
            self.display.warn(f"{len(found) - MOST_WARNINGS} more warnings on mocks are not shown")

    def _fingerprint(self) -> str:
        return digest([self.subject, self.keys])

    def _name(self, index: int) -> Path:
        return next(iter(self.request.mocks[index].values()))[0]
