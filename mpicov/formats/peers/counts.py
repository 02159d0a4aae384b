"""What pycorr's and lsstypes' files of pair counts have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.peers.multipole_counts import MU_EDGES, in_mu_bins
from mpicov.survey.pair_counts import PairCounts

_MOST_SPLITS = 1000
_ESTIMATORS = [
    {"DD", "DS", "SD", "SS", "RR"},
    {"DD", "DR", "RD", "RR"},
    {"DD", "SS", "RR"},
    {"DD", "RR"},
]


class Region(NamedTuple):
    """A jackknife region's pairs: its own, and half of those with just one point in it.

    `norm` is the total weight of such pairs at any separation, and `within` counts its own alone.
    """

    counts: np.ndarray
    norm: float | np.ndarray
    within: np.ndarray


@dataclass(frozen=True)
class RawCounts:
    """One kind of pair, before normalisation.

    Attributes
    ----------
    edges : two arrays
        The edges in s or r_p; then those in μ or π, or else the list of multipoles.
    total : (n_r, n) array
    norm : number or (n_r, n) array
        The total pair weight, over all regions.
    regions : dict
        Each jackknife region under its label, in order.
    sizes : two ints
        The number of points at each end of the pairs; 0 where the file does not say.
    weights : two floats
        Their Σ w, likewise.
    """

    edges: Sequence[np.ndarray]
    total: np.ndarray
    norm: float | np.ndarray
    regions: Mapping[Any, Region] = field(default_factory=dict)
    sizes: tuple[int, int] = (0, 0)
    weights: tuple[float, float] = (0, 0)


@dataclass(frozen=True)
class CountsFile:
    """The counts DD, DR and so on, as another code saved them.

    Attributes
    ----------
    axis
        What the second axis of the counts is.
    cuts : dict or None
        "theta_cut" (degrees) and "rp_cut" (Mpc/h), as far as pairs were cut; None if not recorded.
    auto : bool or None
        Whether both ends of a pair are of one tracer; None if not recorded.
    n_splits : int
        How many results, of the same galaxies but other randoms, were added up, DD and all.
    line_of_sight : str or None
        None if not recorded.
    pair_weight : float or None
        That of one catalogue's DD, where the counts are sums over several catalogues.
    """

    code: str
    raw: Mapping[str, RawCounts]
    axis: Literal["mu", "pi", "ell"]
    cuts: Mapping[str, float] | None = None
    auto: bool | None = None
    n_splits: int = 1
    line_of_sight: str | None = None
    pair_weight: float | None = None

    def __post_init__(self) -> None:
        if set(self.raw) not in _ESTIMATORS:
            raise InputError(
                f"it holds the counts {', '.join(self.raw) or 'of no estimator'}, "
                "which make neither the Landy-Szalay nor the natural estimator"
            )
        for name, counts in self.raw.items():
            if not _same_bins(counts, self.raw["RR"]):
                raise InputError(f"the {name} counts do not have the bins of RR")
        if n_copies := _copies_of_galaxies(self.raw["DD"]):
            raw = {name: _with_true_sizes(name, counts) for name, counts in self.raw.items()}
            object.__setattr__(self, "raw", raw)
            object.__setattr__(self, "n_splits", n_copies)

    def __add__(self, other: "CountsFile") -> "CountsFile":
        """Add the counts and the norms, as pycorr does."""
        if set(other.raw) != set(self.raw):
            raise InputError(
                f"it holds {', '.join(other.raw)}, and the first {', '.join(self.raw)}"
            )
        if other.axis != self.axis or not _same_bins(other.raw["RR"], self.raw["RR"]):
            raise InputError("its bins are not those of the first file")
        if None not in (self.cuts, other.cuts) and self.cuts != other.cuts:
            raise InputError("its pairs were not cut as those of the first file")
        ours, theirs = self.raw["DD"].total / self.n_splits, other.raw["DD"].total / other.n_splits
        split = np.allclose(ours, theirs, rtol=1e-6, atol=0)
        raw = {
            name: _added(counts, other.raw[name], [split and end != "D" for end in name])
            for name, counts in self.raw.items()
        }
        cuts = other.cuts if self.cuts is None else self.cuts
        n_splits = self.n_splits + other.n_splits if split else 1
        return replace(self, raw=raw, cuts=cuts, n_splits=n_splits)

    def normalised(self) -> PairCounts:
        """Return each count over its norm. Multipoles become bins of μ, and π becomes |π|."""
        r_edges, second = (np.array(edges, dtype=float) for edges in self.raw["RR"].edges)
        if not (r_edges[0] >= 0 and np.all(np.diff(r_edges) > 0) and r_edges[-1] < np.inf):
            raise InputError("the edges in s must be finite and rise from 0 or more")
        stacks = {name: _divided(name, counts, r_edges) for name, counts in self.raw.items()}
        mu_edges, pi_edges = np.array([0.0, 1.0]), None
        if self.axis == "ell":
            mu_edges, stacks = MU_EDGES, in_mu_bins(stacks, second.astype(int))
        elif second[0] < 0:
            # Taking out the self pairs in single precision can leave one bin at s = 0 negative.
            stacks = {name: np.where(s < 0, s[..., ::-1], s) for name, s in stacks.items()}
        if self.axis == "mu":
            mu_edges = _even_cosines(second)
        elif self.axis == "pi":
            pi_edges, stacks = _wrapped(second, stacks)
        totals = {name: stack[0] for name, stack in stacks.items()}
        split = len({len(stack) for stack in stacks.values()}) == 1 and len(stacks["RR"]) > 2
        regions = {name: stack[1:] for name, stack in stacks.items() if split}
        theta_cut, rp_cut = ((self.cuts or {}).get(key) for key in ("theta_cut", "rp_cut"))
        splits = self._splits()
        n_whole = int(np.argmax(splits > 1))
        return PairCounts(
            r_edges,
            mu_edges,
            totals,
            regions,
            pi_edges,
            theta_cut,
            rp_cut,
            sizes={name: counts.sizes for name, counts in self.raw.items() if all(counts.sizes)},
            n_splits=int(splits.max()) if splits.max() > 1 else None,
            whole_below=float(r_edges[n_whole]) if n_whole else None,
            pair_weight=self.pair_weight or float(np.max(self.raw["DD"].norm)) / self.n_splits,
        )

    def _splits(self) -> np.ndarray:
        """Return the number of parts within which each radial bin's RR or SS was counted.

        The norms tell it: S parts of weight R give RR the norm S R², and DR the norm S D R.
        """
        r, shape = "S" if "SS" in self.raw else "R", np.shape(self.raw["DD"].total)
        plain = np.full(shape[0], self.n_splits)
        if f"D{r}" not in self.raw:
            return plain
        names = "DD", f"D{r}", f"{r}D", r + r
        dd, dr, rd, rr = (np.broadcast_to(self.raw[n].norm, shape).max(axis=1) for n in names)
        with np.errstate(all="ignore"):
            splits = dr / min(dd.min(), dd.max() / self.n_splits) * rd / rr
            # Norms that were rescaled give no whole number.
            is_whole = (np.abs(splits / np.rint(splits) - 1) < 0.02) & (splits < _MOST_SPLITS)
        return np.rint(splits) if is_whole.all() else plain

    @property
    def has_analytic_rr(self) -> bool:
        """Whether the data's pairs are split into regions, and RR is just the bins' volume."""
        rr = self.raw["RR"]
        if rr.regions or len(self.raw["DD"].regions) < 2 or self.axis == "ell":
            return False
        volumes = np.outer(
            np.diff(rr.edges[0] ** (2 if self.axis == "pi" else 3)), np.diff(rr.edges[1])
        )
        density = rr.total / volumes
        return bool(np.mean(np.isclose(density, np.median(density), rtol=1e-5, atol=0)) > 0.5)

    def with_box_regions(self) -> "CountsFile":
        """Split a periodic box's analytic RR among the regions of DD, taken to be of equal volume.

        The natural estimator has no DR to take out a region's excess of galaxies, so its mean is
        used. With d the region's share of the galaxies, v of the volume, and p the chance that a
        pair stays inside one region, that is DR = RR (v + (1 + p) (d − v) / 2).
        """
        raw, rr = dict(self.raw), self.raw["RR"]
        labels, uniform = list(raw["DD"].regions), rr.total / rr.norm
        v = 1 / len(labels)
        raw["RR"] = replace(rr, regions=dict.fromkeys(labels, Region(v * rr.total, 0, rr.total)))
        for name in ("DD", "SS") if "DR" not in raw and "DS" not in raw else ():
            if name in raw and raw[name].regions:
                raw[name] = _without_excess(raw[name], uniform)
        return replace(self, raw=raw)


def region(counts: Sequence[np.ndarray], norms: Sequence[float | np.ndarray]) -> Region:
    """Return a region from its three parts: pairs within it, pairs from it, and pairs into it."""
    own, norm = (within + (out + back) / 2 for within, out, back in (counts, norms))
    return Region(np.asarray(own), norm, counts[0])


def lower_cuts(selection: Mapping[str, Sequence[float]], reach: float) -> dict[str, float]:
    """Turn pycorr's ranges of kept pairs, such as {"theta": (0.05, inf)}, into the job's keys."""
    cuts = {}
    for name, (low, high) in selection.items():
        if name not in ("theta", "rp") or high < (180 if name == "theta" else reach):
            raise InputError(
                f"it keeps only the pairs with {name} from {low:g} to {high:g}, "
                "but mpicov can only leave out the close ones"
            )
        if low > 0:
            cuts[f"{name}_cut"] = float(low)
    return cuts


def _copies(counts: RawCounts) -> float:
    """Return how many counts like the first were added: lsstypes keeps that one's size and Σ w."""
    weight = counts.weights[0] * counts.weights[1]
    return float(np.max(counts.norm) / weight) if weight else 0.0


