"""The benchmarks' command line."""

import typer

from tests.benchmarks.agreement import agreement
from tests.benchmarks.anatomy import anatomy
from tests.benchmarks.corrections import corrections
from tests.benchmarks.cost import cost, size
from tests.benchmarks.desi import desi
from tests.benchmarks.jax_power import jax_power
from tests.benchmarks.launch import launch, setup
from tests.benchmarks.pairs import pairs
from tests.benchmarks.rascalc import rascalc
from tests.benchmarks.scaling import scaling
from tests.benchmarks.seeds import seeds
from tests.benchmarks.triplets import triplets
from tests.benchmarks.whole_job import whole_job

app = typer.Typer(
    help="Benchmarks of mpicov, for an idle Linux machine. Each prints Markdown tables.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
SAMPLING = cost, seeds, anatomy, desi, launch, setup, scaling, size, agreement, corrections, rascalc
COUNTING = pairs, triplets, whole_job
for command in (*SAMPLING, *COUNTING, jax_power):
    app.command()(command)

if __name__ == "__main__":
    app()
