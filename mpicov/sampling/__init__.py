"""The numba sampler. A batch is a pure function of the inputs and its seed."""
