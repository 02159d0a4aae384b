"""Each row as a mean of other rows: the same one, or those that tile it.

A row is a box in the cosine, r and s, with a label: its statistic, tracers and multipole.
"""

from collections import defaultdict

import numpy as np
from numpy.polynomial import Legendre
from scipy import sparse

from mpicov.errors import InputError
from mpicov.estimators.binning import with_poles
from mpicov.survey.pair_counts import EDGE_TOLERANCE

_LABELS = ("statistic", "first", "second", "ell", "ell2", "L")
_COSINE, _R, _S = range(3)


def pairs_in(rows: np.ndarray) -> list[tuple[int, int]]:
    """Return the tracer pairs of some rows, in row order."""
    starts = np.unique(rows["first"] * 2**16 + rows["second"], return_index=True)[1]
    return rows[["first", "second"]][np.sort(starts)].tolist()


def is_projected(rows: np.ndarray) -> np.ndarray:
    """Mark the rows that are in r_p and π."""
    return (rows["statistic"] == 2) & np.isfinite(rows["s_low"])


def mean_weights(
    held: np.ndarray, wanted: np.ndarray, empty: np.ndarray, *, joined: bool, cut: bool
) -> sparse.csr_array:
    """Return the (wanted, held) weights with which the held rows average to the wanted ones.

    Bins of s or π are joined by volume, as the compression and w_p need. With `joined`, so are
    those of r and μ, and bins of μ give multipoles. With `cut`, a whole shell may be `empty`.
    """
    if held.tobytes() == wanted.tobytes() and not empty.any():
        return sparse.csr_array(sparse.identity(len(held)))
    labels, boxes, sources = _with_mirrors(held)
    negative = (labels[:, :1] == 2) & (boxes[..., 1] <= 0)  # ξ is even in μ and π
    boxes = np.where(negative[..., None], -boxes[..., ::-1], boxes)
    groups = defaultdict(list)
    for index, label in enumerate(labels.tolist()):
        groups[tuple(label)].append(index)
    places = {label: np.array(indices) for label, indices in groups.items()}
    parts = []
    for row, label, box in zip(wanted, *_split(wanted), strict=True):
        own, projected = tuple(label), label[0] == 2 and label[3] >= 0 and joined
        ell = label[3] if projected and own not in places else None
        alike = places.get(own if ell is None else (*own[:3], -1, -1, -1), np.empty(0, int))
        inside, cells = _inside(boxes[alike], box, joined=joined)
        alike = alike[inside]
        shares = np.prod(np.diff(cells) / np.diff(box), axis=(1, 2))
        if not np.isclose(shares.sum(), 1 + negative[alike].any(), rtol=1e-4):
            raise InputError(f"it has no row for {describe_row(row)}: {_lack(held, row)}")
        weights = _weights(cells, row, ell, ~empty[sources[alike]] | (label[0] == 3), cut=cut)
        parts.append((weights[weights != 0], sources[alike][weights != 0]))
    starts = np.cumsum([0, *(len(weights) for weights, _ in parts)])
    weights, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((weights, columns, starts), shape=(len(wanted), len(held)))


def describe_row(row: np.void) -> str:
    """Name a row in a message."""
    return describe_rows(np.array([row]))


def describe_rows(rows: np.ndarray) -> str:
    """Sum up some rows in a message."""
    return " and ".join(
        _statistic(rows[rows["statistic"] == n]) for n in np.unique(rows["statistic"])
    )


def _statistic(rows: np.ndarray) -> str:
    def bins(name: str, axis: str) -> str:
        low, high = rows[f"{axis}_low"], rows[f"{axis}_high"]
        n = len(np.unique(low + high))
        return f"{name} = {low.min():g} to {high.max():g}" + f" in {n} bins" * (n > 1)

    order, ells = rows["statistic"][0], dict.fromkeys(rows["ell"].tolist())
    if is_projected(rows).any():
        return f"the 2PCF at {bins('rp', 'r')}, {bins('pi', 's')}"
    angle = (
        bins("mu" if order == 2 else "chi", "cos")
        if -1 in ells
        else f"ell = {' '.join(map(str, ells))}"
    )
    if order == 3 and "L" in (rows.dtype.names or ()):
        poles = dict.fromkeys(rows[["ell", "ell2", "L"]].tolist())
        angle = f"pole {' '.join(map(str, list(poles)[:8]))}" + " ..." * (len(poles) > 8)
    return f"the {order}PCF at {angle}, {bins('r', 'r')}" + (
        f", {bins('s', 's')}" if order == 3 else ""
    )


