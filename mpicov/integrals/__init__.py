"""The 2PCF's terms as integrals over a locally uniform survey, in place of sums over randoms."""
