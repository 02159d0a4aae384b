"""ξ past the end of its table, for the terms in which one link alone joins the two estimators.

Those terms feel ∫ ξ d³r, which is zero in the universe and far from zero for a table that ends.
"""

import numpy as np

from mpicov.sampling.core.draws import Profile
from mpicov.sampling.core.profiles import radii
from mpicov.sampling.core.survey import SampledSurvey

_BOX_CELLS = 48


class Tail:
    """A monopole ∝ r⁻⁴ past the table, or a constant all over a box, that makes ∫ ξ d³r zero."""

    def __init__(self, survey: SampledSurvey, first: int, second: int) -> None:
        self.reach, xi = float(survey.xi_reach[first, second]), survey.xi[first, second]
        self.box = survey.space.box[0].astype(float) if survey.space.periodic else None
        inner = self.reach if self.box is None else min(self.reach, self.box.min() / 2)
        r, mu = inner * np.linspace(0, 1, 4097) ** 2, np.linspace(0, 1, xi.shape[1])
        monopole = np.interp(r, self._radii(xi), np.trapezoid(xi, mu))
        self.integral = float(np.trapezoid(4 * np.pi * r**2 * monopole, r))
        if inner < self.reach:
            self.integral += self._corners(xi, inner)
        # Where to draw the far end of the link: anywhere in the survey.
        roots = survey.forest.nodes[survey.forest.roots[:-1]]
        width = float(2.01 * roots["radius"].max() + sum(np.ptp(roots[axis]) for axis in "xyz"))
        rate = np.minimum(1.2 * self.reach / radii(width), 1) ** (3.5 if self.box is None else 0)
        self.profile = Profile(rate.astype(np.float32), width)

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return what is added to ξ between all the rows of two arrays of points."""
        if self.box is not None:
            return np.full((len(a), len(b)), -self.integral / self.box.prod())
        r = np.linalg.norm(a[:, None, :3].astype(float) - b[:, :3], axis=2)
        values = -self.integral * self.reach / (4 * np.pi * np.maximum(r, self.reach) ** 4)
        return np.where(r >= self.reach, values, 0)

    def _radii(self, xi: np.ndarray) -> np.ndarray:
        return self.reach * np.linspace(0, 1, len(xi)) ** 2

    def _corners(self, xi: np.ndarray, inner: float) -> float:
        """Return ∫ ξ over the part of a box that lies outside its largest sphere."""
        assert self.box is not None
        axes = [(np.arange(_BOX_CELLS) + 0.5) * side / (2 * _BOX_CELLS) for side in self.box]
        x, y, z = np.meshgrid(*axes, sparse=True)
        r = np.sqrt(x**2 + y**2 + z**2)
        radial = np.rint(np.sqrt(np.minimum(r / self.reach, 1)) * (len(xi) - 1)).astype(int)
        values = xi[radial, np.rint(z / r * (xi.shape[1] - 1)).astype(int)]
        return float(self.box.prod() * np.mean(values * ((inner < r) & (r < self.reach))))
