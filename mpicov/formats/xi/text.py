"""ξ in text: RascalC's grid, a row for each cell, or columns of multipoles, wedges or w_p."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mpicov.errors import InputError
from mpicov.formats.text.table import TextTable
from mpicov.formats.xi import header
from mpicov.formats.xi.projected import ProjectedTable
from mpicov.formats.xi.tabulated import Tabulated, joined_edges
from mpicov.survey.pair_counts import centres

Table = Tabulated | ProjectedTable
Columns = Sequence[str | int]


def labelled_xi(table: TextTable) -> Table | None:
    """Return ξ if the text shows its layout, by a header or by RascalC's first two lines."""
    header.refuse_other_settings(table)
    names, absent = header.column_names(table), header.absent_values(table)
    # A header that outlived some of its columns only gets a warning, from `text_doubts`.
    if absent and (table.room > table.width or not any(map(header.is_value, names))):
        raise InputError(f"the header names a column {absent[0]}, but its cells are empty")
    if not header.shows_layout(names):
        if mode := re.search(r"\bmode = (rppi|rp)\b", "\n".join(table.preamble)):
            raise InputError(f"the table has mode {mode[1]!r}, but no header names its columns")
        if _is_grid(table):
            return _grid(table)
        header.refuse_other_quantities(header.lines(table), table.width)
        return None
    used = [n for n, name in enumerate(names) if header.KNOWN.fullmatch(header.plain(name))]
    found = _named([names[n] for n in used], table.array(used))
    ignored = [name or str(n) for n, name in enumerate(names) if n not in used]
    return replace(found, origin=_origin([names[n] for n in used], ignored))


def picked_xi(
    source: TextTable | np.ndarray, columns: Columns, ells: Sequence[int] | None
) -> Table:
    """Read just these columns, given by name or by number from 0, as if there were no others."""
    if isinstance(source, TextTable):
        header.refuse_other_settings(source)
        width, names = source.width, _names_with(source, columns)
    else:
        width, names = source.shape[1], []
    indices = [_index(column, names, width) for column in columns]
    rows = source.array(indices) if isinstance(source, TextTable) else source[:, indices]
    labels = names or [str(n) for n in range(width)]
    chosen = [labels[n] for n in indices]
    header.refuse_other_quantities([chosen], len(chosen))
    known = all(header.KNOWN.fullmatch(header.plain(name)) for name in chosen)
    named = known and any(map(header.is_value, chosen))
    found = _named(chosen, rows) if named else bare_xi(rows, ells)
    return replace(found, origin=_origin(chosen, [name for name in labels if name not in chosen]))


def bare_xi(rows: np.ndarray, ells: Sequence[int] | None) -> Table:
    """Read columns without names: r and the multipoles `ells`, r and ξ, or r, μ and ξ.

    The edges of bins may follow the centres, or stand in their place, and errors may follow ξ.
    """
    if rows.shape[1] == 1:
        raise InputError("it has a single column, but a table needs r and xi")
    if rows.shape[1] == 2 and len(rows) > 1 and _are_bins(rows):
        raise InputError("it is a list of bins, not a table of xi")
    names = _axis_names(rows, "r")
    rest = rows[:, len(names) :]
    ignored = []
    if ells is not None and len(ells) == rest.shape[1]:
        names += [f"xi{ell}" for ell in ells]
    elif rest.shape[1] == 1 and ells is None:
        names += ["xi"]
    elif rest.shape[1] == 2 and list(ells or [0]) == [0] and _are_errors(rows[:, 0], *rest.T):
        names, ignored = [*names, "xi"], ["the last, taken for errors"]
    elif ells is not None:
        edges = ", the edges of its bins" * (len(names) > 1)
        raise InputError(
            f"`ells` needs r{edges} and {len(ells)} more columns, but there are {rows.shape[1]}"
        )
    elif _repeats(rows[:, 0]) and len(_axis_names(rest, "mu")) == rest.shape[1] - 1:
        names += [*_axis_names(rest, "mu"), "xi"]
    else:
        raise InputError(
            f"its {rows.shape[1]} columns have no names that mpicov knows: for r and multipoles, "
            "set `ells` or add a header such as r xi0 xi2 xi4; `columns` picks some of them"
        )
    found = _named(names, rows[:, : len(names)])
    return replace(found, origin=_origin(names, ignored, verb="columns taken as"))


