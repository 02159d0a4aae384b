"""Catalogues, their search tree, ξ tables and jackknife regions: plain arrays, no I/O."""
