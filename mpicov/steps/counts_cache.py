"""The root's side of measuring: what is to be counted, and the files that save counting twice.

A file is named for a hash of what was counted, so jobs share it and never replace another's.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.counts_file import StoredCounts, load_counts, save_counts
from mpicov.inputs.correlations import Pair
from mpicov.inputs.fingerprint import digest
from mpicov.inputs.reading import Inputs
from mpicov.job.schema import Job
from mpicov.measure.corrfunc import require_corrfunc
from mpicov.measure.survey import Plan, plan_measurement
from mpicov.measure.vectors import jackknife_covariance, two_point_vector
from mpicov.steps.request import Display
from mpicov.survey.pair_counts import PairCounts


class CountsCache:
    def __init__(self, job: Job, inputs: Inputs, display: Display) -> None:
        self.job, self.inputs, self.display = job, inputs, display
        self.folder = job.measurement.folder or (job.output and job.output.parent)
        self.plan = _plan(job, inputs) if job.counts_pairs else None
        self.three_point_only = replace(inputs.statistics, two_point=None, n_regions=0)
        self.triplets: np.ndarray | None = None

    def recall_counts(self) -> bool:
        """Take up any stored pair counts, and tell whether nothing is left to count."""
        if self.plan is None:
            return True
        if stored := self._load(self._counts_name()):
            names = {self.pair_name(pair): pair for pair in self.job.pairs}
            self._use({names[name]: counts for name, counts in stored.counts.items()})
            return True
        require_corrfunc()
        return False

    def keep_counts(self, counts: dict[Pair, PairCounts]) -> None:
        named = {self.pair_name(pair): found for pair, found in counts.items()}
        self._save(self._counts_name(), StoredCounts(named))
        self._use(counts)

    def recall_triplets(self) -> bool:
        """Take up a stored 3PCF, and tell whether nothing is left to count."""
        if not (self.job.three_point and self.job.has_data):
            return True
        if stored := self._load(self._triplets_name()):
            self.triplets = stored.arrays["vector"]
        return bool(stored)

    def keep_triplets(self, vector: np.ndarray) -> None:
        self._save(self._triplets_name(), StoredCounts({}, {"vector": vector}))
        self.triplets = vector

    def measured(self) -> dict[str, np.ndarray]:
        """Return the data's "vector" and "jackknife_covariance", as far as the job has them."""
        inputs, measured = self.inputs, {}
        counts, statistics = list(inputs.counts.values()), inputs.statistics
        parts = [] if self.triplets is None else [self.triplets]
        if counts and statistics.two_point:
            arguments = counts, statistics.two_point, inputs.tracers
            parts.insert(0, two_point_vector(*arguments))
            if statistics.n_regions and all(pair.regions for pair in counts):
                measured["jackknife_covariance"] = jackknife_covariance(*arguments)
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

    def _counts_name(self) -> str:
        assert self.plan
        bins = self.plan.r_edges, self.plan.n_mu
        return f"counts-{digest([bins, self._digests('tracers', 'periodic', 'jackknife')])}.h5"

    def _triplets_name(self) -> str:
        return f"triplets-{digest(self._digests('tracers', 'periodic', 'three_point'))}.h5"

    def _digests(self, *sections: str) -> dict[str, str]:
        return {key: v for key, v in self.inputs.digests.items() if key.startswith(sections)}

    def _load(self, name: str) -> StoredCounts | None:
        if not (self.folder and (path := Path(self.folder, name)).exists()):
            return None
        try:
            stored = load_counts(path)
        except InputError as error:
            self.display.warn(f"counting again, because of {error}")
            return None
        self.display.note("reusing", str(path))
        return stored

    def _save(self, name: str, stored: StoredCounts) -> None:
        if self.folder is None:
            return
        try:
            save_counts(self.folder / name, stored.counts, stored.arrays)
            self.display.note("stored", str(self.folder / name))
        except InputError as error:
            self.display.warn(f"the counts were not stored: {error}")


def _plan(job: Job, inputs: Inputs) -> Plan:
    edges, mu_bins = job.measurement.edges, job.measurement.mu_bins
    return plan_measurement(
        inputs.statistics,
        box=inputs.box,
        edges=np.array(edges) if edges else None,
        mu_bins=mu_bins,
    )
