"""Measuring many mocks. They are dealt to groups of ranks, and what they share is counted once.

The root keeps the `vectors` and hands out a `recipe`. The first rank of each group reads the
`files` of its mocks, so it imports the readers that are otherwise the root's alone.
"""
