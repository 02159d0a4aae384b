"""The options that the commands share, and their tables."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

WORK = Path(tempfile.gettempdir()) / "mpicov-benchmarks"

Work = Annotated[
    Path,
    typer.Option(help="The folder of inputs, which are reused, and results.", resolve_path=True),
]
Seconds = Annotated[float | None, typer.Option(help="The sampling time of each run.", min=1)]
Released = Annotated[
    Path | None,
    typer.Option(
        help="A checkout of another commit, to run beside this one.",
        exists=True,
        file_okay=False,
        resolve_path=True,
    ),
]
Size = Annotated[
    float, typer.Option(help="The share of the sky to keep, at the full density.", min=0.01, max=1)
]
Delta = Annotated[float, typer.Option(help="The noise at which sampling stops.")]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)
    print()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)
