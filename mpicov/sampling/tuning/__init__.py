"""The pilot: a short run that tunes the sampler to the survey."""
