"""The Gaussian 3PCF's shot-noise terms, and its cross block with the 2PCF."""
