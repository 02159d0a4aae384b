"""The kernels F and K, summed over what was drawn."""
