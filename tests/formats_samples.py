"""Small files in other codes' layouts, made from known numbers."""

import numpy as np

from mpicov.estimators.binning import ThreePoint

R_EDGES, MU_EDGES = np.linspace(0, 40, 5), np.linspace(-1, 1, 9)

_FULL = ThreePoint(np.array([20.0, 30, 40, 50]), ells=(0, 1)).rows()
ENCORE_ROWS = _FULL[_FULL["r_low"] < _FULL["s_low"]]


def pycorr_state(names=("D1D2", "D1R2", "R1D2", "R1R2"), *, n_regions=0, seed=0):
    """The dictionary that pycorr pickles."""
    rng = np.random.default_rng(seed)

    def counter():
        wcounts = rng.uniform(1, 2, (4, 8))
        edges = [R_EDGES, MU_EDGES]
        return {
            "mode": "smu",
            "edges": edges,
            "wcounts": wcounts,
            "wnorm": rng.uniform(5, 6, ())[()],
        }

    state = {"name": "landyszalay"} | {name: counter() for name in names}
    for name in names if n_regions else ():
        for kind in ("auto", "cross12", "cross21"):
            state[name][kind] = {np.int64(region): counter() for region in range(n_regions)}
    return state


def encore_text(zeta, *, low=20, high=50, n_bins=3):
    """ENCORE's 3PCF file, with a row of `zeta` for each ℓ."""
    header = [f"Order: {len(zeta) - 1}", f"Bins: {n_bins}", f"Minimum Radius = {low:.2e}"]
    header += [f"Maximum Radius = {high:.2e}", "Format: rows", "Column 1: multipole"]
    sides = [["", *side] for side in np.triu_indices(n_bins, 1)]
    rows = [*sides, *([ell, *row] for ell, row in enumerate(zeta))]
    lines = [f"## {line}" for line in header] + ["".join(f"{v}\t" for v in row) for row in rows]
    return "\n".join(lines) + "\n"
