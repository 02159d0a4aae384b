"""What the rows of a data vector are, and the one comparison of two such descriptions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from string import ascii_lowercase
from typing import Any

import numpy as np
from scipy import sparse

from mpicov.errors import InputError
from mpicov.estimators.binning import ROW
from mpicov.estimators.statistics import Statistics
from mpicov.results.conversion import describe_rows, is_projected, mean_weights, pairs_in
from mpicov.results.result import Result

CUTS = ("theta_cut", "rp_cut")
PERIODIC = "periodic"  # the line of sight of a box, which may stand for any survey's


@dataclass(frozen=True, eq=False)
class Description:
    """A data vector, as far as its file tells. What is None or empty agrees with anything.

    Attributes
    ----------
    rows : `ROW` or `POLE_ROW` records
    tracers
        The names that the rows' `first` and `second` stand for.
    cuts
        Those of `CUTS` that were made on the pairs.
    line_of_sight
        "x", "y" or "z"; `PERIODIC`; or one that turns with the pair, such as "midpoint".
    wp
        Rows in π hold wp × Σ Δπ ξ over their range of |π|, or with 0 the mean of ξ. Ours have 2.
    tabulated
        The rows are cells of a table, which may be joined, and projected on multipoles.
    shared_randoms
        These are mocks that were all measured with the same randoms.
    statistics
        The estimators whose rows these are, before any cut.
    """

    rows: np.ndarray = field(default_factory=lambda: np.empty(0, ROW))
    tracers: tuple[str, ...] = ()
    cuts: Mapping[str, float] | None = None
    line_of_sight: str | None = None
    wp: int | None = None
    tabulated: bool = False
    shared_randoms: bool = False
    statistics: Statistics | None = None
    _maps: dict[Any, sparse.csr_array] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of_job(
        cls, statistics: Statistics, tracers: Sequence[str], job: Mapping[str, Any]
    ) -> "Description":
        """Describe all the rows of some statistics, given the keys of their job."""
        while "regions" in job:  # a combined result's
            job = job["regions"][0]
        sight = PERIODIC if job.get("periodic") else job.get("line_of_sight") or "midpoint"
        two, rows = statistics.two_point, statistics.rows()
        wp = 2 if two and two.wp else 0
        return cls(rows, tuple(tracers), cuts_of(two), sight, wp, statistics=statistics)

    @classmethod
    def of(cls, result: Result) -> "Description":
        return replace(cls.of_job(result.statistics, result.tracers, result.job), rows=result.rows)

    @classmethod
    def stored(cls, rows: np.ndarray, settings: Mapping[str, Any], *, own: bool) -> "Description":
        """Read what `settings` wrote. In a file that is mpicov's `own`, no word means no cut."""
        names = np.ravel(settings.get("tracers", [])).astype(str).tolist()
        cuts = {key: float(settings[key]) for key in CUTS if key in settings}
        own = own or "line_of_sight" in settings
        sight = settings.get("line_of_sight", settings.get("los"))  # the latter is DESI's word
        return cls(
            rows,
            tuple(names[0].split("/") if len(names) == 1 else names),
            cuts if own or cuts else None,
            None if sight is None else str(np.asarray(sight).astype(str)),
            wp=2 if "wp" in settings else 0 if "line_of_sight" in settings else None,
            shared_randoms="shared_randoms" in settings,
        )

    def settings(self) -> dict[str, Any]:
        """Return what the rows do not show, as numbers and words that any file can hold."""
        has_pairs = bool(np.any(self.rows["statistic"] == 2))
        settings = {
            "tracers": "/".join(self.tracers),
            "line_of_sight": self.line_of_sight,
            "wp": has_pairs and bool(self.wp),
            "shared_randoms": self.shared_randoms,
            **((self.cuts or {}) if has_pairs else {}),
        }
        return {key: value for key, value in settings.items() if value}

    def require_same_pairs(self, held: "Description") -> None:
        """Refuse pairs that were cut otherwise, or seen along another line of sight."""
        two = self.rows[self.rows["statistic"] == 2]
        if len(two) and self.cuts is not None and held.cuts is not None:
            ours, theirs = ([own.get(key, 0) for key in CUTS] for own in (self.cuts, held.cuts))
            if not np.allclose(ours, theirs, rtol=1e-5, atol=0):
                raise InputError(
                    f"its pairs have {describe_cuts(held.cuts)}, "
                    f"but the covariance's have {describe_cuts(self.cuts)}"
                )
        # The midpoint and either end of a pair differ only at second order in its angle.
        sights = {self.line_of_sight, held.line_of_sight}
        differ = len(sights) > 1 and sights & {"x", "y", "z"} and not sights & {None, PERIODIC}
        isotropic = np.all((two["ell"] <= 0) & (two["cos_high"] - two["cos_low"] == 1))
        has_poles = self.rows.dtype != ROW and np.any(self.rows["L"] > 0)
        if differ and (has_poles or not isotropic):
            raise InputError(
                f'its line of sight is "{held.line_of_sight}", but the covariance\'s is '
                f'"{self.line_of_sight}"; a job fixes one with `line_of_sight`'
            )

    def conversion(self, held: "Description", empty: np.ndarray | None = None) -> sparse.csr_array:
        """Return the matrix that takes the `held` rows to these, or refuse and name both sides.

        `empty` marks the held rows that have no pairs. The others of their shell make up for them.
        """
        self.require_same_pairs(held)
        rows = self._with_tracers_of(held)
        empty = np.zeros(len(held.rows), dtype=bool) if empty is None else empty
        cut = bool(self.cuts or held.cuts)
        key = hash(held.rows.tobytes()), rows.tobytes(), empty.tobytes(), held.tabulated, cut
        if key not in self._maps:  # a thousand files may have the same rows
            self._maps[key] = mean_weights(held.rows, rows, empty, joined=held.tabulated, cut=cut)
        theirs = held.wp
        if theirs is None:  # only w_p has a single bin of π
            starts = held.rows["s_low"][is_projected(held.rows)]
            theirs = self.wp if len(np.unique(starts)) == 1 else 0
        ours = theirs if self.wp is None else self.wp
        return _integrals(self.rows, ours, 1) @ self._maps[key] @ _integrals(held.rows, theirs, -1)

    def vectors(self, values: np.ndarray, held: "Description") -> np.ndarray:
        """Return (n, N) vectors in these rows, from their values in the `held` ones."""
        empty = np.isnan(values) if held.tabulated else self._emptied(values)[None]
        found = np.empty((len(values), len(self.rows)))
        for mask in {mask.tobytes(): mask for mask in empty}.values():
            alike = np.broadcast_to(np.all(empty == mask, axis=1), len(values))
            found[alike] = values[alike] @ self.conversion(held, mask).T
        return found

    def matrix(self, covariance: np.ndarray, held: "Description") -> np.ndarray:
        """Return a covariance in these rows, from that of the `held` ones."""
        conversion = self.conversion(held, self._emptied(covariance))
        return np.asarray(conversion @ (conversion @ covariance.T).T)

    def require_same(self, held: "Description") -> None:
        """Refuse anything but these very rows, in this order."""
        conversion, size = self.conversion(held), len(self.rows)
        if len(held.rows) != size or conversion.nnz != size or self.wp != held.wp:
            ours, theirs = (
                describe_rows(own.rows) + " as w_p" * bool(own.wp) for own in (self, held)
            )
            raise InputError(f"it holds {theirs}, but the covariance {ours}")
        if not conversion.diagonal().all():
            raise InputError("it has its multipoles or tracers in another order")

    def _emptied(self, values: np.ndarray) -> np.ndarray:
        """In an estimator's vector, a row that a cut has emptied is 0."""
        return np.asarray(~values.any(axis=0) & bool(self.cuts))

    def _with_tracers_of(self, held: "Description") -> np.ndarray:
        """Return the rows with the held tracers' numbers: by name, or else if that is certain."""
        ours, theirs = pairs_in(self.rows), pairs_in(held.rows)
        sizes = [len(own.tracers) or 1 + own.rows["second"].max() for own in (self, held)]
        pairs: list[Any] = []
        if set(map(str.lower, self.tracers)) & set(map(str.lower, held.tracers)):
            known = {name.lower(): n for n, name in enumerate(held.tracers)}
            known |= {name: n for n, name in enumerate(held.tracers)}
            places = [known.get(name, known.get(name.lower(), -1)) for name in self.tracers]
            pairs = [tuple(sorted(places[n] for n in pair)) for pair in ours]
        elif sizes[0] == sizes[1] > 1 or (not self.tracers and set(ours) <= set(theirs)):
            pairs = ours
        elif len(ours) == len(theirs) == 1 and (
            not held.tracers or len(set(ours[0])) == len(set(theirs[0]))
        ):
            pairs = theirs
        if not (pairs and set(pairs) <= set(theirs)):
            raise InputError(
                f"it holds {_pair_names(theirs, held.tracers)}, "
                f"but the covariance is of {_pair_names(ours, self.tracers)}"
            )
        rows = self.rows.copy()
        for (first, second), pair in zip(ours, pairs, strict=True):
            own = (self.rows["first"] == first) & (self.rows["second"] == second)
            rows["first"][own], rows["second"][own] = pair
        return rows