def _lack(held: np.ndarray, row: np.void) -> str:
    three = held[held["statistic"] == 3]
    if row["r_low"] == row["s_low"] and len(three) and np.all(three["r_low"] != three["s_low"]):
        return "it has no triangles with both sides in one bin; cut the result to rows with a < b"
    return f"it holds {describe_rows(held)}"


def _split(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (n, 6) labels and the (n, 3, 2) boxes. An axis that is not used spans 0 to 1."""
    rows = with_poles(rows)
    limits = [[rows[f"{axis}_{end}"] for end in ("low", "high")] for axis in ("cos", "r", "s")]
    boxes, labels = np.transpose(limits, (2, 0, 1)), np.column_stack([rows[n] for n in _LABELS])
    labels[is_projected(rows), 3] = -2
    return labels, np.where(np.isnan(boxes), [0.0, 1.0], boxes)


def _with_mirrors(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return labels, boxes and their rows' indices. A triangle also stands for its mirror image."""
    (labels, boxes), three = _split(rows), np.flatnonzero(rows["statistic"] == 3)
    sources = np.append(np.arange(len(rows)), three)
    if not len(three):
        return labels, boxes, sources
    labels = np.vstack([labels, labels[three][:, [0, 1, 2, 4, 3, 5]]])
    boxes = np.vstack([boxes, boxes[three][:, [_COSINE, _S, _R]]])
    first = np.unique(np.hstack([labels, boxes.reshape(-1, 6)]), axis=0, return_index=True)[1]
    return labels[first], boxes[first], sources[first]


def _inside(cells: np.ndarray, box: np.ndarray, *, joined: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of the cells in a box, and those cells, with their outer edges on its."""
    slack = EDGE_TOLERANCE * np.diff(cells)
    on_edge = np.abs(cells - box) <= slack
    within = on_edge | ((cells > box[:, :1]) & (cells < box[:, 1:]))
    if not joined:
        within[:, :_S] = on_edge[:, :_S]
    inside = np.flatnonzero(within.all(axis=(1, 2)))
    return inside, np.where(on_edge[inside], box, cells[inside])


def _weights(
    cells: np.ndarray, row: np.void, ell: int | None, filled: np.ndarray, *, cut: bool
) -> np.ndarray:
    """Return the cells' shares of the volume, times their means of (2ℓ+1) L_ℓ if `ell` is given."""
    powers = (
        (1, 3, 3) if row["statistic"] == 3 else (1, 3, 1) if np.isnan(row["s_low"]) else (1, 2, 1)
    )
    volumes = np.prod(np.diff(cells ** np.array(powers)[:, None]), axis=(1, 2))
    if not filled.all():
        shells = np.unique(cells[:, _R, 0], return_inverse=True)[1]
        whole, left = (np.bincount(shells, own)[shells] for own in (volumes, volumes * filled))
        # Without a cut, an empty shell stays, and makes its row NaN.
        volumes = np.divide(volumes * filled * whole, left, out=volumes * (not cut), where=left > 0)
    weights = volumes / (volumes.sum() or 1)
    if not ell:
        return weights
    if np.all(np.diff(cells[:, _COSINE]) == 1):
        raise InputError("it has no bins in mu, so it gives the monopole alone")
    # Integrals over each bin: L_ℓ at the bins' centres would leak the monopole into ℓ > 0.
    means = np.diff(Legendre.basis(ell).integ()(cells[:, _COSINE])) / np.diff(cells[:, _COSINE])
    return weights * (2 * ell + 1) * means[:, 0]
