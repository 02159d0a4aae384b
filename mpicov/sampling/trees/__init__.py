"""The non-Gaussian terms: sums over trees of ξ, which docs/non_gaussian.md derives."""