def unsummed(statistics: Statistics) -> Statistics:
    """Return the statistics as they are before the compression, or the sum over π."""
    two, three = statistics.two_point, statistics.three_point
    return replace(
        statistics,
        two_point=two and replace(two, wp=False),
        three_point=three and replace(three, compress=False),
    )


def cuts_of(owner: object) -> dict[str, float]:
    """Return those of `CUTS` that are set on some counts, an estimator or a job's section."""
    return {key: value for key in CUTS if (value := getattr(owner, key, None))}


def describe_cuts(cuts: Mapping[str, float]) -> str:
    return " and ".join(f"{key} = {value:g}" for key, value in cuts.items()) or "no cut"


def pair_name(pair: tuple[int, int], tracers: Sequence[str]) -> str:
    """Name a pair of tracers in a message. Tracers without names are a, b and so on."""
    return " x ".join((tracers or ascii_lowercase)[index] for index in pair)


def _pair_names(pairs: Sequence[tuple[int, int]], tracers: Sequence[str]) -> str:
    names = ", ".join(pair_name(pair, tracers) for pair in pairs)
    return names if tracers else f"{names} of tracers without names"


def _integrals(rows: np.ndarray, wp: int | None, power: int) -> sparse.dia_array:
    """Return the factors from each row's mean of ξ to its value, or with `power` -1 back."""
    sums = (wp or 0) * (rows["s_high"] - rows["s_low"])
    factors = np.where(is_projected(rows) & bool(wp), sums, 1)
    return sparse.dia_array((factors[None] ** power, [0]), shape=(len(rows),) * 2)
