"""From sampled terms to covariance, precision, noise, α fits, comparisons and pictures."""

from mpicov.results.result import Result
from mpicov.results.survey import summarise_survey

__all__ = ["Result", "summarise_survey"]
