"""The files of other codes, with one module for each."""
