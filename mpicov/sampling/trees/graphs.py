"""Every graph of the hierarchical model, sorted by the anchors that cut it in two.

A term of the covariance is a forest on the points of two estimators, in which only shared points
may be left without a link. It carries Q^(2 links − linked points). Once a few points are fixed as
anchors, no link joins the other points of the left estimator to those of the right one, and so
the sum over them is a product of two sides.

Points 0 to 2 are the anchors, and 3 to 5 the free points of a side.
"""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import combinations, combinations_with_replacement, permutations, product
from math import comb, factorial
from typing import NamedTuple

import numpy as np

FIRST_FREE = 3

Link = tuple[int, int]
Graph = tuple[Link, ...]
Points = tuple[int, ...]

FREE_LINK: Graph = ((3, 4),)  # two free points that are linked to each other, and to nothing else


class Side(NamedTuple):
    """One estimator's kernel at these corners, summed over the free ones.

    There is one sum for each weight. A weight adds up graphs, each a product of ξ along its links.
    A single corner stands for the mean density δ̄.
    """

    corners: Points
    weights: tuple[tuple[Graph, ...], ...]

    @property
    def free(self) -> Points:
        return tuple(point for point in self.corners if point >= FIRST_FREE)


class Coupling(NamedTuple):
    """Q^q × ξ along `links` between the anchors × Σ_uv matrix[u, v] left[u] ⊗ right[v]."""

    left: Side
    right: Side
    q: int
    links: Graph
    matrix: np.ndarray

    @property
    def shared(self) -> Points:
        return tuple(p for p in self.left.corners if p in self.right.corners and p < FIRST_FREE)


class _Term(NamedTuple):
    """A forest on the points of two estimators, and how many such terms the covariance has."""

    left: Points
    right: Points
    links: Graph
    q: int
    times: int


class _Cut(NamedTuple):
    """A term with its points renamed as anchors and free points."""

    left: Points
    right: Points
    q: int
    links: Graph
    left_graph: Graph
    right_graph: Graph


@cache
def couplings(sizes: Points, n_anchors: int) -> list[Coupling]:
    """Return the terms that take two anchors, or three, for estimators of these numbers of points.

    The Gaussian terms are not among them, and nor are those of `one_anchor`. Of the estimators'
    blocks, only those of the last one are; δ̄ meets them all, since it stands for each.
    """
    table: dict[_Cut, Fraction] = defaultdict(Fraction)
    for term in _terms(sizes):
        matching = _matching(term)
        if (n_anchors == 3) == (matching is not None):
            cuts = list(_pair_cuts(term) if matching is None else _triangle_cuts(term, matching))
            for cut in cuts:
                table[cut] += Fraction(term.times, len(cuts))
    return _as_matrices(table)


def forests(points: Points) -> list[Graph]:
    """Return every graph without a loop on these points."""
    found: list[tuple[Graph, dict[int, int]]] = [((), {p: p for p in points})]
    for a, b in combinations(points, 2):
        found += [
            ((*links, (a, b)), {p: tree[a] if t == tree[b] else t for p, t in tree.items()})
            for links, tree in found
            if tree[a] != tree[b]
        ]
    return [links for links, _ in found]


def _terms(sizes: Points) -> Iterator[_Term]:
    for m, n in combinations_with_replacement(sizes, 2):
        if m > 1 and n != sizes[-1]:
            continue
        for n_shared in range(min(m, n) + 1):
            left, right = tuple(range(m)), tuple(range(m - n_shared, m + n - n_shared))
            # The matrix is symmetrised, which spreads a cross block over it and its transpose.
            count = comb(m, n_shared) * comb(n, n_shared) * factorial(n_shared) * (1 + (m != n))
            for links in forests(tuple(range(m + n - n_shared))):
                linked = {point for link in links for point in link}
                term = _Term(left, right, links, 2 * len(links) - len(linked), count)
                joints = n_shared + len(_cross_links(term))
                if linked >= set(left) ^ set(right) and joints > 1 and term.q > 0:
                    yield term


def _cross_links(term: _Term) -> list[Link]:
    return [(a, b) for a, b in term.links if a not in term.right and b not in term.left]


def _matching(term: _Term) -> dict[int, int] | None:
    """Pair each corner of one triangle with itself or a linked corner of the other, if possible.

    A forest has one such matching at most. With it, no two anchors can cut the graph.
    """
    joined = {*_cross_links(term), *((p, p) for p in term.left)}
    for order in permutations(term.right) if len(term.left) == len(term.right) == 3 else ():
        if joined.issuperset(zip(term.left, order, strict=True)):
            return dict(zip(term.left, order, strict=True))
    return None