def _copies_of_galaxies(dd: RawCounts) -> int:
    """Return how often DD holds the same galaxies, or 0 if it holds others too, or does not say."""
    n = round(copies := _copies(dd))
    return n if n and abs(copies / n - 1) * min(dd.sizes) < 5 else 0  # DD's norm lacks Σ w²


def _with_true_sizes(name: str, counts: RawCounts) -> RawCounts:
    n = max(round(_copies(counts)), 1)
    first, second = (
        size * (1 if end == "D" else n) for end, size in zip(name, counts.sizes, strict=True)
    )
    return replace(counts, sizes=(first, second), weights=(0, 0))


def _same_bins(counts: RawCounts, other: RawCounts) -> bool:
    return np.shape(counts.total) == np.shape(other.total) and all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, atol=1e-5)
        for a, b in zip(counts.edges, other.edges, strict=True)
    )


def _added(first: RawCounts, second: RawCounts, split: Sequence[bool]) -> RawCounts:
    """Regions of one label are added, and so are the sizes at each end that is `split`.

    Other sizes are kept only if they agree.
    """
    regions = {**first.regions, **second.regions} if first.regions and second.regions else {}
    for label in first.regions.keys() & second.regions.keys():
        a, b = first.regions[label], second.regions[label]
        regions[label] = Region(a.counts + b.counts, a.norm + b.norm, a.within + b.within)
    ends = zip(split, first.sizes, second.sizes, strict=True)
    size1, size2 = (n + m if added and n and m else n * (n == m) for added, n, m in ends)
    total, norm = first.total + second.total, first.norm + second.norm
    return RawCounts(first.edges, total, norm, regions, (size1, size2))


