"""The root's side of measuring: what is to be counted, and the files that save counting twice.

A file is named for a hash of what was counted, so jobs share it and never replace another's.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.counts_file import StoredCounts, load_counts, save_counts
from mpicov.inputs.correlations import Pair
from mpicov.inputs.fingerprint import digest
from mpicov.inputs.reading import Inputs
from mpicov.job.schema import Job
from mpicov.measure.corrfunc import require_corrfunc
from mpicov.measure.survey import Plan, count_survey, counts_key, plan_measurement
from mpicov.measure.vectors import jackknife_measurements, pooling_warning, two_point_vector
from mpicov.steps.display import Display
from mpicov.steps.partial_counts import PartialCounts
from mpicov.steps.shot_noise import pair_noise
from mpicov.survey.pair_counts import PairCounts


class CountsCache:
    """A job's inputs, and what has been measured of its data: on this run, or on an earlier one."""

    def __init__(self, job: Job, inputs: Inputs, display: Display, resumed: bool = False) -> None:
        self.job, self.inputs, self.display, self.resumed = job, inputs, display, resumed
        self.folder = job.measurement.folder or (job.output and job.output.parent)
        self.plan = _plan(job, inputs) if job.counts_pairs else None
        self.unfinished: PartialCounts | None = None
        self.of_triplets: dict[str, np.ndarray] = {}

    def recall_counts(self) -> bool:
        """Take up any stored pair counts, and tell whether nothing is left to count."""
        if self.plan is None:
            return True
        # A run that an earlier release began goes on with the counts that it had.
        earlier = [replace(self.plan, close_bins=None, whole_below=0.0)] * self.resumed
        for plan in (self.plan, *earlier):
            if stored := self.load(self._counts_name(plan)):
                names = {self.pair_name(pair): pair for pair in self.job.pairs}
                self._use({names[name]: counts for name, counts in stored.counts.items()})
                return True
        return False

    def pair_counter(self) -> Callable[..., dict[Pair, PairCounts]]:
        """Return the function of (tracers, workers=) that counts the job's pairs."""
        assert self.plan
        return pair_counter(self.job, self.inputs, self.plan, self.inputs.statistics.n_regions)

    def pairs_checkpoint(self) -> PartialCounts:
        return self.checkpoint([self._counts_name(self.plan), self.job.measurement.engine])

    def keep_counts(self, counts: dict[Pair, PairCounts]) -> None:
        named = {self.pair_name(pair): found for pair, found in counts.items()}
        self.save(self._counts_name(self.plan), StoredCounts(named))
        self._use(counts)

    def measured(self) -> dict[str, np.ndarray]:
        """Return the data's "vector", "pair_noise" and "jackknife_covariance", as far as known."""
        inputs, measured = self.inputs, dict(self.of_triplets)
        counts, statistics = list(inputs.counts.values()), inputs.statistics
        triplets = measured.pop("vector", inputs.triplets)
        parts = [] if triplets is None else [triplets]
        if counts and statistics.two_point:
            arguments = counts, statistics.two_point, inputs.tracers
            parts.insert(0, two_point_vector(*arguments))
            measured |= pair_noise(self.job, inputs)
            for pair, found in inputs.counts.items():
                if text := pooling_warning(found, statistics.two_point):
                    self.display.warn(f"{self.pair_name(pair)}: {text}")
            if statistics.n_regions and all(pair.regions for pair in counts):
                measured |= jackknife_measurements(*arguments)
        if sum(map(len, parts)) == self.job.n_rows:
            measured["vector"] = np.concatenate(parts)
        return measured

    def pair_name(self, pair: Pair) -> str:
        return "/".join(self.inputs.tracers[index].name for index in pair)

    def _use(self, counts: dict[Pair, PairCounts]) -> None:
        inputs, plan = self.inputs, self.plan
        assert plan
        for (i, j), found in counts.items():
            if (i, j) not in inputs.correlations:
                tracers = inputs.tracers[i], inputs.tracers[j]
                inputs.correlations[i, j] = plan.correlation(found, *tracers)
        if self.job.two_point and self.job.has_data and not inputs.counts:
            inputs.counts = {pair: plan.binned(counts[pair]) for pair in self.job.pairs}

    def _counts_name(self, plan: Plan | None) -> str:
        assert plan
        bins = counts_key(plan, self.inputs.tracers)
        return f"counts-{digest([bins, self.digests('tracers', 'periodic', 'jackknife')])}.h5"

    def digests(self, *sections: str) -> dict[str, str]:
        return {key: v for key, v in self.inputs.digests.items() if key.startswith(sections)}

    def checkpoint(self, subject: object) -> PartialCounts:
        seconds = self.job.checkpoint_seconds
        self.unfinished = PartialCounts(self.folder, subject, self.display, seconds)
        return self.unfinished

    def load(self, name: str) -> StoredCounts | None:
        if not (self.folder and (path := Path(self.folder, name)).exists()):
            return None
        try:
            stored = load_counts(path)
        except InputError as error:
            self.display.warn(f"counting again, because of {error}")
            return None
        self.display.note("reusing", str(path))
        return stored

    def save(self, name: str, stored: StoredCounts, *, quietly: bool = False) -> None:
        if self.folder is None:
            return
        try:
            save_counts(self.folder / name, stored.counts, stored.arrays)
            if not quietly:
                self.display.note("stored", str(self.folder / name))
            if self.unfinished:
                self.unfinished.remove()
        except InputError as error:
            self.display.warn(f"the counts were not stored: {error}")


def pair_counter(
    job: Job, inputs: Inputs, plan: Plan, n_regions: int
) -> Callable[..., dict[Pair, PairCounts]]:
    """Return the function of (tracers, workers=) that counts pairs with the job's engine."""
    if (engine := job.measurement.engine) == "corrfunc":
        require_corrfunc()
    return partial(count_survey, plan=plan, box=inputs.box, n_regions=n_regions, engine=engine)


def _plan(job: Job, inputs: Inputs) -> Plan:
    edges, mu_bins = job.measurement.edges, job.measurement.mu_bins
    plan = plan_measurement(
        inputs.statistics,
        box=inputs.box,
        edges=np.array(edges) if edges else None,
        mu_bins=mu_bins,
    )
    return plan if None in job.pairs.values() else replace(plan, close_bins=None)
