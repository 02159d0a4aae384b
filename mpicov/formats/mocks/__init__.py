"""Mocks' correlation functions, from any file that can hold them."""

from mpicov.formats.mocks.reading import load_mocks

__all__ = ["load_mocks"]
