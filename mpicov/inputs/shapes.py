"""Whether one catalogue's points look like a survey, or like a periodic box if the job has one."""

from collections.abc import Iterator

import numpy as np

from mpicov.formats.catalogues.layout import Choice
from mpicov.survey.catalogue import Catalogue

# Fewer points than this say nothing about a survey's shape.
FEWEST_POINTS = 100

_SAMPLE_SIZE = 20_000
_STRAY_EXTENTS = 10  # how far from the others a point must be to be a stray, in their extent
_FEWEST_IN_A_CELL = 30
_SIGMAS = 6


def sample_rows(catalogue: Catalogue) -> np.ndarray:
    """Return the indices of a few points, whatever the catalogue's order."""
    size = min(len(catalogue), _SAMPLE_SIZE)
    return np.random.default_rng(0).choice(len(catalogue), size, replace=False)


def sample_points(catalogue: Catalogue) -> np.ndarray:
    """Return the positions of those points."""
    return catalogue.positions[sample_rows(catalogue)]


def shape_doubts(
    catalogue: Catalogue,
    choice: Choice,
    box: np.ndarray | None,
    *,
    role: str,
    has_axis: bool = False,
) -> Iterator[str]:
    """Yield each warning, as the rest of a sentence that starts with the catalogue's role.

    `choice` tells how the catalogue was read, and `box` holds the sides of a periodic box.
    With `has_axis`, the job fixes the line of sight, so that there is no observer.
    """
    if len(catalogue) < FEWEST_POINTS:
        return
    points = sample_points(catalogue)
    doubts = [
        _misread(points, choice, box)
        or _stray(catalogue.positions, points)
        or (None if box is None else _not_a_box(points, box, role))
        or (None if box is not None or has_axis else _not_a_survey(points, choice, role)),
        _piled_up(points),
        _odd_weights(catalogue.weights),
    ]
    yield from filter(None, doubts)


def _misread(points: np.ndarray, choice: Choice, box: np.ndarray | None) -> str | None:
    """Look for columns that are not x, y and z."""
    if choice.coordinates != "cartesian":
        return None
    whole = np.all(points == np.round(points), axis=0)
    if whole.sum() == 1 and len(np.unique(points[:, whole])) > 0.9 * len(points):
        axis = "xyz"[np.argmax(whole)]
        return f"have whole numbers for {axis}, as if it were an ID; set `columns`, counted from 0"
    (_, _, nearest), (ra, dec, farthest) = points.min(axis=0), np.abs(points).max(axis=0)
    if max(ra, dec, farthest) < 7:
        return (
            f"span only {np.ptp(points, axis=0).max():.2g} Mpc/h; if they are in Gpc/h or in sides "
            "of a box, or are RA and DEC in radians and Z, set `units`"
        )
    if ra > 360 or dec > 90 or nearest < -0.1:
        return None
    if farthest < 7:
        return 'look like RA, DEC and Z taken for x, y and z; set coordinates = "sky"'
    extent = np.ptp(points, axis=0)
    is_oblong = extent[2] > 1.2 * extent[1] or (extent[0] > 330 and extent[1] > 150)
    if is_oblong and box is None and "coordinates" in choice.assumed:
        return (
            "look like RA, DEC and distance taken for x, y and z; "
            'set coordinates = "sky-distance", or "cartesian" if that is what they are'
        )
    return None


def _stray(positions: np.ndarray, points: np.ndarray) -> str | None:
    low, high = np.quantile(points, [0.05, 0.95], axis=0)
    margin = _STRAY_EXTENTS * np.max(high - low)
    # One pass over all coordinates at once is several times faster than one for each axis.
    if not margin or max(positions.max() - high.min(), low.max() - positions.min()) < margin:
        return None
    strays = np.flatnonzero(((positions < low - margin) | (positions > high + margin)).any(axis=1))
    if not len(strays):
        return None
    where = ", ".join(f"{value:.3g}" for value in positions[strays[0]])
    return (
        f"have {len(strays):,} point{'s' * (len(strays) > 1)} far from all the others, the first "
        f"at ({where}) Mpc/h; drop rows that hold a stand-in for a missing value"
    )


