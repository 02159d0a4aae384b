"""The parts of `mpicov.pipeline`: what is asked, measuring, and keeping the result."""
