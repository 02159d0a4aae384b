"""The 2PCF's α² term, from histograms of pairs."""