def text_doubts(table: TextTable, *, chosen: bool) -> Iterator[str]:
    """Yield what the header says against the reading. `chosen`: the job says what columns are."""
    yield from header.unit_doubts(table)
    if chosen:
        return
    for name in header.absent_values(table)[:1]:
        yield f"its header names a column {name}, but the rows have no cells for it"
    names = header.column_names(table)
    unknown = list(filter(header.is_unexplained, names))
    if not unknown or any(re.match(header.AXES["mu"], header.plain(name)) for name in names):
        return
    if header.shows_layout(names):
        yield (
            f"mpicov does not know the column {unknown[0]!r}, and left it out; name multipoles "
            "xi0, xi2 and xi4, or choose with `columns`"
        )
    elif unknown := [name for name in names[1:] if not re.search("xi|ξ|corr|cf", name, re.I)]:
        yield f"the column {unknown[0]!r} was taken for xi; if that is right, say so with `columns`"


def _origin(used: Sequence[str], ignored: Sequence[str], verb: str = "columns") -> str:
    return f"{verb} {', '.join(used)}" + (f" (ignored: {', '.join(ignored)})" if ignored else "")


def _names_with(table: TextTable, columns: Columns) -> list[str]:
    """Return the header that has the named columns, or else any that names r or ξ."""
    wanted = {column.lower() for column in columns if isinstance(column, str)}
    for names in header.lines(table) if wanted else ():
        if len(names) >= table.width and wanted <= {name.lower() for name in names}:
            return names[: table.width]
    return header.column_names(table)


def _index(column: str | int, names: list[str], width: int) -> int:
    lowered = [name.lower() for name in names]
    if isinstance(column, str) and column.lower() in lowered:
        return lowered.index(column.lower())
    if isinstance(column, int) and 0 <= column < width:
        return column
    choices = ", ".join(names) or f"numbered from 0 to {width - 1}"
    raise InputError(f"`columns` asks for {column!r}, but its columns are {choices}")


def _repeats(values: np.ndarray) -> bool:
    return len(np.unique(values)) < len(values)


def _are_bins(pairs: np.ndarray) -> bool:
    """Tell whether two columns are the low and high edges of bins that touch."""
    bins = np.unique(pairs, axis=0)
    return pairs.shape[1] == 2 and len(bins) > 1 and np.array_equal(bins[1:, 0], bins[:-1, 1])


def _axis_names(rows: np.ndarray, axis: str) -> list[str]:
    """Name the leading columns that make up an axis: a centre, two edges, or all three."""
    low, high = f"{axis}_low", f"{axis}_high"
    for order, names in [([1, 0, 2], [axis, low, high]), ([0, 2, 1], [low, high, axis])]:
        if (
            rows.shape[1] > 3
            and _are_bins(rows[:, order[::2]])
            and np.all(np.diff(rows[:, order]) > 0)
        ):
            return names
    return [low, high] if rows.shape[1] > 2 and _are_bins(rows[:, :2]) else [axis]


def _are_errors(r: np.ndarray, xi: np.ndarray, third: np.ndarray) -> bool:
    """Errors are positive, and below 40 Mpc/h far smaller than ξ.

    A quadrupole that passed for them would be too small to matter.
    """
    near = r < 40
    if _repeats(r) or near.sum() < 4 or not np.all(third > 0):
        return False
    return bool(np.all(third[near] < 0.2 * xi[near]))


def _is_grid(table: TextTable) -> bool:
    if len(table.head) < 3 or not table.head[0][1][0]:  # pandas leaves its corner empty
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
    return Tabulated(r, xi, mu, origin="RascalC's grid")


