"""What the set-up finds before sampling starts, and its form in a result file."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

Arrays = Mapping[str, np.ndarray]

# Raise this when a stored tuning no longer fits the parts. A resumed run then tunes itself anew.
TUNING_VERSION = 3


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """What the pilot has learned about one part. It sets the noise, and never the mean."""

    factors: np.ndarray  # the importance of each shape of a pair or triple of anchors
    radial_factors: np.ndarray  # its mean at each distance of a partner
    chances: np.ndarray  # the probability of each site of a tile


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The counts of `count_randoms`, and each part's tuning and tiles a batch, by its name."""

    counts: Arrays
    tunings: dict[str, Tuning]
    tiles: np.ndarray  # (n_parts,) in the order of the parts, of which not all have a tuning

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the datasets of a result file's `setup` group."""
        tuned = {
            f"{part}_{name}": array
            for part, tuning in self.tunings.items()
            for name, array in vars(tuning).items()
        }
        return {**self.counts, **tuned, "tiles": self.tiles, "version": np.array([TUNING_VERSION])}

    @classmethod
    def from_arrays(cls, arrays: Arrays, parts: list[str]) -> Self:
        """Undo `to_arrays`, for the parts with these names."""
        tunings = {part: _tuning(arrays, part) for part in parts}
        return cls(counts=stored_counts(arrays), tunings=tunings, tiles=arrays["tiles"])


def is_tuned(arrays: Arrays) -> bool:
    """Tell whether a stored set-up has a tuning that today's parts can use."""
    return "version" in arrays and arrays["version"][0] == TUNING_VERSION


def stored_counts(arrays: Arrays) -> dict[str, np.ndarray]:
    """Return the counts of randoms among a result file's `setup` datasets."""
    return {
        name: arrays[name] for name in ("rr", "rrr", "region_rr", "region_xi") if name in arrays
    }


def _tuning(arrays: Arrays, part: str) -> Tuning:
    return Tuning(**{field.name: arrays[f"{part}_{field.name}"] for field in fields(Tuning)})
