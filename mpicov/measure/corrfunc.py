"""The engine that counts with Corrfunc, and keeps its callers clear of Corrfunc's traps."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpicov.errors import InputError
from mpicov.measure.bins import Bins
from mpicov.survey.catalogue import Catalogue

if TYPE_CHECKING:
    from mpicov.measure.leaves import Leaves

# For a first edge of 0, which Corrfunc refuses on the sky and fills with self pairs in a box.
_CLOSEST = 1e-8
# Corrfunc drops pairs on one line of sight, or keeps them, as rounding falls. So it stops just
# short of them, between this μ and 1, or at this r_p in Mpc/h.
_MU_MAX, _RP_MIN = 1 - 1e-10, 1e-3
_MU_ROUNDING = 5e-15
# Corrfunc's points must stay below a box's side, and its bins below half of it.
_JUST_INSIDE = 1 - 1e-12
# Corrfunc's histograms live on the stack.
_MAX_CELLS = 40_000
_MAX_PI_BINS = 2000


def require_corrfunc() -> None:
    """Raise an InputError that says what to install, if Corrfunc cannot be imported."""
    try:
        import Corrfunc._countpairs
        import Corrfunc._countpairs_mocks  # noqa: F401
    except ImportError as error:
        raise InputError(
            f'measurement.engine = "corrfunc", but Corrfunc cannot be imported ({error}). Remove '
            "the key, or install GSL (libgsl-dev, gsl-devel, or your cluster's gsl module), then: "
            "pip install Corrfunc"
        ) from None


class Corrfunc:
    """Counts runs of leaves against trees, in fixed bins and geometry."""

    def __init__(self, bins: Bins, box: np.ndarray | None) -> None:
        require_corrfunc()
        if bins.pi_edges is not None:
            _pi_step(bins.pi_edges)
        self.bins, self.box, self.shape = bins, box, bins.shape

    def histogram(self, anchors: "Leaves", partners: "Leaves", runs: np.ndarray) -> np.ndarray:
        """Count runs of anchors, as `tasks.Engine` describes."""
        from mpicov.measure.sides import leaves_near

        sums = np.zeros(self.bins.shape)
        for first, last, group in runs:
            own = anchors.points[first:last]
            near = leaves_near(partners, group, own, self.bins.reach, self.box)
            if anchors is partners:
                near = near[near >= last]
                if partners.starts[group] <= first < partners.starts[group + 1]:
                    sums += pair_histogram(_catalogue(own), None, self.bins, self.box) / 2
            others = _catalogue(partners.points[near])
            sums += pair_histogram(_catalogue(own), others, self.bins, self.box)
        return sums


def _catalogue(leaves: np.ndarray) -> Catalogue:
    rows = leaves.transpose(0, 2, 1)[leaves[:, 3] != 0]
    return Catalogue(rows[:, :3], rows[:, 3])


def pair_histogram(
    first: Catalogue, second: Catalogue | None, bins: Bins, box: np.ndarray | None = None
) -> np.ndarray:
    """Return Σ w_i w_j over i in `first` and j in `second`, in the shape of the bins.

    Without `second`, the sum is over the ordered pairs of `first`. The line of sight is to the
    midpoint, or the z axis in a periodic `box`. Pairs at zero separation fall in no bin.
    """
    if len(first) == 0 or (second is not None and len(second) == 0):
        return np.zeros(bins.shape)
    first = _native(first, box)
    second = None if second is None else _native(second, box)
    pairs = _close_on_the_sky(first, second or first, bins, box)
    if bins.pi_edges is None:
        mu_max, missed = _short_of_one(pairs)
        counts = _r_and_mu(first, second, bins, box, mu_max)
    else:
        counts, missed = _rp_and_pi(first, second, bins, box), pairs.rp < _RP_MIN
    counts += pairs.histogram(bins, missed)
    if not bins.has_cut:
        return counts[None]
    # Corrfunc has no cuts, so the pairs are taken away. Rounding must not leave a cell half empty.
    is_cut = (pairs.rp < (bins.rp_cut or 0)) | (pairs.chord < _chord(bins.theta_cut or 0))
    cut = pairs.histogram(bins, is_cut)
    return np.array([np.where(counts - cut > 1e-11 * counts, counts - cut, 0), cut])


def _short_of_one(pairs: "_Pairs") -> tuple[float, np.ndarray]:
    """Return a μ that no pair is within rounding of, and which pairs lie above it.

    It is as near to 1 as can be, since Corrfunc scales every edge of μ by it.
    """
    depths = pairs.rp**2 / (pairs.r * (pairs.r + pairs.pi) + 1e-300)  # 1 − μ
    steps = np.union1d(depths[depths < 1 - _MU_MAX], [0, 1 - _MU_MAX])
    depth = steps[np.minimum(np.diff(steps), 2 * _MU_ROUNDING).argmax()] + _MU_ROUNDING
    return 1 - depth, depths < depth


def _r_and_mu(
    first: Catalogue, second: Catalogue | None, bins: Bins, box: np.ndarray | None, mu_max: float
) -> np.ndarray:
    from Corrfunc.mocks import DDsmu_mocks
    from Corrfunc.theory import DDsmu

    count = partial(DDsmu_mocks if box is None else DDsmu, mu_max=mu_max, nmu_bins=bins.n_mu)
    farthest = np.inf if box is None else _JUST_INSIDE * box.min() / 2
    return _count(count, first, second, np.clip(bins.r_edges, _CLOSEST, farthest), bins.n_mu, box)


def _rp_and_pi(
    first: Catalogue, second: Catalogue | None, bins: Bins, box: np.ndarray | None
) -> np.ndarray:
    """Corrfunc's bins of π are one unit deep, so the unit is made a step that all edges share."""
    from Corrfunc.mocks import DDrppi_mocks
    from Corrfunc.theory import DDrppi

    assert bins.pi_edges is not None
    step = _pi_step(bins.pi_edges)
    pi_edges = np.rint(bins.pi_edges / step).astype(int)
    farthest = np.inf if box is None else _JUST_INSIDE * box[:2].min() / 2
    counts = _count(
        partial(DDrppi_mocks if box is None else DDrppi, pimax=float(pi_edges[-1])),
        Catalogue(first.positions / step, first.weights),
        second and Catalogue(second.positions / step, second.weights),
        np.clip(bins.r_edges, _RP_MIN, farthest) / step,
        pi_edges[-1],
        None if box is None else box / step * (1 + 1e-15),  # π may reach half of the side
    )
    return np.add.reduceat(counts, pi_edges[:-1], axis=1)


