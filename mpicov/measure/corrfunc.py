"""The one adapter to Corrfunc, which keeps its callers clear of Corrfunc's traps."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mpicov.errors import InputError
from mpicov.survey.catalogue import Catalogue

# For a first edge of 0, which Corrfunc refuses on the sky and fills with self pairs in a box.
_CLOSEST = 1e-8
# Corrfunc drops pairs at μ = 1, or keeps them, as rounding falls. So it stops just short of them.
_MU_MAX = 1 - 1e-10
# Corrfunc's points must stay below a box's side, and its bins below half of it.
_JUST_INSIDE = 1 - 1e-12
# Corrfunc's histograms live on the stack.
_MAX_CELLS = 40_000


def require_corrfunc() -> None:
    """Raise an InputError that says what to install, if Corrfunc cannot be imported."""
    try:
        import Corrfunc._countpairs
        import Corrfunc._countpairs_mocks  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"measuring `data` needs Corrfunc, which cannot be imported ({error}). Install GSL "
            "(libgsl-dev, gsl-devel, or your cluster's gsl module), then: pip install Corrfunc"
        ) from None


def pair_histogram(
    first: Catalogue,
    second: Catalogue | None,
    r_edges: np.ndarray,
    n_mu: int,
    *,
    box: np.ndarray | None = None,
) -> np.ndarray:
    """Return Σ w_i w_j over i in `first` and j in `second`, in (n_r, n_mu) bins of r and |μ|.

    Without `second`, the sum is over the ordered pairs of `first`. The line of sight is to the
    midpoint, or the z axis in a periodic `box`. Pairs at zero separation fall in no bin.
    """
    if len(first) == 0 or (second is not None and len(second) == 0):
        return np.zeros((len(r_edges) - 1, n_mu))
    farthest = np.inf if box is None else _JUST_INSIDE * box.min() / 2
    r_edges = np.clip(np.asarray(r_edges, dtype=float), _CLOSEST, farthest)
    first = _native(first, box)
    second = None if second is None else _native(second, box)
    step = max(1, _MAX_CELLS // n_mu)
    pieces = (r_edges[start : start + step + 1] for start in range(0, len(r_edges) - 1, step))
    with _signals_held():
        counts = np.concatenate([_count(first, second, edges, n_mu, box) for edges in pieces])
    counts[:, -1] += _along_sight_lines(first, second or first, r_edges, box)
    return counts


@contextmanager
def _signals_held() -> Iterator[None]:
    """Deliver signals after the count: Corrfunc would catch them, and raise a bare RuntimeError."""
    before = signal.pthread_sigmask(
        signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]
    )
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _native(catalogue: Catalogue, box: np.ndarray | None) -> Catalogue:
    """Return native float64 arrays, and positions inside the box."""
    positions = np.asarray(catalogue.positions, dtype=float)
    if box is not None:
        positions = positions % box % box  # a tiny negative number first rounds up to the side
    return Catalogue(positions, np.asarray(catalogue.weights, dtype=float))


def _count(
    first: Catalogue,
    second: Catalogue | None,
    r_edges: np.ndarray,
    n_mu: int,
    box: np.ndarray | None,
) -> np.ndarray:
    from Corrfunc.mocks import DDsmu_mocks
    from Corrfunc.theory import DDsmu

    arguments = _columns(first, "1", box) | (_columns(second, "2", box) if second else {})
    common = {"autocorr": second is None, "nthreads": 1, "weight_type": "pair_product"}
    bins = {"binfile": r_edges, "mu_max": _MU_MAX, "nmu_bins": n_mu}
    if box is None:  # with comoving distances the cosmology is not used
        cells = DDsmu_mocks(cosmology=1, is_comoving_dist=True, **common, **bins, **arguments)
    else:
        cells = DDsmu(periodic=True, boxsize=tuple(box), **common, **bins, **arguments)
    return (cells["npairs"] * cells["weightavg"]).reshape(-1, n_mu)


def _columns(catalogue: Catalogue, suffix: str, box: np.ndarray | None) -> dict[str, np.ndarray]:
    """Return Corrfunc's arguments for one catalogue, as new arrays that it may change."""
    # Two weightless points give the catalogue an extent along every axis. One of them is also
    # far enough away that Corrfunc does not mistake the distances for redshifts.
    low, high = catalogue.positions.min(axis=0) - 20, catalogue.positions.max(axis=0) + 20
    corners = [low, high] if box is None else [np.zeros(3), _JUST_INSIDE * box]
    x, y, z = np.vstack([catalogue.positions, *corners]).T.copy()
    columns = {"X": x, "Y": y, "Z": z}
    if box is None:
        ra = np.degrees(np.arctan2(y, x)) % 360  # Corrfunc would add 180 to a negative RA
        dec = np.degrees(np.arctan2(z, np.hypot(x, y)))
        columns = {"RA": ra, "DEC": dec, "CZ": np.sqrt(x * x + y * y + z * z)}
    columns["weights"] = np.append(catalogue.weights, [0.0, 0.0])
    return {name + suffix: column for name, column in columns.items()}


def _along_sight_lines(
    first: Catalogue, second: Catalogue, r_edges: np.ndarray, box: np.ndarray | None
) -> np.ndarray:
    """Return the radial histogram of the pairs with μ ≥ _MU_MAX, which share a line of sight."""
    from scipy.spatial import cKDTree

    angle = np.sqrt(2 * (1 - _MU_MAX))
    if box is None:
        lengths = (np.linalg.norm(c.positions, axis=1, keepdims=True) for c in (first, second))
        lines = [c.positions / (d + 1e-300) for c, d in zip((first, second), lengths, strict=True)]
        reach, sides = angle, None
    else:
        lines, reach, sides = (
            [c.positions[:, :2] for c in (first, second)],
            angle * r_edges[-1],
            box[:2],
        )
    one, other = (cKDTree(line, boxsize=sides, balanced_tree=False) for line in lines)
    pairs = one.sparse_distance_matrix(other, reach, output_type="ndarray")
    a, b = first.positions[pairs["i"]], second.positions[pairs["j"]]
    d, sight = (b - a, a + b) if box is None else ((b - a + box / 2) % box - box / 2, [0, 0, 1])
    r = np.linalg.norm(d, axis=1)
    missed = np.abs(np.sum(d * sight, axis=1)) >= _MU_MAX * r * np.linalg.norm(sight, axis=-1)
    weights = first.weights[pairs["i"]] * second.weights[pairs["j"]] * missed
    return np.histogram(r, r_edges, weights=weights * (r < r_edges[-1]))[0]
