"""The memory of running processes, from Linux's /proc, in MB of 10⁶ bytes."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Memory:
    """One process: its largest resident size so far, and what it holds now.

    `proportional` (PSS) divides each shared page among its users, so it can be summed over ranks.
    """

    peak: float
    proportional: float


def read_memory(pid: int) -> Memory:
    """Raises OSError or KeyError once the process has ended."""
    text = "".join(Path(f"/proc/{pid}/{name}").read_text() for name in ("status", "smaps_rollup"))
    sizes = {key: int(kb) * 1024e-6 for key, kb in re.findall(r"(\w+):\s+(\d+) kB", text)}
    return Memory(sizes["VmHWM"], sizes["Pss"])


def children(pid: int) -> list[int]:
    """Return the processes that this one started, in the order of their ids."""
    found = []
    for status in Path("/proc").glob("[0-9]*/status"):
        with suppress(OSError):
            if f"\nPPid:\t{pid}\n" in status.read_text():
                found.append(int(status.parent.name))
    return sorted(found)