def _not_a_survey(points: np.ndarray, choice: Choice, role: str) -> str | None:
    if "units" in choice.assumed and (doubt := _wrong_angles(points, choice)):
        return doubt
    low, high = points.min(axis=0), points.max(axis=0)
    sides = high - low
    has_observer = np.all((low < 0.05 * sides) & (high > -0.05 * sides)) and sides.all()
    if role != "randoms" or not has_observer:
        return None
    counts = _cell_counts((points - low) / sides)
    if len(counts) > 8 and _is_even(counts):  # a ball fills eight cells evenly too
        return (
            f"fill a box of {_size(sides)} that holds the observer, who is at (0, 0, 0); "
            'if it is a simulation\'s, add [periodic] if it wraps, or else line_of_sight = "z"'
        )
    return None


def _wrong_angles(points: np.ndarray, choice: Choice) -> str | None:
    x, y, z = points.T
    ra, dec = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    third = '"Mpc/h"' if choice.coordinates == "sky-distance" else '"redshift"'
    if np.abs(ra).max() <= 2 * np.pi and np.abs(dec).max() <= np.pi / 2:
        advice = f'; or set units = ["rad", "rad", {third}]' * (choice.coordinates != "cartesian")
        return f"have RA under 2 pi and DEC under pi / 2: angles are degrees, not radians{advice}"
    # RA in hours squeezes a footprint 15 times, and makes a whole circle end at 24.
    is_squeezed = np.ptp(dec) > 2 * np.ptp(ra) or np.ptp(ra) > 23.5
    if choice.coordinates != "cartesian" and ra.min() >= 0 and ra.max() <= 24 and is_squeezed:
        return (
            f"have RA only from {ra.min():.3g} to {ra.max():.3g}, as if it were in hours; "
            f'set units = ["hour", "deg", {third}], or with "deg" if it is in degrees'
        )
    return None


def _not_a_box(points: np.ndarray, box: np.ndarray, role: str) -> str | None:
    counts = _cell_counts(points / box % 1)
    # Galaxies cluster, and shifted randoms with them, so only empty parts tell against those.
    has_holes = np.mean(counts < 0.1 * counts.mean()) > 0.1
    is_uneven = has_holes or (role == "randoms" and not _is_even(counts))
    sides = np.ptp(points, axis=0)
    if np.any(sides < 0.9 * box) or (is_uneven and counts.mean() >= _FEWEST_IN_A_CELL):
        return (
            "do not fill periodic.box evenly, as its random counts assume: they span "
            f"{_size(sides)}. Check its sides, or remove [periodic] if they are a survey's"
        )
    return None


def _size(sides: np.ndarray) -> str:
    return " x ".join(f"{side:.0f}" for side in sides) + " Mpc/h"


def _cell_counts(fractions: np.ndarray) -> np.ndarray:
    """Count points of the unit cube in up to 6³ equal cells, fewer for fewer points."""
    n = int(np.clip(np.cbrt(len(fractions) / _FEWEST_IN_A_CELL), 2, 6))
    cells = np.minimum((fractions * n).astype(int), n - 1) @ [n * n, n, 1]
    return np.bincount(cells, minlength=n**3)


def _is_even(counts: np.ndarray) -> bool:
    """Tell whether counts scatter no more than Poisson's."""
    chi2, n = np.sum((counts - counts.mean()) ** 2) / counts.mean(), len(counts) - 1
    return bool(chi2 < n + _SIGMAS * np.sqrt(2 * n))


def _piled_up(points: np.ndarray) -> str | None:
    _, first, sizes = np.unique(points @ [1, np.e, np.pi], return_index=True, return_counts=True)
    if sizes.max() < max(0.02 * len(points), 20):
        return None
    where = ", ".join(f"{value:.3g}" for value in points[first[sizes.argmax()]])
    return (
        f"have {sizes.max() / len(points):.0%} of their points at ({where}) Mpc/h; "
        "were some rows never filled in?"
    )


def _odd_weights(weights: np.ndarray) -> str | None:
    first = weights[:FEWEST_POINTS]
    if np.all(first == np.round(first)) and np.all(np.diff(first) > 0):
        return 'have weights that count up, as an ID does; set `weight` to a column, or to "none"'
    share = weights.max() ** 2 / (weights @ weights)
    if share > max(0.2, 50 / len(weights)):
        return (
            f"have one weight of {weights.max():.3g}, which alone makes {share:.0%} of the shot "
            "noise; drop rows that hold a stand-in for a missing value"
        )
    return None
