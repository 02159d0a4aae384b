"""The .npy files that pycorr saves of a correlation function in (s, μ) bins."""

import re
import warnings
from pathlib import Path
from typing import Any

from mpicov.errors import InputError
from mpicov.formats.files import reading
from mpicov.formats.peers.counts import RawCounts, normalised, region_counts
from mpicov.formats.peers.pickles import load_pickled
from mpicov.survey.pair_counts import PairCounts


def read_counts(path: Path) -> PairCounts:
    """Read the counts of a Landy-Szalay or natural estimator, with any jackknife regions."""
    with reading(path):
        state = load_pickled(path)
        keys = list(state) if isinstance(state, dict) else []
        counters = {k[::2]: state[k] for k in keys if re.fullmatch("[DRS]1[DRS]2", str(k))}
        if "DD" not in counters:
            raise InputError("it is a pickle, but not a correlation function saved by pycorr")
        if (mode := counters["DD"]["mode"]) != "smu":
            raise InputError(f"the counts have mode {mode!r}, where 'smu' is needed")
        if not str(name := state.get("name")).endswith(("landyszalay", "natural")):
            raise InputError(f"the estimator is {name!r}, not 'landyszalay' or 'natural'")
        if cuts := counters["DD"].get("selection_attrs"):
            message = f"{path}: the pairs were cut in {', '.join(cuts)}; the covariance has no cut"
            warnings.warn(message, stacklevel=2)
        return normalised({name: _raw(counter) for name, counter in counters.items()})


def _raw(counter: dict[str, Any]) -> RawCounts:
    kinds = ("auto", "cross12", "cross21")
    regions = [
        region_counts(*(counter[kind][region]["wcounts"] for kind in kinds))
        for region in sorted(counter.get("auto", ()))
    ]
    return RawCounts(counter["edges"], counter["wcounts"], regions, counter["wnorm"])
