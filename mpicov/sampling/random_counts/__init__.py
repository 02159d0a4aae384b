"""RR and RRR, the counts of randoms that normalise the estimators."""
