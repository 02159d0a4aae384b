"""How many samples fit in memory, and a refusal when they do not."""

import os
import socket
from collections.abc import Iterator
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


class MatrixSize(NamedTuple):
    flat: int  # the numbers in one sample's sums
    rows: int


def accumulator_bytes(n_samples: int, size: MatrixSize, n_ranks: int, *, root: bool) -> int:
    """Return the memory that a rank needs for the sums, and for its work on them."""
    if root:
        work = ROOT_MATRICES * n_samples * size.rows**2
        return 8 * (size.flat * (n_samples + ROOT_COPIES + BATCH_COPIES) + work)
    return 8 * size.flat * (most_samples_held(n_samples, n_ranks) + BATCH_COPIES)


def available_bytes(*, system: Path = Path("/")) -> int:
    """Return this node's free memory, within the limits of this process's control groups."""
    try:
        free = 1024 * _statistic(system / "proc/meminfo", "MemAvailable:")
    except (OSError, LookupError):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(0, min([free, *_cgroup_room(system)]))


def choose_n_samples(team: Team, size: MatrixSize) -> int:
    """Return one sample for each rank but at least 20, unless the checkpoint would be too large.

    There are fewer still if that keeps the sums within half of the free memory.
    """
    halves = [node._replace(free=node.free // 2) for node in _list_nodes(team)]
    most = min(max(team.size, USUAL_SAMPLES), CHECKPOINT_BYTES // (8 * size.flat))
    wanted = range(most, FEWEST_SAMPLES, -1)
    fitting = (n for n in wanted if not _shortage(halves, n, size, team.size))
    return team.broadcast(next(fitting, FEWEST_SAMPLES))


def check_memory(team: Team, n_samples: int, size: MatrixSize) -> None:
    """Raise InputError on every rank if the sums do not fit on some node."""
    if shortage := team.broadcast(_shortage(_list_nodes(team), n_samples, size, team.size)):
        raise InputError(shortage)


def free_bytes_per_rank(team: Team) -> int:
    """Return each rank's share of the free memory, on the node where that is least."""
    shares = (node.free // node.n_ranks for node in _list_nodes(team))
    return team.broadcast(min(shares, default=0))


def _list_nodes(team: Team) -> list[_Node]:
    """On the root: every node, its own first."""
    node = team.node
    own = _Node(socket.gethostname(), node.size, available_bytes()) if node.is_root else None
    return [found for found in team.gather(own) if found]


def _shortage(nodes: list[_Node], n_samples: int, size: MatrixSize, total_ranks: int) -> str:
    root, other = (accumulator_bytes(n_samples, size, total_ranks, root=r) for r in (True, False))
    for place, (name, n_ranks, free) in enumerate(nodes):
        needed = (other if place else root) + (n_ranks - 1) * other
        if needed > free:
            return (
                f"the sums of {n_samples} samples need {needed / 1e9:,.1f} GB for the {n_ranks} "
                f"rank(s) on {name}, where {free / 1e9:,.1f} GB are free; use fewer bins or "
                "multipoles, three_point.compress, fewer ranks a node, or more memory"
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
    return int(dict(line.split()[:2] for line in path.read_text().splitlines())[key])
