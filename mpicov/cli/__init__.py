"""The `mpicov` command. The root rank reads the command line, and tells the others what to do."""

import io
import os
import sys
from typing import TYPE_CHECKING, NoReturn

from mpicov.errors import InputError
from mpicov.parallel import signals, startup
from mpicov.parallel.launcher import launched_as

if TYPE_CHECKING:
    from mpicov.parallel.team import Team
    from mpicov.steps.request import Request

# The other commands start no MPI, which some login nodes forbid.
PARALLEL_COMMANDS = {"run", "measure", "demo"}


def main() -> NoReturn:
    """Run the command line. Under a launcher, a command that is not parallel is rank 0's alone."""
    signals.hold()
    startup.use_one_thread()
    _keep_output_safe()
    from mpicov.parallel.failure import out_of_memory
    from mpicov.parallel.team import Team

    arguments, (rank, _) = sys.argv[1:], launched_as()
    if rank and not _is_parallel(arguments):
        sys.exit(0)
    try:
        team = Team.world() if _is_parallel(arguments) else Team()
        rank = team.rank if team.size > 1 else rank
        with team.guard():
            status = execute(team, arguments)
    except InputError as error:
        status = 1
        if rank == 0:
            print(f"mpicov: error: {error}", file=sys.stderr, flush=True)
    except MemoryError as error:
        status = 1
        print(f"mpicov: error: {out_of_memory(error)}", file=sys.stderr, flush=True)
    except KeyboardInterrupt:
        status = signals.EXIT_INTERRUPTED
        print("mpicov: interrupted", file=sys.stderr, flush=True)
    sys.exit(status)


def execute(team: "Team", arguments: list[str]) -> int:
    """Carry out a command line on every rank, and return the exit status."""
    with team.together():
        request, status = _interpret(arguments) if team.is_root else (None, 0)
        if request or not team.is_root:  # The others import this while the root reads the job.
            from mpicov import pipeline
    step, status = team.broadcast((request.step if request else None, status))
    try:
        if step == "run":
            pipeline.run(team, request)
        elif step == "measure":
            pipeline.measure(team, request)
        elif step == "measure mocks":
            pipeline.measure_mocks(team, request)
    except signals.Interrupted:
        return signals.EXIT_INTERRUPTED
    return status


def _is_parallel(arguments: list[str]) -> bool:
    return bool(PARALLEL_COMMANDS & set(arguments[:1])) and not {"-h", "--help"} & set(arguments)


def _keep_output_safe() -> None:
    """Escape what cannot be printed. MPICH's gforker closes the pipe at a byte outside ASCII."""
    encoding = "ascii" if "PMI_SIZE" in os.environ else None
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def _interpret(arguments: list[str]) -> tuple["Request | None", int]:
    """Return the work that is left for all ranks, if any, and the exit status."""
    from mpicov.cli.app import interpret

    startup.find_font_cache()
    outcome = interpret(arguments)
    return (None, outcome) if isinstance(outcome, int) else (outcome, 0)