def _named(names: Sequence[str], rows: np.ndarray) -> Table:
    """Read columns whose names are all known."""
    names = list(map(header.plain, names))
    for name in [name for name in names if names.count(name) > 1][:1]:
        raise InputError(f"several columns are called {name}")
    columns = dict(zip(names, rows.T, strict=True))
    xi, wp = ([columns[n] for n in names if p.fullmatch(n)] for p in (header.VALUE, header.WP))
    radial, angular, across, along = (_axis(columns, axis) for axis in header.AXES)
    if radial is None and across is not None and along is not None and xi:
        rp, pi, values = _from_cells(across, along, xi[0], "rp", "pi")
        return ProjectedTable(rp[:, 0], values, pi[:, 0], _edges(rp, "rp"), _edges(pi, "pi"))
    across = radial if across is None else across
    if across is not None and len(wp) == sum(map(header.is_value, names)):
        return ProjectedTable(across[:, 0], wp[0], rp_edges=_edges(across, "rp"))
    if radial is None:
        raise InputError("the header names no column r or s; `columns` picks r and xi")
    if angular is not None and xi:
        r, mu, values = _from_cells(radial, angular, xi[0], "r", "mu")
        return Tabulated(r[:, 0], values, mu[:, 0], (), _edges(r, "r"), _edges(mu, "mu"))
    return _from_columns(radial, columns, xi)


def _from_columns(radial: np.ndarray, columns: dict[str, np.ndarray], xi: list) -> Tabulated:
    """Read a column for each wedge or multipole. Beside even multipoles, `xi` is the monopole."""
    r, r_edges = radial[:, 0], _edges(radial, "r")
    wedges = {m.groups(): columns[m[0]] for m in map(header.WEDGE.fullmatch, columns) if m}
    if wedges:
        mu_edges = joined_edges(np.array(list(wedges), dtype=float), "mu")
        even = np.linspace(mu_edges[0], mu_edges[-1], len(mu_edges))
        mu_edges = even if np.allclose(mu_edges, even, atol=0.0051) else mu_edges  # two decimals
        values = np.column_stack(list(wedges.values()))
        return Tabulated(r, values, centres(mu_edges), r_edges=r_edges, mu_edges=mu_edges)
    poles = {int(m[2]): columns[m[0]] for m in map(header.POLE.fullmatch, columns) if m}
    if xi and not any(ell % 2 for ell in poles):
        poles = {0: xi[0]} | poles
    return Tabulated(r, np.column_stack(list(poles.values())), ells=tuple(poles), r_edges=r_edges)


def _axis(columns: dict[str, np.ndarray], axis: str) -> np.ndarray | None:
    """Return each row's centre on an axis, followed by its bin's two edges if they are listed."""

    def find(suffix: str) -> list[np.ndarray]:
        pattern = re.compile(f"{header.AXES[axis]}({suffix})")
        return [values for name, values in columns.items() if pattern.fullmatch(name)][:1]

    if len(edges := find(header.LOW) + find(header.HIGH)) == 2:
        return np.column_stack([np.mean(edges, axis=0), *edges])
    return next((found[0][:, None] for found in map(find, header.CENTRES) if found), None)


def _edges(axis: np.ndarray, name: str) -> np.ndarray | None:
    return joined_edges(axis[:, 1:], name) if axis.shape[1] == 3 else None


def _from_cells(
    first: np.ndarray, second: np.ndarray, values: np.ndarray, *names: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Arrange a row for each cell, in any order, as the two axes and a grid of values."""
    for row in np.flatnonzero(~np.isfinite(first[:, 0] + second[:, 0]))[:1]:
        raise InputError(f"{' or '.join(names)} is not finite in row {row + 1} of the table")
    (x, a), (y, c) = (np.unique(axis, axis=0, return_inverse=True) for axis in (first, second))
    cells = a.ravel() * len(y) + c.ravel()
    if len(x) * len(y) != len(values) or len(np.unique(cells)) != len(values):
        raise InputError(
            f"its {len(values)} rows do not hold each pair of its {len(x)} values of {names[0]} "
            f"and {len(y)} values of {names[1]} once"
        )
    return x, y, values[np.argsort(cells)].reshape(len(x), len(y))
