"""The .npy files that pycorr saves of a correlation function in s, (s, μ) or (r_p, π) bins."""

import re
from typing import Any

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.peers.counts import CountsFile, RawCounts, lower_cuts, region
from mpicov.results.description import PERIODIC

_PARTS = ("auto", "cross12", "cross21")


def read_counts(state: Any) -> CountsFile:
    """Read a pickled Landy-Szalay or natural estimator, with any jackknife regions."""
    keys = list(state) if isinstance(state, dict) else []
    counters = {k[::2]: state[k] for k in keys if re.fullmatch("[DRS]1[DRS]2", str(k))}
    if "DD" not in counters:
        raise InputError("it is a pickle, but not a correlation function saved by pycorr")
    data = counters["DD"]
    if (mode := data["mode"]) not in ("smu", "s", "rppi"):
        raise InputError(f"the counts have mode {mode!r}, where 'smu', 's' or 'rppi' is needed")
    if not str(name := state.get("name")).endswith(("landyszalay", "natural")):
        raise InputError(f"the estimator is {name!r}, not 'landyszalay' or 'natural'")
    raw = {name: _raw(counter) for name, counter in counters.items()}
    cuts, auto = _cuts(counters), data.get("autocorr")
    sight = PERIODIC if data.get("boxsize") is not None else data.get("los_type")
    return CountsFile(
        "pycorr", raw, "pi" if mode == "rppi" else "mu", cuts, auto, line_of_sight=sight
    )


def _cuts(counters: dict[str, Any]) -> dict[str, float] | None:
    """Return the cut on pairs, which every count must share. Early versions record none."""
    if "selection_attrs" not in counters["DD"]:
        return None
    reach = counters["DD"]["edges"][0][-1]
    cuts = {name: lower_cuts(c.get("selection_attrs") or {}, reach) for name, c in counters.items()}
    for name in [name for name in cuts if cuts[name] != cuts["DD"]][:1]:
        raise InputError(f"DD and {name} have different cuts on their pairs, which biases xi")
    return cuts["DD"]


def _raw(counter: dict[str, Any]) -> RawCounts:
    def grid(values: Any) -> Any:
        """Counts in s alone get one bin of μ."""
        return values[:, None] if np.ndim(values) == 1 else values

    regions = {
        label: region(
            *([grid(counter[part][label][key]) for part in _PARTS] for key in ("wcounts", "wnorm"))
        )
        for label in sorted(counter.get("auto", ()))
    }
    edges = [*counter["edges"], np.array([0.0, 1.0])][:2]
    first = int(counter.get("size1") or 0)
    sizes = first, int(counter.get("size2") or first)
    return RawCounts(edges, grid(counter["wcounts"]), grid(counter["wnorm"]), regions, sizes)
