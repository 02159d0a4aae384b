"""Mocks' correlation functions, brought into the rows of a covariance matrix."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.files import reading
from mpicov.formats.mocks.one_file import MockFile, read_file
from mpicov.formats.mocks.tracer_pairs import files_by_pair
from mpicov.formats.numbering import by_mock
from mpicov.formats.rows import Vectors
from mpicov.formats.unlabelled import r_major_order
from mpicov.results.conversion import describe_row, pairs_in
from mpicov.results.description import Description

Warn = Callable[[str], None]


def load_mocks(paths: Sequence[Path], wanted: Description, warn: Warn | None = None) -> Vectors:
    """Return the (n_mocks, N) vectors in some files, in the wanted rows.

    A file holds one mock or a stack of them: whole vectors, which may have the rows from before a
    cut, or else one statistic of one pair of tracers, as counts or as a table. Finer bins are
    joined. The tracers and numbers in the files' names tell a mock's files, or else their order.
    """
    if not paths:
        raise InputError("no files of mocks were given")
    warn, parts, files = warn or _warn, _parts(wanted), []
    for path in _each_once(paths, warn):
        with reading(path):
            file = read_file(path, wanted)
            files.append(file if file.bare else _taken(file, parts.get(file.statistic, wanted)))
    for doubt, file in {file.doubt: file for file in reversed(files) if file.doubt}.items():
        warn(f"{file.path}: {doubt}")
    files = _in_our_order(files, wanted, warn)
    vectors = [file.values for file in files if file.statistic not in parts]
    if pieces := [file for file in files if file.statistic in parts]:
        vectors.append(_side_by_side(pieces, wanted, warn))
    randoms = [file.randoms for file in files if file.statistic != 3]
    shared = None not in randoms and 0 < len(set(randoms)) <= len(pairs_in(wanted.rows))
    return Vectors(np.concatenate(vectors), replace(wanted, shared_randoms=shared))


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


def _parts(wanted: Description) -> dict[int | None, Description]:
    """Return each statistic's rows as those of one pair of tracers, which a file may hold alone."""
    parts: dict[int | None, Description] = {}
    for statistic in np.unique(wanted.rows["statistic"]).tolist():
        rows = wanted.rows[wanted.rows["statistic"] == statistic]
        if len(pairs_in(rows)) > 1:
            rows["first"], rows["second"] = 0, 0
            rows = rows[
                np.sort(np.unique(np.nan_to_num(rows.tolist()), axis=0, return_index=True)[1])
            ]
        parts[statistic] = replace(wanted, rows=rows)
    return parts


def _taken(file: MockFile, wanted: Description) -> MockFile:
    """Return a file in the wanted rows, once its values there are known to be finite."""
    if not len(file.values):
        raise InputError("it holds no mocks")
    values = wanted.vectors(file.values, file.description)
    for mock, row in np.argwhere(~np.isfinite(values))[:1]:
        which = f" of mock {mock + 1} (counted from 1)" if len(values) > 1 else ""
        raise InputError(f"{describe_row(wanted.rows[row])}{which} is not finite")
    return replace(file, values=values, description=wanted)


def _in_our_order(files: list[MockFile], wanted: Description, warn: Warn) -> list[MockFile]:
    """Take the bare vectors, which may have r outermost. Files of one mock are judged together."""
    groups: dict[tuple[int, int], list[int]] = {}
    for index, file in enumerate(files):
        if file.bare:
            alone = index if len(file.values) > 1 else -1
            groups.setdefault((len(file.description.rows), alone), []).append(index)
    files = list(files)
    for group in groups.values():
        first, pooled = files[group[0]], np.concatenate([files[n].values for n in group])
        if (columns := r_major_order(pooled, first.description.rows)) is not None:
            warn(
                f"{first.path}: the scatter of these mocks shows that their vectors have r "
                "outermost, where mpicov's have ell or the angle; they were reordered"
            )
        for n in group:
            values = files[n].values if columns is None else files[n].values[:, columns]
            with reading(files[n].path):
                files[n] = _taken(replace(files[n], values=values), wanted)
    return files


def _side_by_side(files: list[MockFile], wanted: Description, warn: Warn) -> np.ndarray:
    """Join the files of each tracer pair, and of the 3PCF, into whole vectors."""
    two, three = ([file for file in files if file.statistic == n] for n in (2, 3))
    rows, of_two = wanted.rows, wanted.rows["statistic"] == 2
    sizes = [sum(len(file.values) for file in own) for own in (two, three)]
    if of_two.any() and not of_two.all() and sizes[0] != sizes[1]:
        raise InputError(
            f"the files hold {sizes[0]} mocks of the 2PCF and {sizes[1]} of the 3PCF, but a "
            "joint matrix needs both for each mock; or cut the result to one statistic"
        )
    if len(two) == len(three) == sizes[0]:
        order = by_mock({"the 2PCF": [f.path for f in two], "the 3PCF": [f.path for f in three]})[1]
        three = [three[n] for (n,) in order]
    blocks = []
    if pairs := pairs_in(rows[of_two]):
        paths, autos = [file.path for file in two], [file.auto for file in two]
        groups = files_by_pair(paths, autos, pairs, wanted.tracers, warn)
        for (first, second), group in zip(pairs, groups, strict=True):
            own = rows[of_two & (rows["first"] == first) & (rows["second"] == second)]
            values = np.concatenate([two[n].values for n in group])
            blocks.append(Description(own).vectors(values, Description(two[0].description.rows)))
    if three:
        blocks.append(np.concatenate([file.values for file in three]))
    if len({len(block) for block in blocks}) > 1:
        raise InputError("the files hold more mocks of some tracer pairs than of others")
    return np.hstack(blocks)
