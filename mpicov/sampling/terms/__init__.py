"""The equations of the Gaussian model."""
