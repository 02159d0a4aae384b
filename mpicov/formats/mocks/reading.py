"""Mocks' correlation functions, brought into the rows of a covariance matrix."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.formats.correlations import IS_A_MATRIX, Contents, open_tree, read_contents, source_kind
from mpicov.formats.files import reading
from mpicov.formats.mocks.tracer_pairs import files_by_pair
from mpicov.formats.mocks.two_point import bare_table, two_point_values
from mpicov.formats.peers import encore
from mpicov.formats.peers.counts import cuts_of, describe_cuts, recorded_cuts, same_cuts
from mpicov.formats.rows import describe_row, locate_rows, pairs_in
from mpicov.formats.text.table import TextTable
from mpicov.formats.unlabelled import (
    named_vectors,
    plain_numbers,
    r_major_order,
    without_index,
)
from mpicov.formats.vector_file import Vectors, vectors_in_hdf5, vectors_in_text
from mpicov.formats.wanted import Wanted
from mpicov.formats.xi.text import labelled_xi

Warn = Callable[[str], None]

_WHOLE = 0  # in place of a statistic, for a file that holds every row


@dataclass(frozen=True)
class _Stack:
    """One file's (n_mocks, len(rows)) values.

    `bare`: the file does not say what its rows are. `auto` (the pairs are of one tracer) and `cuts`
    (on the pairs) are None unless it records them.
    """

    path: Path
    statistic: int
    rows: np.ndarray
    values: np.ndarray
    bare: bool = False
    auto: bool | None = None
    cuts: Mapping[str, float] | None = None


def read_mocks(
    paths: Sequence[Path],
    rows: np.ndarray,
    *,
    statistics: Statistics | None = None,
    tracers: Sequence[str] = (),
    warn: Warn | None = None,
) -> np.ndarray:
    """Return the (n_mocks, N) vectors in some files, in the given `ROW` records.

    A file holds one mock or a stack of them: whole vectors, a measurement of mpicov's, pair
    counts, a table of ξ or w_p, or ENCORE's 3PCF. Finer bins are joined. For joint rows, the
    k-th file of the 2PCF goes with the k-th of the 3PCF.

    `statistics` and `tracers` are the result's. With them, whole vectors may have the rows from
    before a cut, and files of one tracer pair each are told apart by name.
    """
    if not paths:
        raise InputError("no files of mocks were given")
    warn = warn or _warn
    wanted, stacks = Wanted(rows, statistics), []
    for path in _each_once(paths, warn):
        with reading(path):
            stacks.append(_read(path, wanted))
    if wanted.two_point and np.any(rows["statistic"] == 2):
        for text in _cut_doubts(stacks, wanted.two_point):
            warn(text)
    stacks = _in_our_order(stacks, warn)
    vectors = [_taken(stack, wanted) for stack in stacks if stack.statistic == _WHOLE]
    if parts := [stack for stack in stacks if stack.statistic != _WHOLE]:
        vectors.append(_side_by_side(parts, rows, tracers, warn))
    return np.concatenate(vectors)


def _warn(text: str) -> None:
    warnings.warn(text, RuntimeWarning, stacklevel=4)


def _each_once(paths: Sequence[Path], warn: Warn) -> list[Path]:
    once: dict[Path, Path] = {}
    repeated = []
    for path in map(Path, paths):
        if path.resolve() in once:
            repeated.append(path)
        once.setdefault(path.resolve(), path)
    if repeated:
        others = f", as are {len(repeated) - 1} more files" * (len(repeated) > 1)
        warn(f"{repeated[0]} is named twice{others}; its mocks are counted once")
    return list(once.values())


def _read(path: Path, wanted: Wanted) -> _Stack:
    rows, contents = wanted.rows, _contents(path, wanted)
    if isinstance(contents, Vectors):
        values, held, cuts = contents
        return _Stack(path, _WHOLE, held, values.reshape(-1, len(held)), cuts=cuts)
    if isinstance(contents, encore.Multipoles):
        own = _part(rows, 3)
        return _Stack(path, 3, own, contents.project(own)[None])
    if isinstance(contents, np.ndarray):
        for held in wanted.layouts.values():
            if (vectors := _as_vectors(contents, held)) is not None:
                return _Stack(path, _WHOLE, held, vectors, bare=True)
        contents = bare_table(contents, rows, list(wanted.layouts))
    own = _part(rows, 2)
    values = two_point_values(contents, own, wanted.two_point).reshape(-1, len(own))
    auto = getattr(contents, "auto", None)
    return _Stack(path, 2, own, values, auto=auto, cuts=recorded_cuts(contents))


def _contents(path: Path, wanted: Wanted) -> Contents | Vectors:
    kind = source_kind(path)
    if kind == "text" and not encore.is_encore(table := TextTable.open(path)):
        if measured := vectors_in_text(table):
            return measured
        if (vectors := named_vectors(table, wanted)) is not None:
            return vectors
        return labelled_xi(table) or plain_numbers(table)
    if kind == "hdf5":
        with open_tree(path) as file:
            if measured := vectors_in_hdf5(file):
                return measured
    return read_contents(path)


def _cut_doubts(stacks: list[_Stack], two_point: TwoPoint) -> Iterator[str]:
    ours = cuts_of(two_point)
    for stack in stacks:
        if stack.cuts is not None and not same_cuts(stack.cuts, ours):
            yield (
                f"{stack.path}: its pairs have {describe_cuts(stack.cuts)}, but the covariance's "
                f"have {describe_cuts(ours)}; their variances differ at small separations"
            )
            return


def _part(rows: np.ndarray, statistic: int) -> np.ndarray:
    """Return a statistic's rows, for one pair of tracers."""
    part = rows[rows["statistic"] == statistic]
    if not len(part):
        raise InputError(f"it holds a {statistic}PCF, but the covariance has no such rows")
    part["first"], part["second"] = 0, 0
    first = np.unique(np.nan_to_num(part.tolist()), axis=0, return_index=True)[1]
    return part[np.sort(first)]


