"""ξ in text: RascalC's grid, a row for each (r, μ), or columns of multipoles or wedges."""

import re
from collections.abc import Sequence

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.tabulated import Tabulated, joined_edges
from mpicov.formats.text.table import TextTable
from mpicov.survey.pair_counts import centres

# Each pattern matches a name in lower case, without _ - $ { } \ and blanks.
_AXIS = {"r": "(r|s|sep|separation)", "mu": "(mu|μ)"}
_CENTRE = ("mid", "c|cen|cent|center|centre", "", "avg|mean|eff")
_XI = r"(xi|ξ|corr|value)"
_VALUE = re.compile(_XI + r"(\(?[rs](,?(mu|μ))?\)?)?")
_POLE = re.compile(_XI + r"(?:l|ell)?=?(\d+)(\([rs]\))?")
_WEDGE = re.compile(r"corr\(s,\[(-?[\d.]+),(-?[\d.]+)\]\)")
_LOW, _HIGH = "low|lo|min", "high|hi|max"
_VALUES = re.compile("|".join(pattern.pattern for pattern in (_VALUE, _POLE, _WEDGE)))
_USED = re.compile(
    f"({'|'.join(_AXIS.values())})({'|'.join([*_CENTRE, _LOW, _HIGH])})|{_VALUES.pattern}"
)
_POLE_NAMES = {"monopole": "xi0", "quadrupole": "xi2", "hexadecapole": "xi4"}


def labelled_xi(table: TextTable) -> Tabulated | None:
    """Return ξ if the text shows its layout, by a header or by RascalC's first two lines."""
    if mode := re.search(r"\bmode = (rppi|rp|theta)\b", "\n".join(table.preamble)):
        raise InputError(f"the table has mode {mode[1]!r}, where 'smu' is needed")
    names = [_plain(name) for name in table.names(lambda n: _USED.fullmatch(_plain(n))) or ()]
    if not any(map(_VALUES.fullmatch, names)):
        return _grid(table) if _is_grid(table) else None
    used = {name: column for column, name in enumerate(names) if _USED.fullmatch(name)}
    for name in [name for name in used if names.count(name) > 1][:1]:
        raise InputError(f"several columns are called {name}")
    return _named(dict(zip(used, table.array(list(used.values())).T, strict=True)))


def bare_xi(rows: np.ndarray, ells: Sequence[int] | None) -> Tabulated:
    """Read columns without names: r and the multipoles `ells`, r and ξ, or r, μ and ξ."""
    width = rows.shape[1]
    if ells is not None:
        if width != len(ells) + 1:
            raise InputError(f"`ells` needs r and {len(ells)} more columns, but there are {width}")
        return Tabulated(rows[:, 0], rows[:, 1:], ells=tuple(ells))
    if width == 2:
        if np.array_equal(rows[1:, 0], rows[:-1, 1]):
            raise InputError("it is a list of bins, not a table of xi")
        return Tabulated(rows[:, 0], rows[:, 1:], ells=(0,))
    if width == 3 and len(np.unique(rows[:, 0])) < len(rows):
        return _named(dict(zip(("r", "mu", "xi"), rows.T, strict=True)))
    raise InputError(
        f"its {width} columns have no names that mpicov knows: for r and multipoles, set `ells` "
        "or add a header such as r xi0 xi2 xi4"
    )


def _plain(name: str) -> str:
    name = name.lower()
    return (
        name if _WEDGE.fullmatch(name) else _POLE_NAMES.get(name, re.sub(r"[-_${}\\ ]", "", name))
    )


def _is_grid(table: TextTable) -> bool:
    if len(table.head) < 3:
        return False
    n_r, n_mu, n_columns = (len(cells) for _, cells in table.head[:3])
    if n_r != n_mu or n_mu != n_columns:
        return n_r > 1 and (n_mu == n_columns or bool(np.all(np.abs(table.row(1)) <= 1)))
    r, mu = table.row(0), table.row(1)
    rising = np.all(np.diff(r) > 0) and np.all(np.diff(mu) > 0)
    return bool(n_r > 1 and rising and r[0] >= 0 and r[-1] > 1 and np.abs(mu).max() <= 1)


def _grid(table: TextTable) -> Tabulated:
    r, mu, xi = table.row(0), table.row(1), table.without(2).array()
    if xi.shape != (len(r), len(mu)):
        raise InputError(
            f"line {table.head[0][0]} has {len(r)} values of r and line {table.head[1][0]} has "
            f"{len(mu)} of mu, but the table under them has {len(xi)} rows of {xi.shape[1]}"
        )
    return Tabulated(r, xi, mu)


def _named(columns: dict[str, np.ndarray]) -> Tabulated:
    if (radial := _axis(columns, "r")) is None:
        raise InputError("the header names no column r or s")
    plain = [values for name, values in columns.items() if _VALUE.fullmatch(name)]
    if (angular := _axis(columns, "mu")) is not None and plain:
        return _from_cells(radial, angular, plain[0])
    r, r_edges = radial[:, 0], _edges(radial, "r")
    wedges = {m.groups(): columns[m[0]] for m in map(_WEDGE.fullmatch, columns) if m}
    if wedges:
        mu_edges = joined_edges(np.array(list(wedges), dtype=float), "mu")
        even = np.linspace(mu_edges[0], mu_edges[-1], len(mu_edges))
        mu_edges = even if np.allclose(mu_edges, even, atol=0.0051) else mu_edges  # two decimals
        xi = np.column_stack(list(wedges.values()))
        return Tabulated(r, xi, centres(mu_edges), r_edges=r_edges, mu_edges=mu_edges)
    poles = {int(m[2]): columns[m[0]] for m in map(_POLE.fullmatch, columns) if m}
    poles = poles or {0: plain[0]}
    return Tabulated(r, np.column_stack(list(poles.values())), ells=tuple(poles), r_edges=r_edges)


def _axis(columns: dict[str, np.ndarray], axis: str) -> np.ndarray | None:
    """Return each row's centre on an axis, followed by its bin's two edges if they are listed."""

    def find(suffix: str) -> list[np.ndarray]:
        pattern = re.compile(f"{_AXIS[axis]}({suffix})")
        return [values for name, values in columns.items() if pattern.fullmatch(name)][:1]

    if len(edges := find(_LOW) + find(_HIGH)) == 2:
        return np.column_stack([np.mean(edges, axis=0), *edges])
    return next((found[0][:, None] for found in map(find, _CENTRE) if found), None)


def _edges(axis: np.ndarray, name: str) -> np.ndarray | None:
    return joined_edges(axis[:, 1:], name) if axis.shape[1] == 3 else None


def _from_cells(radial: np.ndarray, angular: np.ndarray, values: np.ndarray) -> Tabulated:
    """Arrange rows of (r, μ, ξ), in any order, as a grid."""
    for row in np.flatnonzero(~np.isfinite(radial[:, 0] + angular[:, 0]))[:1]:
        raise InputError(f"r or mu is not finite in row {row + 1} of the table")
    (r, a), (mu, c) = (np.unique(axis, axis=0, return_inverse=True) for axis in (radial, angular))
    cells = a.ravel() * len(mu) + c.ravel()
    if len(r) * len(mu) != len(values) or len(np.unique(cells)) != len(values):
        raise InputError(
            f"its {len(values)} rows do not hold each pair of its {len(r)} values of r "
            f"and {len(mu)} values of mu once"
        )
    xi = values[np.argsort(cells)].reshape(len(r), len(mu))
    return Tabulated(r[:, 0], xi, mu[:, 0], r_edges=_edges(r, "r"), mu_edges=_edges(mu, "mu"))
