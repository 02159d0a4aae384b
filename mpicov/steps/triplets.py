"""Counting the data's triplets on all ranks: for its 3PCF, and for Q.

Like the pairs, each count is stored in a file that is named for a hash of what was counted.
"""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpicov.estimators.three_point import needs_counts
from mpicov.inputs.fingerprint import digest
from mpicov.measure.small_triangles import SIDES, count_small_triangles, fit_q
from mpicov.measure.triplets import three_point_measurements
from mpicov.parallel.team import OnRoot
from mpicov.steps.counting import Counter, count_on_team
from mpicov.steps.setup import count_job_rrr

if TYPE_CHECKING:
    from mpicov.inputs.reading import Inputs
    from mpicov.steps.counts_cache import CountsCache

Arrays = dict[str, np.ndarray]

# With so few randoms, the noise of RRR is far below that of their own triplets: any RRR serves.
_FEW_RANDOMS = 2**11


class TripletCount(NamedTuple):
    """A count that a job needs, and the file that keeps it."""

    label: str
    file: str
    counter: Counter[Arrays]


def measure_triplets(cache: "OnRoot[CountsCache]", setup: Arrays | None) -> None:
    """Give the root all that its data's triplets tell. Without a run's `setup`, only the 3PCF."""
    is_run = setup is not None
    if setup is None:
        setup = {"rrr": count_job_rrr(cache)} if cache.ask(_wants_zeta) else {}
    for count in cache.ask(lambda own: list(missing_counts(own, setup, q=is_run))):
        checkpoint = cache.value.checkpoint(count.file) if cache.value else None
        cache.do(partial(_keep, count, count_on_team(cache, count.counter, checkpoint)))


def wants_triplets(cache: "CountsCache") -> bool:
    """Tell whether a run of the job counts triplets, unless they are stored."""
    return _wants_zeta(cache) or _wants_q(cache)


def missing_counts(
    cache: "CountsCache", setup: Arrays, *, q: bool = True
) -> Iterator[TripletCount]:
    """Yield the counts that are not stored, and take up those that are."""
    wanted = [_zeta_count(cache, setup["rrr"])] if _wants_zeta(cache) else []
    if q and _wants_q(cache):
        name = f"triangles-{digest([SIDES, cache.digests('tracers', 'periodic')])}.h5"
        counter = partial(count_small_triangles, box=cache.inputs.box)
        wanted.append(TripletCount("triangles for Q", name, counter))
    for count in wanted:
        if stored := cache.load(count.file):
            _use(stored.arrays, cache)
        else:
            yield count


def has_sampled_rrr(inputs: "Inputs") -> bool:
    """Tell whether a job's 3PCF depends on how its RRR was drawn."""
    three_point, n_randoms = inputs.statistics.three_point, len(inputs.tracers[0].randoms)
    fitted = three_point is not None and needs_counts(three_point)
    return fitted and inputs.box is None and n_randoms > _FEW_RANDOMS


def _wants_zeta(cache: "CountsCache") -> bool:
    section = cache.job.three_point
    return bool(section and not section.counts and cache.job.has_data)


def _wants_q(cache: "CountsCache") -> bool:
    section = cache.job.non_gaussian
    return bool(section and section.q is None and any(t.data for t in cache.inputs.tracers))


def _zeta_count(cache: "CountsCache", rrr: np.ndarray) -> TripletCount:
    inputs, three_point = cache.inputs, cache.inputs.statistics.three_point
    assert three_point
    n_regions = inputs.statistics.n_regions
    sections = ["tracers", "periodic", "three_point"] + ["jackknife"] * bool(n_regions)
    subject: object = cache.digests(*sections)
    if has_sampled_rrr(inputs):
        subject = [subject, rrr]
    counter = partial(
        three_point_measurements,
        three_point=three_point,
        rrr=rrr,
        box=inputs.box,
        n_regions=n_regions,
    )
    return TripletCount("triplets", f"triplets-{digest(subject)}.h5", counter)


def _keep(count: TripletCount, arrays: Arrays, cache: "CountsCache") -> None:
    from mpicov.formats.counts_file import StoredCounts

    cache.save(count.file, StoredCounts({}, arrays))
    _use(arrays, cache)


def _use(arrays: Arrays, cache: "CountsCache") -> None:
    if "small_triangles" in arrays:
        tracers = cache.inputs.tracers
        tables = [cache.inputs.correlations[t, t] for t in range(len(tracers))]
        reconstructed = any(tracer.shifted for tracer in tracers)
        q = fit_q(arrays["small_triangles"], tables, reconstructed=reconstructed)
        arrays = {} if q is None else {"triangle_q": q}
    cache.of_triplets |= arrays
