"""How much of a lognormal field's variance the hierarchical model leaves out, in a large volume.

The field's connected functions are sums over every connected graph of ξ. The model at Q = 1 keeps
the trees among them, and drops the graphs with loops.
"""

from itertools import combinations

import numpy as np

LINKS = list(combinations(range(4), 2))
# Three links join four points unless they form a triangle, and more links always do.
TREES = [graph for graph in combinations(LINKS, 3) if len(set(sum(graph, ()))) == 4]
LOOPS = [graph for size in (4, 5, 6) for graph in combinations(LINKS, size)]


def variance_ratio(xi, low, high, density, *, reach=9.0, n=400_000):
    """Return the variance of the monopole in one bin, with the loops over without them.

    `xi` is a function of r, and `reach` about its length. The mean density comes from the data, so
    a pair gives δ_i δ_j − ξ_ij (δ_i + δ_j).
    """
    rng = np.random.default_rng(0)

    def vectors(lengths):
        directions = rng.normal(size=(n, 3))
        return directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]

    def link(separations):
        return xi(np.linalg.norm(separations, axis=1))

    a, b = (vectors(np.cbrt(rng.uniform(low**3, high**3, n))) for _ in range(2))
    distance = rng.gamma(3, reach, n)
    offset, volume = vectors(distance), 8 * np.pi * reach**3 * np.exp(distance / reach)
    points = -a / 2, a / 2, offset - b / 2, offset + b / 2
    x = {(i, j): link(points[i] - points[j]) for i, j in LINKS}

    def variance(loops):
        def zeta(p, q, r):
            return p * q + q * r + r * p + loops * p * q * r

        def triple(i, j, k):
            return zeta(x[i, j], x[i, k], x[j, k])

        graphs = TREES + LOOPS * loops
        four = x[0, 2] * x[1, 3] + x[0, 3] * x[1, 2]
        four += sum(np.prod([x[ends] for ends in graph], axis=0) for graph in graphs)
        four -= x[2, 3] * (triple(0, 1, 2) + triple(0, 1, 3))
        four -= x[0, 1] * (triple(0, 2, 3) + triple(1, 2, 3))
        four += x[0, 1] * x[2, 3] * (x[0, 2] + x[0, 3] + x[1, 2] + x[1, 3])
        three = link(a - b) + zeta(link(a), link(b), link(a - b)) - link(a) * link(b)
        two = (1 + link(a)) / (4 * np.pi / 3 * (high**3 - low**3))
        return np.mean(volume * four + 4 * three / density + 2 * two / density**2)

    return variance(loops=True) / variance(loops=False)