def _without_excess(counts: RawCounts, uniform: np.ndarray) -> RawCounts:
    """Take the term 2 (DR − v RR) of `with_box_regions` from each region. The total stays."""
    within = sum(own.within for own in counts.regions.values())
    p = np.sum(within, axis=1) / np.maximum(counts.total.sum(axis=1), 1e-300)
    mean_norm = sum(own.norm for own in counts.regions.values()) / len(counts.regions)
    regions = {
        label: own._replace(counts=own.counts - (1 + p[:, None]) * (own.norm - mean_norm) * uniform)
        for label, own in counts.regions.items()
    }
    return replace(counts, regions=regions)


def _even_cosines(mu_edges: np.ndarray) -> np.ndarray:
    even = np.linspace(-1 if mu_edges[0] < -0.5 else 0, 1, len(mu_edges))
    if not np.allclose(mu_edges, even, atol=1e-5):
        raise InputError("the mu bins must be evenly spaced over [-1, 1] or [0, 1]")
    return even


def _wrapped(
    pi_edges: np.ndarray, stacks: dict[str, np.ndarray]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Add the counts at π and −π."""
    if not np.all(np.diff(pi_edges) > 0):
        raise InputError("the edges in pi must rise")
    if pi_edges[0] >= 0:
        return pi_edges, stacks
    half, odd = divmod(len(pi_edges) - 1, 2)
    if odd or not np.allclose(pi_edges, -pi_edges[::-1], atol=1e-5):
        raise InputError("the bins at negative pi must mirror the others, with an edge at 0")
    added = {name: s[..., half:] + s[..., half - 1 :: -1] for name, s in stacks.items()}
    return np.append(0, pi_edges[half + 1 :]), added


def _divided(name: str, counts: RawCounts, r_edges: np.ndarray) -> np.ndarray:
    """Return the normalised total, followed by each region's part of it."""
    stack = np.array([counts.total, *(own.counts for own in counts.regions.values())], dtype=float)
    if stack.shape[1] != len(r_edges) - 1:
        raise InputError(f"the {name} counts do not have the bins of RR")
    with np.errstate(all="ignore"):
        stack = np.where(stack == 0, 0.0, stack / counts.norm)
    for _, a, c in np.argwhere(~np.isfinite(stack))[:1]:
        raise InputError(f"{name} is not finite in the bin from s = {r_edges[a]:g}, mu bin {c}")
    return stack
