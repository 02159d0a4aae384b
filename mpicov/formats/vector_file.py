"""Data vectors that mpicov measured: the arrays in its HDF5 files, and its text table."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mpicov.estimators.binning import ROW
from mpicov.estimators.statistics import Statistics
from mpicov.formats.counts_file import FORMAT
from mpicov.formats.peers.counts import CUTS, cuts_of
from mpicov.formats.rows import row_lines
from mpicov.formats.text.table import TextTable

_TITLE = "mpicov data vector, in the covariance's row order; lengths in Mpc/h"
_COLUMNS = (*(ROW.names or ()), "value")
_CUT = re.compile(rf"\b({'|'.join(CUTS)}): (\d+\.?\d*(?:e[-+]\d+)?)")


class Vectors(NamedTuple):
    """The (N,) or (n_mocks, N) `values` of some `ROW` records.

    `cuts` holds any theta_cut and rp_cut on the pairs, and is None if the file does not say.
    """

    values: np.ndarray
    rows: np.ndarray
    cuts: Mapping[str, float] | None

    @classmethod
    def of(cls, values: np.ndarray, statistics: Statistics) -> "Vectors":
        two_point = statistics.two_point
        return cls(values, statistics.rows(), cuts_of(two_point) if two_point else {})

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays for `save_counts` that let its file serve as mocks."""
        cuts = {key: np.array(value) for key, value in (self.cuts or {}).items()}
        return {"vector": self.values, "rows": self.rows, **cuts}

    def text(self) -> str:
        """Return one vector as a table, with a line for each row."""
        cuts = (f"{key}: {value}" for key, value in (self.cuts or {}).items())
        header = [f"# {line}" for line in (_TITLE, *cuts, " ".join(_COLUMNS))]
        rows = zip(row_lines(self.rows), self.values, strict=True)
        return "\n".join([*header, *(f"{row} {value:.10g}" for row, value in rows)]) + "\n"


def vectors_in_text(table: TextTable) -> Vectors | None:
    """Read what `Vectors.text` wrote, or return None for any other table."""
    if table.names(_COLUMNS.__contains__) != _COLUMNS:
        return None
    *labels, values = table.array().T
    cuts = {key: float(value) for key, value in _CUT.findall("\n".join(table.preamble))}
    return Vectors(values, np.rec.fromarrays(labels, ROW), cuts)


def vectors_in_hdf5(file: Any) -> Vectors | None:
    """Read an open measurement, or the result of a job with data. None for any other file."""
    if "measured/vector" in file and "rows" in file:
        return Vectors(file["measured/vector"][...], file["rows"][...], None)
    if str(file.attrs.get("format")) != FORMAT or "arrays/rows" not in file:
        return None
    arrays = file["arrays"]
    cuts = {key: float(arrays[key][()]) for key in CUTS if key in arrays}
    return Vectors(arrays["vector"][...], arrays["rows"][...], cuts)
