"""How many samples fit in memory, and a refusal when they do not."""

import os
import socket
from collections.abc import Iterator
from pathlib import Path

from mpicov.errors import InputError
from mpicov.parallel.dispatch import most_samples_held
from mpicov.parallel.team import Team

USUAL_SAMPLES, FEWEST_SAMPLES = 20, 4

# The root holds the sums, and as much again twice while it measures the noise or saves.
ROOT_COPIES = 3
# A batch's own terms and its working arrays.
BATCH_COPIES = 3

# The files of a control group's limit and use, and its statistic of reclaimable pages.
CGROUP_V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
CGROUP_V2 = ("memory.max", "memory.current", "inactive_file")


def accumulator_bytes(n_samples: int, flat_size: int, n_ranks: int, *, root: bool) -> int:
    """Return the memory that a rank needs for sums of `flat_size` numbers."""
    held = ROOT_COPIES * n_samples if root else most_samples_held(n_samples, n_ranks)
    return 8 * flat_size * (held + BATCH_COPIES)


def available_bytes(*, system: Path = Path("/")) -> int:
    """Return this node's free memory, within the limits of this process's control groups."""
    try:
        free = 1024 * _statistic(system / "proc/meminfo", "MemAvailable:")
    except (OSError, LookupError):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(0, min([free, *_cgroup_room(system)]))


def choose_n_samples(team: Team, flat_size: int) -> int:
    """Return one sample for each rank but at least 20, or fewer to stay in half the memory."""
    nodes, chosen = _survey_nodes(team), FEWEST_SAMPLES
    if team.is_root:
        wanted = range(max(team.size, USUAL_SAMPLES), FEWEST_SAMPLES, -1)
        fitting = (n for n in wanted if not _shortage(nodes, n, 2 * flat_size, team.size))
        chosen = next(fitting, FEWEST_SAMPLES)
    return team.broadcast(chosen)


def check_memory(team: Team, n_samples: int, flat_size: int) -> None:
    """Raise InputError on every rank if the sums do not fit on some node."""
    shortage = _shortage(_survey_nodes(team), n_samples, flat_size, team.size)
    if shortage := team.broadcast(shortage):
        raise InputError(shortage)


def _survey_nodes(team: Team) -> list[tuple[str, int, int]]:
    """On the root: each node's name, ranks and free bytes, with the root's own node first."""
    node = team.node
    own = (socket.gethostname(), node.size, available_bytes()) if node.is_root else None
    return [found for found in team.gather(own) if found]


def _shortage(nodes: list[tuple[str, int, int]], n_samples: int, flat_size: int, size: int) -> str:
    root, other = (accumulator_bytes(n_samples, flat_size, size, root=r) for r in (True, False))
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
