"""Correlation functions of data; the only importer of Corrfunc."""
