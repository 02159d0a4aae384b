"""Slow tests with real launchers. They need root on Debian 12; see docs/clusters.md."""

import os

import pytest

from tests.cluster.tools import require
from tests.launching import BIN, started


@pytest.fixture(scope="session")
def loopback():
    """A prefix that gives a command a network of its own: launchers listen on all interfaces."""
    require("unshare", "nsenter", "ip")
    # Without a second address, getaddrinfo takes IPv4 for absent, and Slurm cannot find itself.
    script = (
        "ip link set lo up && ip address add 127.0.0.2/8 dev lo && echo up && exec sleep infinity"
    )
    with started(["unshare", "--net", "sh", "-c", script]) as holder:
        assert holder.stdout.readline() == "up\n", "cannot make a network namespace"
        yield ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]


@pytest.fixture(autouse=True)
def installed_commands(monkeypatch):
    monkeypatch.setenv("PATH", str(BIN), prepend=os.pathsep)
