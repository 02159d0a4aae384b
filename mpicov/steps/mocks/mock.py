"""One mock: its own catalogues, and what the root needs to know of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from mpicov.survey.catalogue import Catalogue, Tracer

# A mock's catalogues, by the tracer and role that they replace.
Mock = dict[tuple[str, str], Catalogue]


class MockSummary(NamedTuple):
    key: str  # a hash of its points
    sizes: list[int]  # the galaxies of each tracer
    n_points: int  # in all its catalogues
    doubts: list[str]  # the warnings of its readers


def with_mock(tracers: Sequence[Tracer], mock: Mock) -> list[Tracer]:
    """Put a mock's catalogues in place. The job's `n_galaxies` stays, since the kernels have it."""

    def own(name: str) -> dict[str, Any]:
        return {role: catalogue for (owner, role), catalogue in mock.items() if owner == name}

    return [replace(tracer, **own(tracer.name)) for tracer in tracers]
