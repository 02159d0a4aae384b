"""Benchmarks that drive the mpicov command: `python -m tests.benchmarks --help`."""
