"""Mocks' correlation functions, from any file that can hold them."""

from mpicov.formats.mocks.reading import read_mocks

__all__ = ["read_mocks"]
