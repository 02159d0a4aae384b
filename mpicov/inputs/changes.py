"""Which of its keys set a job apart from the one that wrote an earlier result."""

from collections.abc import Mapping
from typing import Any

from mpicov.job.survey import ROLES, LayoutKeys

_Keys = Mapping[str, Any]


def what_changed(
    job: _Keys, digests: Mapping[str, str], earlier_job: _Keys, earlier_digests: Mapping[str, str]
) -> list[str]:
    """Return the causes of every difference between two sets of digests, or nothing.

    The jobs are as results store them. A digest knows only that a catalogue's points have changed.
    If a key that reads them has changed too, such as the cosmology, that key is named instead.
    """
    changed = sorted({key for key, _ in digests.items() ^ earlier_digests.items()})
    if "tracers" in changed:
        return ["tracers"]
    causes = {key: [key] for key in changed}
    for name, tracer in job.get("tracers", {}).items():
        earlier, prefix = earlier_job.get("tracers", {}).get(name, {}), f"tracers.{name}"
        catalogues = [role for role in ROLES if f"{prefix}.{role}" in changed]
        for role in catalogues:
            if role in tracer and role in earlier:
                causes[f"{prefix}.{role}"] = _causes(name, role, job, earlier_job)
            elif role not in tracer and role not in earlier:  # the randoms drawn for a box
                del causes[f"{prefix}.{role}"]
        if f"{prefix}.n_galaxies" in changed:
            keys = _differing(tracer, earlier, prefix, {"n_galaxies", "n_effective"})
            follows = catalogues and "n_galaxies" not in tracer
            causes[f"{prefix}.n_galaxies"] = keys or ([] if follows else [f"{prefix}.n_galaxies"])
    return list(dict.fromkeys(cause for found in causes.values() for cause in found)) or changed


def _causes(name: str, role: str, job: _Keys, earlier_job: _Keys) -> list[str]:
    """Return the changed keys by which a catalogue is read, and its own if its files changed."""
    tracer, earlier = job["tracers"][name], earlier_job["tracers"][name]
    key, layout = f"tracers.{name}.{role}", set(LayoutKeys.model_fields)
    cosmology, earlier_cosmology = job.get("cosmology", {}), earlier_job.get("cosmology", {})
    keys = [
        *_differing(cosmology, earlier_cosmology, "cosmology", {*cosmology, *earlier_cosmology}),
        *_differing(tracer, earlier, f"tracers.{name}", layout),
        *_differing(tracer[role], earlier[role], key, layout),
    ]
    if not keys and "distances" in cosmology:
        return [f"{key} or the table cosmology.distances"]
    same_files = tracer[role].get("files") == earlier[role].get("files")
    return keys if keys and same_files else [*keys, key]


def _differing(new: _Keys, old: _Keys, section: str, keys: set[str]) -> list[str]:
    return [f"{section}.{key}" for key in sorted(keys) if new.get(key) != old.get(key)]
