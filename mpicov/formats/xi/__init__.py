"""Tables of ξ and w_p: what their columns are, and how their bins become ours."""
