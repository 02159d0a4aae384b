"""A tile: a few groups of anchors in one part of the survey, each anchor with its cloud.

The first group lies in one block of the tree. The others, its partners, are drawn around it.
Every cloud is then reused for all the anchors of the other groups.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mpicov.jit import jit
from mpicov.sampling import laws
from mpicov.sampling.clouds import Clouds, claim, pack, settle
from mpicov.sampling.draws import Law, draw, draw_clouds, expected_sizes
from mpicov.sampling.field import Field
from mpicov.sampling.geometry import Space, dot, row, separation
from mpicov.survey.tree import Forest, level

_MAX_BLOCK_DEPTH = 12

# Candidates for a cloud, for each point that an exactly known |ξ| would ask for.
_OVERSAMPLING = 1.3


class Points(NamedTuple):
    """Sets of weighted randoms: set n is indices[starts[n] : starts[n + 1]]."""

    indices: np.ndarray
    weights: np.ndarray
    starts: np.ndarray


@dataclass(frozen=True)
class Group:
    """Anchors of one tracer."""

    tracer: int
    indices: np.ndarray
    positions: np.ndarray
    weights: np.ndarray  # W / probability
    shot: np.ndarray  # w, the factor for a point that both estimators share
    alone: Clouds  # each anchor as a cloud of one point, with weight 1
    members: list[Points]  # the clouds, for each tracer

    def __len__(self) -> int:
        return len(self.indices)


@dataclass(frozen=True)
class Shape:
    """The size of a tile."""

    block_radius: float  # in units of the largest radial edge
    n_anchors: int
    n_partners: int  # in each further group
    n_tuples: int  # the pairs or triples of anchors that are evaluated
    cloud_noise: float = 0  # the cloud's sampling variance relative to its own; 0 for no clouds


class Tiling:
    """Draws tiles of one shape, for kernels with these radial edges."""

    def __init__(
        self, field: Field, edges: np.ndarray, shape: Shape, n_groups: int, *, links: int = 1
    ) -> None:
        if len(field.forest.points) <= 2 * shape.n_partners:  # a tiny catalogue is taken whole
            shape = replace(shape, n_anchors=len(field.forest.points), block_radius=np.inf)
        self.field, self.shape, self.n_groups = field, shape, n_groups
        self.tracers = range(len(field.forest.unit))
        self.claims = np.zeros(len(field.forest.points), np.uint8)
        self.envelopes = [[laws.envelope(field, a, b) for b in self.tracers] for a in self.tracers]
        if shape.cloud_noise:
            widest = max((law for row in self.envelopes for law in row), key=lambda law: law.reach)
            self.importance = laws.partner_law(edges, widest, links=links)
        else:
            self.importance = laws.bin_law(edges)
        self.partner_law = laws.falling(self.importance)
        radius = shape.block_radius * edges[-1]
        self.blocks = [blocks(field.forest, t, radius, shape.n_anchors) for t in self.tracers]
        self.sites = [(a, b) for a in self.tracers for b in self.tracers]
        self.chances = [self._block_chances(*site) for site in self.sites]
        self.grains = [self._grain(t) for t in self.tracers] if shape.cloud_noise else []
        self.cloud_laws = [
            [
                Law(row[t].rate * np.float32(_OVERSAMPLING / g), row[t].reach)
                for t, g in enumerate(self.grains)
            ]
            for row in self.envelopes
        ]

    def tiles(self, n_tiles: int, rng: np.random.Generator):
        """Yield tiles, stratified over the survey, whose weighted sums estimate the full ones."""
        chance = np.concatenate(self.chances) / len(self.sites)
        labels = [(*site, b) for site in self.sites for b in range(len(self.blocks[site[0]]))]
        tickets = (np.arange(n_tiles) + rng.random()) / n_tiles
        for k in np.minimum(np.searchsorted(np.cumsum(chance), tickets), len(chance) - 1):
            first, second, block = labels[k]
            yield self._tile(
                first, second, self.blocks[first][block], 1 / (n_tiles * chance[k]), rng
            )

    def pack(self, points: Points, keep: np.ndarray | None = None) -> Clouds:
        weights = points.weights if keep is None else points.weights * keep
        return pack(self.field.forest.points, points.indices, weights, points.starts)

    def pair_importance(self, first: Group, second: Group) -> np.ndarray:
        return laws.rate_at(
            self.importance, distances(self.field.space, first.positions, second.positions)
        )

    def _tile(
        self, first: int, second: int, block: np.void, weight: float, rng: np.random.Generator
    ) -> list[Group]:
        field, forest = self.field, self.field.forest
        indices, weights = spread_over(
            forest, block["start"], block["stop"], self.shape.n_anchors, rng.random()
        )
        drawn = [(first, indices, weights * np.float32(weight))]
        centres = forest.points[indices]
        for _ in range(1, self.n_groups):
            size, u = self.shape.n_partners, rng.random()
            drawn.append(
                (second, *draw(field.space, forest, second, centres, self.partner_law, size, u))
            )
        groups = [self._group(*anchors, rng) for anchors in drawn]
        self._separate(groups, rng)
        return groups

    def _group(
        self, tracer: int, indices: np.ndarray, weights: np.ndarray, rng: np.random.Generator
    ) -> Group:
        forest, n = self.field.forest, len(indices)
        points = forest.points[indices]
        members = [
            Points(*draw_clouds(self.field, tracer, indices, other, law, grain, rng.random((n, 2))))
            for other, (law, grain) in enumerate(
                zip(self.cloud_laws[tracer], self.grains, strict=True)
            )
        ]
        alone = self.pack(Points(indices, np.ones(n, np.float32), np.arange(n + 1)))
        shot = points[:, 3] / np.float32(forest.galaxies_per_random[tracer])
        return Group(tracer, indices, points, weights, shot, alone, members)

    def _separate(self, groups: list[Group], rng: np.random.Generator) -> None:
        """Reweight so that no random counts in two groups."""
        sets = [(g, group.indices, group.weights, True) for g, group in enumerate(groups)]
        sets += [
            (g, *cloud[:2], False) for g, group in enumerate(groups) for cloud in group.members
        ]
        # Losing an anchor wastes its cloud. The rarer anchors are, the less it costs to favour them.
        partners = groups[-1]
        odds = float(
            np.sqrt((partners.weights.sum() + 1e-30) / (partners.positions[:, 3].sum() + 1e-30))
        )
        for g, indices, _, as_anchors in sets:
            claim(self.claims, indices, g, as_anchors)
        for g, indices, weights, _ in sets:
            settle(self.claims, indices, weights, g, odds, rng)
        for _, indices, _, _ in sets:
            self.claims[indices] = 0

    def _around(self, nodes: np.ndarray, tracer: int, law: Law) -> np.ndarray:
        """Return Σ_j W_j rate(r_j) around the middle point of each node."""
        centres = self.field.forest.points[(nodes["start"] + nodes["stop"]) // 2]
        return expected_sizes(self.field.space, self.field.forest, tracer, centres, law)

    def _block_chances(self, first: int, second: int) -> np.ndarray:
        """Choose blocks by their expected share of the terms, so that all tiles weigh alike."""
        forest, nodes = self.field.forest, self.blocks[first]
        centres = np.column_stack([nodes[name] for name in ("x", "y", "z", "radius")])
        around = expected_sizes(self.field.space, forest, second, centres, self.partner_law)
        around += 0.1 * around.mean() + 1e-30
        share = nodes["weight"] * (nodes["stop"] - nodes["start"]) * around ** (self.n_groups - 1)
        if not self.shape.cloud_noise:
            share *= (nodes["weight"] / forest.galaxies_per_random[first]) ** self.n_groups
        return share / share.sum()

    def _grain(self, tracer: int) -> float:
        """Return the weight c of a cloud's far points. With A = Σ W |ξ|, their variance is A c."""
        nodes = level(self.field.forest, tracer, 6)
        xi = self.envelopes[tracer][tracer]
        total = self._around(nodes, tracer, xi).mean()
        # The randoms' own discreteness adds Σ W² ξ² to the unit variance of the shot noise.
        squares = self._around(nodes, tracer, Law(np.minimum(xi.rate, 5) ** 2, xi.reach)).mean()
        own = 1 + self.field.forest.galaxies_per_random[tracer] * squares
        return float(self.shape.cloud_noise * own / max(total, 10 * own))


