"""The `mpicov` command. The root rank reads the command line, and tells the others what to do."""

import io
import os
import sys
from typing import TYPE_CHECKING, Any, NoReturn

from mpicov.errors import InputError
from mpicov.parallel import signals, startup
from mpicov.parallel.launcher import launched_as

if TYPE_CHECKING:
    from mpicov.parallel.team import Team

# The other commands start no MPI, which some login nodes forbid.
PARALLEL_COMMANDS = ("run", "measure", "demo")


def main() -> NoReturn:
    """Run the command line, and exit with the same status on every rank."""
    signals.hold()
    startup.use_one_thread()
    startup.find_font_cache()
    _keep_output_safe()
    from mpicov.parallel.team import Team

    arguments, (rank, size) = sys.argv[1:], launched_as()
    try:
        parallel = size > 1 or any(word in PARALLEL_COMMANDS for word in arguments[:1])
        team = Team.world() if parallel else Team()
        rank = team.rank if team.size > 1 else rank
        with team.guard():
            status = execute(team, arguments)
    except InputError as error:
        status = 1
        if rank == 0:
            print(f"mpicov: error: {error}", file=sys.stderr, flush=True)
    except KeyboardInterrupt:
        status = signals.EXIT_INTERRUPTED
        print("mpicov: interrupted", file=sys.stderr, flush=True)
    sys.exit(status)


def execute(team: "Team", arguments: list[str]) -> int:
    """Carry out a command line on every rank, and return the exit status."""
    order: Any = team.on_root(lambda: _interpret(arguments))
    step = team.broadcast(order if isinstance(order, int | None) else order.step)
    if isinstance(step, int):
        return step
    from mpicov import pipeline

    if step == "measure":
        pipeline.measure(team, order)
        return 0
    _, interrupted = pipeline.run(team, order)
    return signals.EXIT_INTERRUPTED if interrupted else 0


def _keep_output_safe() -> None:
    """Escape what cannot be printed. MPICH's gforker closes the pipe at a byte outside ASCII."""
    encoding = "ascii" if "PMI_SIZE" in os.environ else None
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def _interpret(arguments: list[str]) -> Any:
    from mpicov.cli.app import interpret

    return interpret(arguments)
