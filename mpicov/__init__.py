"""Covariance matrices of galaxy two- and three-point correlation functions.

The names here load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpicov.errors import InputError

if TYPE_CHECKING:
    from mpicov.api import compute, data_vector, run
    from mpicov.formats.result_file import load
    from mpicov.results.blending import blend
    from mpicov.results.result import Result
    from mpicov.survey.correlation import CorrelationTable

__all__ = [
    "CorrelationTable",
    "InputError",
    "Result",
    "blend",
    "compute",
    "data_vector",
    "load",
    "run",
]

_HOMES = {
    "CorrelationTable": "survey.correlation",
    "Result": "results.result",
    "blend": "results.blending",
    "compute": "api",
    "data_vector": "api",
    "load": "formats.result_file",
    "run": "api",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("mpicov")
    if name not in _HOMES:
        raise AttributeError(f"module 'mpicov' has no attribute {name!r}")
    return getattr(import_module(f"mpicov.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
