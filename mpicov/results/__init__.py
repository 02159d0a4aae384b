"""From sampled terms to covariance, precision, noise, α fits, comparisons and plots."""
