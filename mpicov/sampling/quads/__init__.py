"""The 2PCF's α⁰ and α¹ terms, from bundles of anchors that share their clouds."""
