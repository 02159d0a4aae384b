import resource
from types import SimpleNamespace

import pytest

from mpicov.errors import InputError
from mpicov.parallel import memory
from mpicov.parallel.memory import MatrixSize, accumulator_bytes, available_bytes
from mpicov.parallel.team import Team

V1, V2 = "sys/fs/cgroup/memory/slurm/", "sys/fs/cgroup/slurm/"
SYSTEMS = {
    "no groups": ({}, 1024_000),
    "version 2, limited on the parent": (
        {
            "proc/self/cgroup": "0::/slurm/task\n",
            V2 + "task/memory.max": "max\n",
            V2 + "memory.max": "5000\n",
            V2 + "memory.current": "3000\n",
            V2 + "memory.stat": "anon 2500\ninactive_file 400\n",
        },
        2400,
    ),
    "version 1": (
        {
            "proc/self/cgroup": "5:cpu:/other\n4:memory:/slurm\n",
            V1 + "memory.limit_in_bytes": "9000\n",
            V1 + "memory.usage_in_bytes": "1000\n",
            V1 + "memory.stat": "inactive_file 1\ntotal_inactive_file 30\n",
        },
        8030,
    ),
}


@pytest.mark.parametrize(("files", "free"), SYSTEMS.values(), ids=SYSTEMS)
def test_free_memory_respects_control_groups(tmp_path, files, free):
    for name, text in (files | {"proc/meminfo": "MemFree: 5 kB\nMemAvailable: 1000 kB\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_bytes(system=tmp_path) == free


SMALL, LARGE = MatrixSize(flat=1000, rows=25), MatrixSize(flat=10**7, rows=2500)


def on_one_node(n_samples, size, n_ranks):
    return sum(accumulator_bytes(n_samples, size, n_ranks, root=r == 0) for r in range(n_ranks))


def test_there_are_twenty_samples_unless_memory_is_short(team, monkeypatch):
    assert memory.plan_samples(team, SMALL) == 20
    monkeypatch.setattr(memory, "available_bytes", lambda: 2 * on_one_node(11, SMALL, team.size))
    assert memory.plan_samples(team, SMALL) == 11
    monkeypatch.setattr(memory, "available_bytes", lambda: on_one_node(4, LARGE, team.size))
    assert memory.plan_samples(team, LARGE) == memory.FEWEST_SAMPLES


@pytest.mark.parametrize(("rows", "n_terms", "wanted"), [(140, 3, 20), (4000, 4, 5)])
def test_many_ranks_have_the_same_samples_as_one(monkeypatch, rows, n_terms, wanted):
    size = MatrixSize(n_terms * rows * (rows + 1) // 2, rows)
    for n_ranks in 1, 512:
        team = SimpleNamespace(size=n_ranks, broadcast=lambda value: value)
        monkeypatch.setattr(memory, "_list_nodes", lambda _: [memory._Node("a", 1, 1e15, 1e15)])
        assert memory.plan_samples(team, size) == wanted
    assert 8 * size.flat * wanted < 1.3e9


def test_sums_that_do_not_fit_on_the_node_are_refused_on_every_rank(team, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: on_one_node(20, LARGE, team.size))
    memory.plan_samples(team, LARGE, 20)
    with pytest.raises(InputError, match=f"20 samples need .* GB for the {team.size} rank"):
        memory.plan_samples(team, LARGE._replace(flat=LARGE.flat + 1), 20)


@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_a_limit_on_the_process_counts(monkeypatch, kind):
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**15)
    before, size = resource.getrlimit(kind), MatrixSize(flat=10**7, rows=25)
    resource.setrlimit(kind, (10**13, before[1]))
    try:
        used = 10**13 - memory.process_room()
        resource.setrlimit(kind, (used + 2 * on_one_node(7, size, 1) + 10**7, before[1]))
        assert memory.plan_samples(Team(), size) == 7
        with pytest.raises(InputError, match=r"need 3\.9 GB in one process .* `ulimit -v`"):
            memory.plan_samples(Team(), size, 40)
    finally:
        resource.setrlimit(kind, before)
