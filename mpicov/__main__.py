"""`python -m mpicov` is the `mpicov` command."""

from mpicov.cli import main

main()
