"""Where the anchors and the free points of the trees are drawn. It sets the noise, not the mean."""

import numpy as np

from mpicov.estimators.binning import ThreePoint, TwoPoint, shell_volumes
from mpicov.sampling.core import profiles
from mpicov.sampling.core.draws import Profile
from mpicov.sampling.core.survey import SampledSurvey

_FLOOR = 0.02  # the share of the points that is spread evenly


class TreeProfiles:
    """The profiles for some estimators: mixtures of ξ's envelope and of their kernels' profiles."""

    def __init__(
        self, survey: SampledSurvey, two: TwoPoint | None, three: ThreePoint | None
    ) -> None:
        pairs = np.unravel_index(np.argmax(survey.xi_reach), survey.xi_reach.shape)
        self.xi = profiles.envelope(survey, *map(int, pairs))
        self.pair_edges = two.separation_edges if two else None
        self.triangle_edges = three.edges if three else None
        # The third side of a triangle can be twice as long as the two that are binned.
        self.kernel = max(
            two.separation_edges[-1] if two else 0, 2 * three.edges[-1] if three else 0
        )

    @property
    def edges(self) -> np.ndarray:
        """The radial edges of the largest estimator."""
        edges = self.pair_edges if self.triangle_edges is None else self.triangle_edges
        assert edges is not None
        return edges

    @property
    def n_points(self) -> tuple[int, ...]:
        """The number of points of each estimator, δ̄ first."""
        return 1, *(n for n, e in ((2, self.pair_edges), (3, self.triangle_edges)) if e is not None)

    def own_points(self) -> Profile:
        """The free points of a side that has one anchor."""
        return profiles.falling(self._mixture(self.kernel, xi_share=0.1))

    def free_link(self) -> Profile:
        """One end of a link between two free points, whose ξ is largest in small triangles."""
        assert self.triangle_edges is not None
        reach = 2.0002 * float(self.triangle_edges[-1])
        rate = _kernel_size(self.triangle_edges, profiles.radii(reach)) ** 1.5
        return profiles.falling(Profile(rate / rate.max(), reach))

    def linked_points(self) -> Profile:
        """The free points of a side that has two anchors, and may be linked to either."""
        reach = self.kernel if self.triangle_edges is None else max(self.kernel, self.xi.reach)
        return profiles.falling(self._mixture(reach, xi_share=0.6))

    def second_anchor(self) -> Profile:
        """The second of two anchors, which a kernel and a link may separate from the first."""
        return self._mixture(self.kernel + self.xi.reach, xi_share=0.3)

    def _mixture(self, reach: float, *, xi_share: float) -> Profile:
        reach = 1.0001 * float(reach)  # a margin for rounding
        r = profiles.radii(reach)
        xi = np.interp(r, profiles.radii(self.xi.reach), self.xi.rate) * _past(r, self.xi.reach)
        kernels = []
        if self.pair_edges is not None:  # a pair's other point always has a link
            kernels.append(xi * _kernel_size(self.pair_edges, r))
        if self.triangle_edges is not None:
            kernels.append(_kernel_size(self.triangle_edges, r))
        # In a joint job, the triangles make nearly all the noise.
        shares = [1 - xi_share] if len(kernels) == 1 else (1 - xi_share) * np.array([0.1, 0.9])
        parts = zip([xi, np.ones_like(r), *kernels], [xi_share, _FLOOR, *shares], strict=True)
        rate = sum(share * part / np.mean(part * r**2) for part, share in parts)
        return Profile(np.asarray(rate, np.float32), reach)


def _kernel_size(edges: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Return 1 / √v_a: how large a kernel is in each bin, in units of that bin's shot noise."""
    volumes = shell_volumes(edges)
    shell = np.clip(np.searchsorted(edges, r) - 1, 0, len(volumes) - 1)
    return _past(r, edges[-1]) / np.sqrt(volumes[shell])


def _past(r: np.ndarray, end: float) -> np.ndarray:
    return np.minimum(end / r, 1) ** 5
