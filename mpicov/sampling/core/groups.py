"""Groups of anchors with their clouds, and the tuples of anchors that are evaluated."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mpicov.sampling.core.jackknife import Signs
from mpicov.simd.clouds import Clouds, pack


class Members(NamedTuple):
    """The randoms in many clouds: cloud n is the stretch starts[n] : starts[n + 1]."""

    indices: np.ndarray
    points: np.ndarray  # (n, 4): x, y, z and the weight c
    starts: np.ndarray


@dataclass(frozen=True)
class Group:
    """Anchors of one tracer, with a cloud of each tracer around every one."""

    tracer: int
    indices: np.ndarray
    points: np.ndarray  # (n, 4): x, y, z and W
    weights: np.ndarray  # W / probability
    shot: np.ndarray  # w, the factor for a point that both estimators share
    members: list[Members]
    signs: Signs | None = None
    _packed: dict[tuple[int, int], Clouds] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.indices)

    def clouds(self, tracer: int, sign: int = 0) -> Clouds:
        """Return the clouds of one tracer in vectors of sixteen: whole, or one sign's points."""
        if (tracer, sign) not in self._packed:
            indices, points, starts = self.members[tracer]
            if self.signs and sign:
                kept = np.flatnonzero(self.signs.of(indices) == sign)
                points, starts = points.take(kept, axis=0), np.searchsorted(kept, starts)
            self._packed[tracer, sign] = pack(points, starts, True)
        return self._packed[tracer, sign]


class Corner(NamedTuple):
    """The anchor that one group gives to each of many tuples."""

    group: Group
    which: np.ndarray
    points: np.ndarray
    shot: np.ndarray


def corner(group: Group, which: np.ndarray | None = None) -> Corner:
    which = np.arange(len(group)) if which is None else which
    return Corner(group, which, group.points.take(which, axis=0), group.shot[which])


def distinct(a: Corner, b: Corner) -> np.ndarray:
    return a.group.indices[a.which] != b.group.indices[b.which]


class Tuples(NamedTuple):
    """Pairs or triples of anchors."""

    corners: list[Corner]
    weights: np.ndarray  # Π W / probability
    vertex_shares: np.ndarray  # these spread each triangle over its three choices of first anchor
    cells: np.ndarray  # of the importance table
    priors: np.ndarray


def few_members(anchors: Corner, size: int, rng: np.random.Generator) -> np.ndarray:
    """Stand in for each anchor's cloud by `size` of its points, drawn by |c|: (n × size, 4)."""
    _, points, starts = anchors.group.members[0]
    cumulative = np.append(0, np.cumsum(np.abs(points[:, 3]), dtype=float))
    low = cumulative[starts[anchors.which], None]
    share = (cumulative[starts[anchors.which + 1], None] - low) / size
    tickets = low + share * (np.arange(size) + rng.random(low.shape))
    picks = np.searchsorted(cumulative, tickets.ravel(), side="right") - 1
    padded = np.vstack([points, np.zeros(4, np.float32)])  # an empty cloud may point past the end
    few = padded[picks]
    few[:, 3] = np.sign(few[:, 3]) * np.repeat(share, size)
    return few
