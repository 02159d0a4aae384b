"""Whether two results cover the same region, from the few randoms that each of them keeps."""

import numpy as np

from mpicov.results.description import Description
from mpicov.results.result import Result
from mpicov.results.survey import Summary

_SAME_POINT = 0.02  # of the distance between neighbours


def same_randoms(first: Result, second: Result) -> bool:
    """Tell whether two results drew the same points. Boxes with other galaxies are other boxes."""
    ours, theirs = (
        {value for key, value in own.digests.items() if key.endswith(".data") or "counts of" in key}
        for own in (first, second)
    )
    if {"box", "extent"} & set(first.survey) and ours and theirs and not ours & theirs:
        return False
    return _overlap(first.survey, second.survey, _SAME_POINT) > 0.5


def shared_volume(first: Result, second: Result) -> float:
    """Estimate the share of the smaller survey that lies in the other. Without a sky it is 0."""
    has_sky = Description.of(first).line_of_sight == "midpoint"
    return _overlap(first.survey, second.survey, 1.0) if has_sky else 0.0


def _overlap(first: Summary, second: Summary, reach: float) -> float:
    if not ("footprint_0" in first and "footprint_0" in second):
        return 0.0
    both = [(first, second), (second, first)]
    return max(_sky(*pair, reach) for pair in both) * max(_depth(*pair) for pair in both)


def _sky(first: Summary, second: Summary, reach: float) -> float:
    """Return the share of the first's directions within `reach` neighbours of the second's."""
    from scipy.spatial import KDTree

    ours, theirs = (own["footprint_0"].T for own in (first, second))
    ours, tree = ours[~np.isnan(ours[:, 0])], KDTree(theirs[~np.isnan(theirs[:, 0])])
    spacing = np.median(tree.query(tree.data, [4])[0])
    return float(np.mean(tree.query(ours)[0] <= reach * spacing))


def _depth(first: Summary, second: Summary) -> float:
    """Return the share of the first's distances at which the second has galaxies too."""
    (ours, n), (theirs, m) = (np.nan_to_num(own["density_0"]) for own in (first, second))
    nearest = np.abs(ours[:, None] - theirs).argmin(axis=1)
    return float(n @ (m[nearest] > 0) / (n.sum() or 1))
