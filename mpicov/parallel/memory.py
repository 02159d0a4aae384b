"""How many samples fit in memory, and a refusal when they do not."""

import os
import resource
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mpicov.errors import InputError
from mpicov.parallel.dispatch import most_samples_held
from mpicov.parallel.team import Team

USUAL_SAMPLES, FEWEST_SAMPLES = 20, 4

# The most that a checkpoint's sums may take, so that they are written within a scheduler's warning
# of 90 s even at 20 MB/s.
CHECKPOINT_BYTES = 1_300_000_000

# To measure the noise or save, the root needs whole matrices for each sample, and some flat sums.
ROOT_MATRICES, ROOT_COPIES = 4, 6
# A batch's own terms and its working arrays.
BATCH_COPIES = 3

# The files of a control group's limit and use, and its statistic of reclaimable pages.
CGROUP_V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
CGROUP_V2 = ("memory.max", "memory.current", "inactive_file")


class _Node(NamedTuple):
    name: str
    n_ranks: int
    free: int  # bytes
    room: int  # bytes that one process may still map


class MatrixSize(NamedTuple):
    flat: int  # the numbers in one sample's sums
    rows: int


def accumulator_bytes(n_samples: int, size: MatrixSize, n_ranks: int, *, root: bool) -> int:
    """Return the memory that a rank needs for the sums, and for its work on them."""
    held = n_samples + ROOT_COPIES if root else most_samples_held(n_samples, n_ranks)
    work = ROOT_MATRICES * n_samples * size.rows**2 * root
    return 8 * (size.flat * (held + BATCH_COPIES) + work)


def available_bytes(*, system: Path = Path("/")) -> int:
    """Return this node's free memory, within the limits of this process's control groups."""
    try:
        free = 1024 * _statistic(system / "proc/meminfo", "MemAvailable:")
    except (OSError, LookupError):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(0, min([free, *_cgroup_room(system)]))


def process_room() -> int:
    """Return how many more bytes this process may map, under `ulimit -v` and `ulimit -d`."""
    room = sys.maxsize
    for kind, key in (resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:"):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with suppress(OSError, LookupError):
                limit -= 1024 * _statistic(Path("/proc/self/status"), key)
            room = min(room, max(limit, 0))
    return room


def plan_samples(team: Team, size: MatrixSize, wanted: int | None = None) -> int:
    """Return the number of samples, or raise InputError on every rank if their sums do not fit.

    By default there are 20, or as many as keep the checkpoint small and half of the memory free.
    """
    nodes = _list_nodes(team)
    halves = [node._replace(free=node.free // 2, room=node.room // 2) for node in nodes]
    tried = range(min(USUAL_SAMPLES, CHECKPOINT_BYTES // (8 * size.flat)), FEWEST_SAMPLES, -1)
    fitting = (n for n in tried if not _shortage(halves, n, size, team.size))
    n_samples = team.broadcast(wanted or next(fitting, FEWEST_SAMPLES))
    if shortage := team.broadcast(_shortage(nodes, n_samples, size, team.size)):
        raise InputError(shortage)
    return n_samples


def free_bytes_per_rank(team: Team) -> int:
    """Return each rank's share of the free memory, on the node where that is least."""
    shares = (min(node.free // node.n_ranks, node.room) for node in _list_nodes(team))
    return team.broadcast(min(shares, default=0))


def _list_nodes(team: Team) -> list[_Node]:
    """On the root: every node, its own first."""
    node, own = team.node, None
    if node.is_root:
        own = _Node(socket.gethostname(), node.size, available_bytes(), process_room())
    return [found for found in team.gather(own) if found]


def _shortage(nodes: list[_Node], n_samples: int, size: MatrixSize, total_ranks: int) -> str:
    root, other = (accumulator_bytes(n_samples, size, total_ranks, root=r) for r in (True, False))
    smaller = "use fewer bins or multipoles, three_point.compress"
    for place, (name, n_ranks, free, room) in enumerate(nodes):
        first = other if place else root
        if (needed := first + (n_ranks - 1) * other) > free:
            return (
                f"the sums of {n_samples} samples need {needed / 1e9:,.1f} GB for the {n_ranks} "
                f"rank(s) on {name}, where {free / 1e9:,.1f} GB are free; {smaller}, "
                "fewer ranks a node, or more memory"
            )
        if first > room:
            return (
                f"the sums of {n_samples} samples need {first / 1e9:,.1f} GB in one process on "
                f"{name}, where `ulimit -v` or `-d` leaves {room / 1e9:,.1f} GB; {smaller}, "
                "or a higher limit"
            )
    return ""


def _cgroup_room(system: Path) -> Iterator[int]:
    """Yield what is left under each limit: a scheduler's is often on a parent group."""
    membership = system / "proc/self/cgroup"
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        limit, used, reclaimable = CGROUP_V1 if controllers else CGROUP_V2
        group = Path(name.lstrip("/"))
        for ancestor in (group, *group.parents):
            folder = system / "sys/fs/cgroup" / controllers / ancestor
            try:
                room = int((folder / limit).read_text()) - int((folder / used).read_text())
                yield room + _statistic(folder / "memory.stat", reclaimable)
            except (OSError, LookupError, ValueError):
                continue  # This group sets no limit, or is hidden.


def _statistic(path: Path, key: str) -> int:
    lines = map(str.split, path.read_text().splitlines())
    return int({words[0]: words[1:] for words in lines if words}[key][0])
