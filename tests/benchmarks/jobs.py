"""The benchmarks' job files."""

import json
import sys
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path

from tests.benchmarks.surveys import SURVEYS, randoms_file, xi_file


@dataclass(frozen=True)
class Job:
    """A survey, its usual sampling time, and keys to add to the job file by section."""

    survey: str
    seconds: float
    sections: dict[str, dict[str, object]] = field(default_factory=dict)

    def gaussian(self) -> "Job":
        """Return the same job with the Gaussian model."""
        kept = {name: keys for name, keys in self.sections.items() if name != "[non_gaussian]"}
        return replace(self, sections=kept)

    def write(self, work: Path, name: str, *, seed: int, stop: dict[str, float]) -> Path:
        """Write NAME.toml, whose output is NAME.h5, and any input that is missing."""
        randoms, xi = randoms_file(work, self.survey), xi_file(work, self.survey)
        sections = {
            "": {"output": f"{name}.h5", "seed": seed},
            "[tracers.g]": {"randoms": randoms.name, "n_galaxies": SURVEYS[self.survey].n_galaxies},
            "[[correlations]]": {"tracers": ["g", "g"], "file": xi.name, "values": "points"},
            "[stop]": stop,
        }
        lines = []
        for header in sections | self.sections:
            keys = sections.get(header, {}) | self.sections.get(header, {})
            lines += [header, *(f"{key} = {json.dumps(value)}" for key, value in keys.items()), ""]
        path = work / f"{name}.toml"
        path.write_text("\n".join(lines).lstrip())
        return path


def bins(start: int, stop: int, step: int, ells: range, **keys: object) -> dict[str, object]:
    return {"edges": list(range(start, stop + 1, step)), "ells": list(ells), **keys}


def check_names(names: Collection[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            sys.exit(f"{name} is not one of this benchmark's jobs: {', '.join(known)}")


_EVEN = range(0, 7, 2)
_BAO = {"[two_point]": bins(40, 180, 4, _EVEN)}
_JOINT = {"[two_point]": bins(20, 160, 14, range(1)), "[three_point]": bins(20, 160, 14, range(5))}
_Q = {"[non_gaussian]": {"q": 0.6}}

JOBS = {
    "cmass_two_point": Job("cmass", 30, _BAO),
    "cmass_three_point": Job(
        "cmass", 60, {"[three_point]": bins(30, 180, 10, range(7), compress=True)}
    ),
    "cmass_three_point_full": Job("cmass", 120, {"[three_point]": bins(20, 160, 14, range(6))}),
    "cmass_three_point_fine": Job("cmass", 300, {"[three_point]": bins(20, 160, 7, range(5))}),
    "cmass_joint": Job("cmass", 120, _JOINT),
    "cmass_two_point_q": Job("cmass", 30, _BAO | _Q),
    "cmass_joint_q": Job("cmass", 120, _JOINT | _Q),
    "cmass_small_scales": Job(
        "cmass",
        20,
        {"[two_point]": {"edges": [0.5, 0.8, 1.3, 2, 3.2, 5, 8, 13, 20, 32], "ells": [0, 2, 4]}},
    ),
    "dense": Job("dense", 30, _BAO),
    "sparse": Job("sparse", 30, _BAO),
    "cmass_from_zero": Job("cmass", 30, {"[two_point]": bins(0, 180, 4, _EVEN)}),
    "cmass_tenfold": Job("cmass_tenfold", 30, _BAO),
    "patch_two_point": Job("patch", 20, {"[two_point]": bins(0, 100, 10, _EVEN)}),
    "patch_three_point": Job(
        "patch", 30, {"[three_point]": bins(20, 80, 20, range(3), correction=4e-6)}
    ),
}
