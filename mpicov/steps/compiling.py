"""Compiling the inner loops once for all ranks, and telling the user that it happens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count

from mpicov import jit
from mpicov.parallel.team import Team
from mpicov.steps.display import Display


class _NotCachedError(Exception):
    pass


@contextmanager
def shown(team: Team, display: Display) -> Iterator[None]:
    """Show any compiling within the block, and let one rank of each node write the cache."""
    compiled = count()

    def show() -> None:
        if done := next(compiled):
            display.advance("compiling", f"{done} functions so far")
        else:
            display.note("compiling", "the inner loops for this CPU; later runs reuse them")

    jit.write_to_cache(team.node.is_root)
    with jit.before_compiling(show):
        yield


@contextmanager
def meanwhile(team: Team, toy: Callable[[], object]) -> Iterator[None]:
    """While the root runs the block, have the other ranks load the code that a `toy` call needs.

    If the cache lacks some, the root compiles it afterwards, and then one rank of each further
    node, whose cache or CPU may be its own. An InputError in the block is raised on every rank.
    """
    with team.together():
        missing = not team.is_root and not _loads(toy)
        yield
    if team.any(missing):
        team.in_turns(toy)


def _loads(toy: Callable[[], object]) -> bool:
    def refuse() -> None:
        raise _NotCachedError

    try:
        with jit.before_compiling(refuse):
            toy()
    except _NotCachedError:
        return False
    return True