def _triangle_cuts(term: _Term, matching: dict[int, int]) -> Iterator[_Cut]:
    """Each matched pair gives one anchor k, and its other point is the free point 3 + k.

    A sum over a cloud smooths the kernel, so a product of two such sums has far less noise than
    one sum over all the clouds. The free points are therefore split as evenly as possible.
    """
    cuts = []
    for pairs in permutations(matching.items()):
        for ordered in product(*({pair, pair[::-1]} for pair in pairs)):
            names = {free: FIRST_FREE + k for k, (_, free) in enumerate(ordered)}
            names |= {anchor: k for k, (anchor, _) in enumerate(ordered)}
            if all(min(names[a], names[b]) < FIRST_FREE for a, b in _cross_links(term)):
                cut = _renamed(term, names)
                cuts.append(min(cut, _mirrored(cut), key=lambda c: _freedom(c.left)))
    ranks = list(map(_triangle_rank, cuts))
    return (cut for cut, rank in zip(cuts, ranks, strict=True) if rank == min(ranks))


def _triangle_rank(cut: _Cut) -> tuple[int, ...]:
    """The lowest is the best. It may not depend on the order of the anchors.

    A link between anchors is large for a rare few, while a cloud averages its links. And a sum
    over two clouds is the dearest, so it should have few weights.
    """
    n_free = _freedom(cut.right)[0]
    return n_free, len(cut.links), (n_free > 1) * len(cut.right_graph)


def _freedom(corners: Points) -> tuple[int, Points]:
    return sum(point >= FIRST_FREE for point in corners), corners


def _pair_cuts(term: _Term) -> Iterator[_Cut]:
    """Anchor 0 is on the left, and anchor 1 on the right unless no such pair cuts the graph."""
    shared, cross = set(term.left) & set(term.right), _cross_links(term)
    choices = [
        (turned, (a, b))
        for turned in (term, term._replace(left=term.right, right=term.left))
        for a, b in product(turned.left, {*term.left, *term.right})
        if a != b
        and shared <= {a, b}
        and (b in turned.right or a not in turned.right)
        and all(a in link or b in link for link in cross)
    ]
    # A link between the anchors is one that the free points need not find by chance. And where
    # one point holds all the cross links, it is always anchor 1: δ̄ then cancels draw by draw.
    ranks = [
        (b in turned.right, _link(a, b) in term.links, all(b in link for link in cross))
        for turned, (a, b) in choices
    ]
    for (turned, anchors), rank in zip(choices, ranks, strict=True):
        free = ([p for p in side if p not in anchors] for side in (turned.left, turned.right))
        for orders in product(*map(permutations, free)) if rank == max(ranks) else ():
            names = {p: FIRST_FREE + k for order in orders for k, p in enumerate(order)}
            yield _renamed(turned, names | {p: k for k, p in enumerate(anchors)})


def _renamed(term: _Term, names: dict[int, int]) -> _Cut:
    def graph(side: Points) -> Graph:
        free = {p for p in side if names[p] >= FIRST_FREE}
        return tuple(sorted(_link(names[a], names[b]) for a, b in term.links if free & {a, b}))

    between = (_link(names[a], names[b]) for a, b in term.links)
    left, right = (tuple(sorted(names[p] for p in side)) for side in (term.left, term.right))
    links = tuple(sorted(link for link in between if link[1] < FIRST_FREE))
    return _Cut(left, right, term.q, links, graph(term.left), graph(term.right))


def _link(a: int, b: int) -> Link:
    return min(a, b), max(a, b)


def _as_matrices(table: dict[_Cut, Fraction]) -> list[Coupling]:
    lefts = _sides(table)
    rights = _sides({_mirrored(cut): value for cut, value in table.items()})
    keys = {(lefts[c.left, c.left_graph], rights[c.right, c.right_graph], c[:4]) for c in table}
    found = []
    for left, right, key in sorted(keys):
        matrix = [
            [table.get(_Cut(*key, u[0], v[0]), 0) for v in right.weights] for u in left.weights
        ]
        found.append(Coupling(left, right, key[2], key[3], np.array(matrix, np.float32)))
    return found


def _mirrored(cut: _Cut) -> _Cut:
    return _Cut(cut.right, cut.left, cut.q, cut.links, cut.right_graph, cut.left_graph)


def _sides(table: dict[_Cut, Fraction]) -> dict[tuple[Points, Graph], Side]:
    """Return the side of each left graph. Graphs that enter every term alike share one weight."""
    uses = defaultdict(set)
    for cut, value in table.items():
        uses[cut.left, cut.left_graph].add((cut._replace(left_graph=()), value))
    alike: dict[tuple, dict[frozenset, list[Graph]]] = defaultdict(lambda: defaultdict(list))
    for corners, graph in sorted(uses):  # a free link has a side to itself
        alike[corners, graph == FREE_LINK][frozenset(uses[corners, graph])].append(graph)
    sides = [Side(key[0], tuple(map(tuple, graphs.values()))) for key, graphs in alike.items()]
    return {(s.corners, graph): s for s in sides for graphs in s.weights for graph in graphs}
