"""Which files belong to one mock, by the numbers in their names."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations, product
from pathlib import Path

from mpicov.errors import InputError

Key = tuple[int, ...]


def by_mock(kinds: Mapping[str, Sequence[Path]]) -> list[list[list[int]]]:
    """Return, for each kind of file, the indices of each mock's files.

    The first kind has one file for each mock, and sets their order. Files whose names share no
    numbers with those go in the order given.
    """
    (first, ours), *others = kinds.items()
    groups = [_matched(first, ours, name, paths) for name, paths in others]
    return [[[n] for n in range(len(ours))], *groups]


def _matched(
    first: str, ours: Sequence[Path], name: str, theirs: Sequence[Path]
) -> list[list[int]]:
    if len(ours) == 1:
        return [list(range(len(theirs)))]
    readings = [
        (len(set(a) & set(b)) / len(set(a) | set(b)), words == others, a, b)
        for (words, a), (others, b) in product(_keys(ours), _keys(theirs))
        if len(set(a)) == len(a) and set(a) & set(b)
    ]
    if not readings:
        if len(ours) != len(theirs):
            raise InputError(
                f"each mock needs a file of each kind, but there are {len(ours)} of {first}, "
                f"{len(theirs)} of {name}"
            )
        return [[n] for n in range(len(ours))]
    best = max(readings, key=lambda reading: reading[:2])
    *_, a, b = best
    for paths, keys, lacking, absent in [(ours, a, name, b), (theirs, b, first, a)]:
        for path in [path for path, key in zip(paths, keys, strict=True) if key not in absent][:1]:
            raise InputError(f"{path}: among the files of {lacking}, none has this mock's number")
    found = {_groups(a, b) for *score, a, b in readings if tuple(score) == best[:2]}
    if len(found) > 1:
        raise InputError(
            f"{theirs[0]}: several of its numbers may be the mock's; put the same word before that "
            f"one as in {ours[0]}"
        )
    return [list(group) for group in found.pop()]


def _groups(ours: Sequence[Key], theirs: Sequence[Key]) -> tuple[tuple[int, ...], ...]:
    groups: dict[Key, list[int]] = {key: [] for key in ours}
    for index, key in enumerate(theirs):
        groups[key].append(index)
    return tuple(map(tuple, groups.values()))


def _keys(paths: Sequence[Path]) -> list[tuple[list[str], list[Key]]]:
    """Return each choice among the numbers that vary: the words before them, and their values."""
    found = [re.findall(r"([a-z]*)[\W_]*(\d+)", str(path).lower()) for path in paths]
    places = zip(*(reversed(own) for own in found), strict=False)
    varying = [place for place in places if len({int(number) for _, number in place}) > 1][:4]
    return [
        (
            [place[0][0] for place in chosen],
            [tuple(int(n) for _, n in own) for own in zip(*chosen, strict=True)],
        )
        for size in range(1, len(varying) + 1)
        for chosen in combinations(varying, size)
    ]