def blocks(forest: Forest, tracer: int, radius: float, size: int) -> np.ndarray:
    """Return the largest nodes of about that radius, but with no fewer points than `size`."""
    for depth in range(_MAX_BLOCK_DEPTH + 1):
        nodes = level(forest, tracer, depth)
        if np.median(nodes["radius"]) < radius or nodes["stop"][0] - nodes["start"][0] < 2 * size:
            break
    return nodes[nodes["weight"] > 0]


def spread_over(
    forest: Forest, start: int, stop: int, size: int, u: float
) -> tuple[np.ndarray, np.ndarray]:
    """Draw `size` evenly spaced points of a run, or all: their indices, and W / probability."""
    n_points = int(stop - start)
    stride = max(n_points / size, 1)
    indices = np.minimum(start + (np.arange(min(size, n_points)) + u) * stride, stop - 1).astype(
        np.int32
    )
    return indices, forest.points[indices, 3] * np.float32(stride)


def choose(
    weights: np.ndarray, importance: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Keep about `size` tuples of anchors, by weight × importance: their indices and new weights."""
    kept, chance = _thin((weights * importance).ravel().astype(np.float64), size, rng.random())
    return np.unravel_index(kept, weights.shape), (weights.ravel()[kept] / chance).astype(
        np.float32
    )


@jit
def _thin(worth: np.ndarray, size: int, u: float) -> tuple[np.ndarray, np.ndarray]:
    scale = size / worth.sum()
    kept, chances, n = np.empty(size + 2, np.int64), np.empty(size + 2), 0
    for k in range(len(worth)):
        if worth[k] > 0:
            kept[n], chances[n] = k, min(worth[k] * scale, 1.0)
            u += chances[n]
            n, u = n + (u >= 1), u - (u >= 1)
    return kept[:n], chances[:n]


@jit
def distances(space: Space, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    r = np.empty((len(first), len(second)), np.float32)
    for a in range(len(first)):
        for b in range(len(second)):
            d = separation(space, row(first, a), row(second, b))
            r[a, b] = np.sqrt(dot(d, d))
    return r