def _pi_step(pi_edges: np.ndarray) -> float:
    """Return the largest length of which every edge is a multiple."""
    for n in range(1, _MAX_PI_BINS + 1):
        multiples = n * pi_edges / pi_edges[-1]
        if np.abs(multiples - np.rint(multiples)).max() < 1e-12 * n:
            return float(pi_edges[-1] / n)
    raise InputError(
        'two_point.pi_edges: with measurement.engine = "corrfunc", they must be multiples of one '
        "step; remove that key to count in any bins"
    )


def _count(
    count: Callable,
    first: Catalogue,
    second: Catalogue | None,
    edges: np.ndarray,
    n_columns: int,
    box: np.ndarray | None,
) -> np.ndarray:
    """Call one of Corrfunc's counters, for as many radial bins at a time as it can hold."""
    options = {"autocorr": second is None, "nthreads": 1, "weight_type": "pair_product"}
    if box is None:  # with comoving distances the cosmology is not used
        options |= {"cosmology": 1, "is_comoving_dist": True}
    else:
        options |= {"periodic": True, "boxsize": tuple(box)}

    def piece(edges: np.ndarray) -> np.ndarray:
        columns = _columns(first, "1", box) | (_columns(second, "2", box) if second else {})
        cells = count(binfile=edges, **options, **columns)
        return (cells["npairs"] * cells["weightavg"]).reshape(-1, n_columns)

    step = max(1, _MAX_CELLS // n_columns)
    pieces = (edges[start : start + step + 1] for start in range(0, len(edges) - 1, step))
    return np.concatenate([_despite_signals(partial(piece, edges)) for edges in pieces])


def _despite_signals(count: Callable[[], np.ndarray]) -> np.ndarray:
    """Deliver signals after the count: Corrfunc would catch them, and raise a bare RuntimeError."""
    with _signals_held():
        try:
            return count()
        except RuntimeError:
            counts = count()
    # It worked the second time, so another thread had taken a signal to Corrfunc's handler.
    signal.raise_signal(signal.SIGTERM)
    return counts


@contextmanager
def _signals_held() -> Iterator[None]:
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


class _Pairs(NamedTuple):
    """A list of pairs. `chord` is the distance between their directions, 2 sin(θ / 2)."""

    r: np.ndarray
    rp: np.ndarray
    pi: np.ndarray
    chord: np.ndarray
    weights: np.ndarray

    def histogram(self, bins: Bins, which: np.ndarray) -> np.ndarray:
        if bins.pi_edges is None:
            x, y = self.r, np.minimum(self.pi / np.maximum(self.r, 1e-300), 1)
            columns = np.linspace(0, 1, bins.n_mu + 1)
        else:
            x, y, columns = self.rp, self.pi, bins.pi_edges
            which = which & (y < columns[-1])
        weights = self.weights * (which & (self.r > 0) & (x < bins.r_edges[-1]))
        return np.histogram2d(x, y, [bins.r_edges, columns], weights=weights)[0]


def _chord(degrees: float) -> float:
    return float(2 * np.sin(np.radians(degrees) / 2))


def _close_on_the_sky(
    first: Catalogue, second: Catalogue, bins: Bins, box: np.ndarray | None
) -> _Pairs:
    """Return at least the pairs that share a line of sight, and those that a cut removes."""
    sine = np.sqrt(2.1 * (1 - _MU_MAX))
    rp = 1.001 * max(bins.rp_cut or 0, 0 if bins.pi_edges is None else _RP_MIN)
    a, b = first.positions, second.positions
    if box is None:
        lines = [_directions(a), _directions(b)]
        nearest = min(np.linalg.norm(points, axis=1).min() for points in (a, b)) + 1e-300
        # sin θ ≤ r_p / the smaller distance, so the directions are nearly equal or opposite.
        reach = max(sine, 1.5 * rp / nearest, 1.001 * _chord(bins.theta_cut or 0))
        i, j = _within(lines[0], lines[1], reach if reach < 1.4 else 2.1)
        if reach < 1.4 and 2 * nearest < bins.reach:
            i, j = np.hstack([(i, j), _within(lines[0], -lines[1], reach)])
        d, sight, apart = b[j] - a[i], _directions(a[i] + b[j]), lines[0][i] - lines[1][j]
    else:
        i, j = _within(a[:, :2], b[:, :2], max(sine * bins.reach, rp), box[:2])
        d, sight = b[j] - a[i] - box * np.round((b[j] - a[i]) / box), np.array([0, 0, 1.0])
        apart = np.zeros_like(d)
    r, across, chord = np.linalg.norm([d, np.cross(d, sight), apart], axis=2)
    along = np.abs(np.sum(d * sight, axis=1))
    return _Pairs(r, across, along, chord, first.weights[i] * second.weights[j])


def _directions(points: np.ndarray) -> np.ndarray:
    return points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-300)


def _within(
    a: np.ndarray, b: np.ndarray, reach: float, sides: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return i and j of the pairs of rows that are within reach."""
    from scipy.spatial import cKDTree

    one, other = (cKDTree(rows, boxsize=sides, balanced_tree=False) for rows in (a, b))
    pairs = one.sparse_distance_matrix(other, reach, output_type="ndarray")
    return pairs["i"], pairs["j"]
