"""Vector arithmetic on points, for the sampler and the counters."""
