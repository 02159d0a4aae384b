"""Several tracers' 2PCFs collapsed into that of all their galaxies together.

The joint catalogue's counts are aa + 2 ab + bb, so each pair's ξ enters by its share of that RR.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import tracer_pairs
from mpicov.results.mapping import (
    add_mapped,
    derived_fingerprint,
    mapped_measurements,
    with_blend,
    with_zero_sums,
)
from mpicov.results.result import Result
from mpicov.results.shares import random_counts, share_matrix, with_counted_corrections
from mpicov.results.survey import collapsed_survey


def collapse(result: Result, *, weights: Mapping[str, float] | None = None) -> Result:
    """Return the result for one tracer that holds the galaxies of all, such as "lrg+elg".

    Each tracer keeps its own α. The new tracer's is their mean, and changing it scales theirs in
    proportion. `weights` multiply the named tracers' weights, as when they are weighted by bias.
    """
    selection = _common_selection(result)
    factors, pairs = _factors(result, weights or {}), tracer_pairs(len(result.tracers))
    scales = np.array([(1 if a == b else 2) * factors[a] * factors[b] for a, b in pairs])
    parts = scales[:, None, None] * random_counts(result, "the result")["rr"]
    name, alphas = "+".join(result.tracers), [result.alpha[name] for name in result.tracers]
    step = f"collapsed {len(alphas)} tracers, with alpha {', '.join(f'{a:.4g}' for a in alphas)}"
    collapsed = replace(
        result,
        statistics=replace(with_counted_corrections(result.statistics), n_tracers=1),
        tracers=(name,),
        alpha={name: float(np.mean(alphas))},
        job={key: value for key, value in result.job.items() if key != "mocks"},  # of other rows
        shot_noise=None,
        blend=None,
        weight_ratios={name: 1.0},
        setup={key: value for key, value in result.setup.items() if key == "integrated"}
        | {"rr": parts.sum(axis=0, keepdims=True)},
        selection=selection,
        fingerprint=derived_fingerprint(
            result.fingerprint, alphas, factors, result.shot_noise, result.weight_ratios
        ),
        survey=collapsed_survey(result.survey, len(result.tracers), parts.sum(axis=(1, 2))),
        history=(*result.history, step),
    )
    matrix = np.hstack([share_matrix(collapsed, {"rr": part[None]}) for part in parts])
    collapsed = with_zero_sums(replace(collapsed, measured=mapped_measurements(result, matrix)))
    add_mapped(collapsed, result, matrix)
    return with_blend(collapsed, [(result, matrix)])


def _common_selection(result: Result) -> np.ndarray | None:
    """Return the bins that a cut has kept, which must be the same for every pair of tracers."""
    if len(result.tracers) < 2:
        raise InputError(
            f"the result has only the tracer {result.tracers[0]!r}: nothing to collapse"
        )
    if result.selection is None:
        return None
    by_pair = result.selection.reshape(len(tracer_pairs(len(result.tracers))), -1)
    if np.any(by_pair != by_pair[0]):
        raise InputError(
            "collapsing needs the same bins of every auto- and cross-correlation, but a cut has "
            "removed some; collapse first, and then cut"
        )
    return by_pair[0]


def _factors(result: Result, weights: Mapping[str, float]) -> list[float]:
    for name, value in weights.items():
        result.tracer_index(name)
        if not 0 < value < np.inf:
            raise InputError(f"the weight of {name!r} must be a positive number, not {value:g}")
    return [weights.get(name, 1.0) for name in result.tracers]
