"""Every term against RascalC's stored matrices."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from scipy.stats import sem

from mpicov.estimators.two_point import correction_values, fit_correction
from mpicov.results.result import Result, equalised
from tests.benchmarks.console import WORK, Seconds, Work, print_table
from tests.benchmarks.jobs import JOBS, check_names
from tests.benchmarks.running import run
from tests.benchmarks.surveys import DATA
from tests.benchmarks.whitened import squared_distance

STORED = ["patch_two_point", "patch_three_point"]

# The cmass file has no single loops, and a whitened noise needs them. RascalC's cost was 9.8 when
# the file was made, in three loops of 340 CPU-seconds.
STORED_CMASS_NOISE = np.sqrt(9.8 / (3 * 340))

Names = Annotated[list[str] | None, typer.Argument(help=f"By default {', '.join(STORED)}.")]
BossRandoms = Annotated[
    Path | None,
    typer.Option(
        help="An .npy file of x y z w on the true footprint of BOSS CMASS-North. "
        "It adds cmass_two_point, which RascalC ran on that footprint.",
        exists=True,
        resolve_path=True,
    ),
]


@dataclass(frozen=True)
class Agreement:
    """The coefficient of one power of α against RascalC's, over some of its elements.

    Attributes
    ----------
    first_bin : bool
        Whether these are the elements that involve a bin from r = 0, or all the others.
    deviations : array
        mpicov − RascalC over the combined standard error, for each distinct element that is not
        zero in both. With errors from n samples, noise gives an rms of up to √((n − 1) / (n − 3)).
    trace_ratio, our_error, their_error : float
        mpicov / RascalC. Their error takes the diagonal elements to be fully correlated.
    """

    power: int
    first_bin: bool
    deviations: np.ndarray
    trace_ratio: float
    our_error: float
    their_error: float

    @property
    def trace_error(self) -> float:
        return float(np.hypot(self.our_error, self.their_error))


def compare_terms(result: Result, job: str) -> list[Agreement]:
    """Compare a result with RascalC's stored one for the same job, for each power of α."""
    stored, samples = _stored(job), equalised(result.split(result.sums)[0], result.batches)
    samples = (samples + samples.mT) / 2
    first = result.rows["r_low"] == 0
    in_first = first[:, None] | first
    parts = {False: ~in_first, True: in_first} if first.any() else {False: ~in_first}
    return [
        Agreement(p, key, *_compare(samples[:, t], stored["terms"][p], stored["errors"][p], part))
        for t, p in enumerate(result.powers[:, 0].tolist())
        for key, part in parts.items()
    ]


def compare_phi(result: Result, job: str) -> np.ndarray:
    """Return mpicov's Φ over the one that RascalC was given, minus 1, as (n_r, n_mu)."""
    ours = fit_correction(result.statistics.two_point, result.setup["rr"][0])
    mu = np.linspace(0, 1, 101)
    return correction_values(ours, mu) / correction_values(_stored(job)["phi"], mu) - 1


def agreement(
    jobs: Names = None, seconds: Seconds = None, boss_randoms: BossRandoms = None, work: Work = WORK
) -> None:
    """Each term's deviations from RascalC's, in combined standard errors, and Φ's."""
    check_names(jobs or STORED, STORED)
    results, folders = {}, dict.fromkeys(jobs or STORED, work)
    if boss_randoms:
        (folder := work / "boss").mkdir(parents=True, exist_ok=True)
        (folder / "cmass.npy").unlink(missing_ok=True)
        (folder / "cmass.npy").symlink_to(boss_randoms)
        folders["cmass_two_point"] = folder
    for name, folder in folders.items():
        stop = {"seconds": seconds or JOBS[name].seconds}
        results[name] = run(JOBS[name].write(folder, f"{name}_agreement", seed=1, stop=stop)).result
    print_table(
        ["job", "power of α", "r, Mpc/h", "elements", "rms", "largest", "trace, mpicov / RascalC"],
        (row for name, result in results.items() for row in _term_rows(result, name)),
    )
    if phis := {n: compare_phi(r, n) for n, r in results.items() if r.statistics.two_point}:
        print_table(
            ["job", "Φ / stored Φ − 1, rms", "largest"],
            ([name, f"{_rms(phi):.3%}", f"{np.abs(phi).max():.3%}"] for name, phi in phis.items()),
        )
    if cmass := results.get("cmass_two_point"):
        _print_cmass_distance(cmass)


def _stored(job: str) -> dict[str, np.ndarray]:
    with np.load(DATA / f"rascalc_{job}.npz") as arrays:
        return {key: array.astype(float) for key, array in arrays.items()}


def _compare(
    samples: np.ndarray, theirs: np.ndarray, errors: np.ndarray, part: np.ndarray
) -> tuple[np.ndarray, float, float, float]:
    ours = samples.mean(axis=0)
    used = part & np.triu((ours != 0) | (theirs != 0))
    deviations = (ours - theirs)[used] / np.hypot(sem(samples), errors)[used]
    ratios = np.trace(samples * part, axis1=1, axis2=2) / np.trace(theirs * part)
    their_error = np.trace(errors * part) / np.trace(theirs * part)
    return deviations, float(ratios.mean()), float(sem(ratios)), float(their_error)


def _term_rows(result: Result, job: str) -> Iterator[list[object]]:
    low, high = result.rows[0][["r_low", "r_high"]].item()
    for term in compare_terms(result, job):
        bins = f"0–{high:g}" if term.first_bin else f"from {low or high:g}"
        z, trace = term.deviations, f"{term.trace_ratio:.4f} ± {term.trace_error:.4f}"
        yield [job, term.power, bins, len(z), f"{_rms(z):.2f}", f"{np.abs(z).max():.1f}", trace]


def _print_cmass_distance(result: Result) -> None:
    ours, theirs = result.covariance(), _stored("cmass_two_point")["terms"].sum(axis=0)
    distance = np.sqrt(squared_distance(theirs - ours, ours))
    figures = distance, np.hypot(STORED_CMASS_NOISE, result.delta), STORED_CMASS_NOISE, result.delta
    print_table(
        ["job", "whitened distance", "from the two noises", "RascalC's δ", "mpicov's δ"],
        [["cmass_two_point", *(f"{figure:.2%}" for figure in figures)]],
    )


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
