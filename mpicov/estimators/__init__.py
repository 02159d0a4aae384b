"""Binning, the survey correction Φ, and the kernels F and K."""
