"""Mocks of several tracers that come as one file for each pair: which file is which."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from string import ascii_lowercase

from mpicov.errors import InputError
from mpicov.estimators.binning import tracer_pairs
from mpicov.formats.numbering import by_mock
from mpicov.results.description import pair_name

Pair = tuple[int, int]


def files_by_pair(
    paths: Sequence[Path],
    autos: Sequence[bool | None],
    pairs: Sequence[Pair],
    tracers: Sequence[str],
    warn: Callable[[str], None],
) -> list[list[int]]:
    """Return, for each of `pairs`, the indices of its files in the order of the mocks.

    The names of the files decide, or else their order. `autos` tells which files record that they
    are of one tracer, or of two.
    """
    if named := _by_name(paths, pairs, tracers):
        groups = named
    elif len(pairs) == 1:
        _refuse_other_tracers(paths, pairs[0], tracers)
        groups = named = [list(range(len(paths)))]
    elif len(paths) % len(pairs):
        raise InputError(
            f"{paths[0]}: it holds one correlation function, but the covariance has {len(pairs)} "
            "tracer pairs: give each mock's file for every pair, with the tracers in its name"
        )
    else:
        groups = [list(range(start, len(paths), len(pairs))) for start in range(len(pairs))]
    is_mixed = len(pairs) > 1 or len(set(autos)) > 1
    for pair, group in zip(pairs, groups, strict=True) if is_mixed else ():
        for index in [index for index in group if autos[index] == (pair[0] != pair[1])][:1]:
            raise InputError(
                f"{paths[index]}: it is {'an auto' if autos[index] else 'a cross'}-correlation, "
                f"but stands for {pair_name(pair, tracers)}; put the tracers in the files' names"
            )
    if not named:
        first = ", ".join(
            f"{paths[n].name} as {pair_name(pair, tracers)}" for n, pair in enumerate(pairs)
        )
        warn(f"the mocks' names do not give their tracers, so they go in turn: {first}, and so on")
    return groups


def _refuse_other_tracers(paths: Sequence[Path], pair: Pair, tracers: Sequence[str]) -> None:
    """Refuse a name that spells another pair, or has another word in the place of this one."""
    labels = {
        path: _pair_in(name, tracers) for path, name in zip(paths, _names(paths), strict=True)
    }
    ours = {label[1] for label in labels.values() if label and label[0] == pair}
    like = "|".join(re.escape(rest).replace("\0", ".+") for rest in ours)
    for (path, label), name in zip(labels.items(), _names(paths), strict=True):
        if label[0] != pair if label else re.fullmatch(like, name):
            raise InputError(
                f"{path}: by its name it is of other tracers, but the covariance is of "
                f"{pair_name(pair, tracers)}; leave it out, or rename it"
            )


def _names(paths: Sequence[Path]) -> list[str]:
    folder = os.path.commonpath([path.absolute().parent for path in paths])
    return [str(path.absolute().relative_to(folder)) for path in paths]


def _by_name(
    paths: Sequence[Path], pairs: Sequence[Pair], tracers: Sequence[str]
) -> list[list[int]] | None:
    """Sort the files by the tracers in their names, or by aa, ab and bb. None if that fails."""
    n_tracers = max(len(tracers), 1 + max(map(max, pairs)))
    names = _names(paths)
    for words in (tracers, ascii_lowercase[:n_tracers]) if n_tracers > 1 else ():
        labels = [label for name in names if (label := _pair_in(name, words))]
        if len(labels) == len(names) and len({pair for pair, _ in labels}) > 1:
            return _matched(paths, labels, pairs, tracers)
    return None


def _pair_in(name: str, words: Sequence[str]) -> tuple[Pair, str] | None:
    """Return the pair that a name spells, as in LRG, LRGxELG or ab, and the rest of the name."""
    found = []
    for i, j in tracer_pairs(len(words)):
        first, second = re.escape(words[i]), re.escape(words[j])
        forms = [f"{first}_?[-x+_]?_?{second}", f"{second}_?[-x+_]?_?{first}", *[first] * (i == j)]
        for match in re.finditer(f"(?<![a-z])({'|'.join(forms)})(?![a-z])", name, re.I):
            found.append((len(match[0]), (i, j), re.sub(match.re, "\0", name)))
    # A cross-correlation's name holds those of its two tracers, so the longest match wins.
    best = [match for match in found if match[0] == max(found)[0]]
    return best[0][1:] if len({match[1] for match in best}) == 1 else None


def _matched(
    paths: Sequence[Path],
    labels: list[tuple[Pair, str]],
    pairs: Sequence[Pair],
    tracers: Sequence[str],
) -> list[list[int]]:
    """Files go together if the rest of their names is the same, or else by their numbers."""
    groups = [[n for n, (own, _) in enumerate(labels) if own == pair] for pair in pairs]
    if len({len(group) for group in groups}) > 1 or not groups[0]:
        sizes = [
            f"{len(g)} of {pair_name(pair, tracers)}" for pair, g in zip(pairs, groups, strict=True)
        ]
        raise InputError(f"each mock needs a file for every pair, but there are {', '.join(sizes)}")
    by_rest = [{labels[n][1]: n for n in group} for group in groups]
    if all(own.keys() == by_rest[0].keys() and len(own) == len(groups[0]) for own in by_rest):
        return [[own[rest] for rest in by_rest[0]] for own in by_rest]
    kinds = {
        pair_name(p, tracers): [paths[n] for n in g] for p, g in zip(pairs, groups, strict=True)
    }
    return [[g[n] for (n,) in order] for g, order in zip(groups, by_mock(kinds), strict=True)]