def _as_vectors(array: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """Take (N,), (N, 1), (n_mocks, N), or (n_mocks, n_angles, n_r) either way round, as vectors."""
    array, size = without_index(array, len(rows)), len(rows)
    # In place of radial bins, a 3PCF has pairs of sides.
    sides = ["r_low", "s_low"] if np.all(rows["statistic"] == 3) else ["r_low"]
    n_r = len(set(rows[sides].tolist()))
    if array.ndim == 3 and array.shape[1:] != (size / n_r, n_r):
        if len(array) > 1 and np.all(array[..., 0] == array[0, :, 0]):
            return None  # tables, whose first column is r
        array = array.swapaxes(1, 2)
    if array.shape == (size, 1) or array.shape[1:] == (size / n_r, n_r):
        return array.reshape(-1, size)
    if array.ndim not in (1, 2) or array.shape[-1] != size or _has_separations(array):
        return None
    if array.shape == (size, size) and np.allclose(array, array.T, rtol=1e-3, atol=0):
        raise InputError(IS_A_MATRIX)
    return array.reshape(-1, size)


def _has_separations(array: np.ndarray) -> bool:
    """Tell whether a first column rises as only r does, and no list of mocks."""
    if array.ndim != 2 or len(array) < 8:
        return False
    return bool(np.all(np.diff(array[:, 0]) > 0) and array[-1, 0] > max(5, 2 * array[0, 0]))


def _in_our_order(stacks: list[_Stack], warn: Warn) -> list[_Stack]:
    """Reorder bare vectors that have r outermost. Files of one mock each are judged together."""
    groups: dict[tuple[int, int], list[int]] = {}
    for index, stack in enumerate(stacks):
        if stack.bare:
            alone = index if len(stack.values) > 1 else -1
            groups.setdefault((len(stack.rows), alone), []).append(index)
    stacks = list(stacks)
    for group in groups.values():
        first, pooled = stacks[group[0]], np.concatenate([stacks[n].values for n in group])
        if (columns := r_major_order(pooled, first.rows)) is not None:
            warn(
                f"{first.path}: the scatter of these mocks shows that their vectors have r "
                "outermost, where mpicov's have ell or the angle; they were reordered"
            )
            for n in group:
                stacks[n] = replace(stacks[n], values=stacks[n].values[:, columns])
    return stacks


def _taken(stack: _Stack, wanted: Wanted | None = None) -> np.ndarray:
    """Return a file's values, by default in its own rows, once they are known to be finite."""
    wanted = wanted or Wanted(stack.rows)
    with reading(stack.path):
        vectors = wanted.taken(stack.values, stack.rows)
        if not len(vectors):
            raise InputError("it holds no mocks")
        for mock, row in np.argwhere(~np.isfinite(vectors))[:1]:
            which = f" of mock {mock + 1} (counted from 1)" if len(vectors) > 1 else ""
            raise InputError(f"{describe_row(wanted.rows[row])}{which} is not finite")
    return vectors


def _side_by_side(
    stacks: list[_Stack], rows: np.ndarray, tracers: Sequence[str], warn: Warn
) -> np.ndarray:
    """Join the files of each tracer pair, and of the 3PCF, into whole vectors."""
    two, three = ([stack for stack in stacks if stack.statistic == n] for n in (2, 3))
    of_two = rows["statistic"] == 2
    sizes = [sum(len(stack.values) for stack in own) for own in (two, three)]
    if of_two.any() and not of_two.all() and sizes[0] != sizes[1]:
        raise InputError(
            f"the files hold {sizes[0]} mocks of the 2PCF and {sizes[1]} of the 3PCF, but a "
            "joint matrix needs both for each mock; or cut the result to one statistic"
        )
    blocks = []
    if pairs := pairs_in(rows[of_two]):
        paths, autos = [stack.path for stack in two], [stack.auto for stack in two]
        groups = files_by_pair(paths, autos, pairs, tracers, warn)
        for (first, second), group in zip(pairs, groups, strict=True):
            own = rows[of_two & (rows["first"] == first) & (rows["second"] == second)]
            columns = locate_rows(two[0].rows, own)
            blocks.append(np.concatenate([_taken(two[n]) for n in group])[:, columns])
    if three:
        blocks.append(np.concatenate([_taken(stack) for stack in three]))
    if len({len(block) for block in blocks}) > 1:
        raise InputError("the files hold more mocks of some tracer pairs than of others")
    return np.hstack(blocks)
