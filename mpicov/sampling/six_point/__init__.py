"""The Gaussian 3PCF's α⁰ term, which has three links between its triangles."""
