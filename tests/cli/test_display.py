import math
import os
import pty
import subprocess
import sys
from types import SimpleNamespace

import pytest

from mpicov.cli import display
from mpicov.parallel.tally import Progress
from mpicov.steps.display import describe_progress
from tests.jobs import command, small_job
from tests.launching import mpiexec

HALFWAY = Progress(120, 30.0, 250_000.0, 0.0238, 95.0, 0.5)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(display, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def test_a_day_of_progress_fills_a_log_with_few_plain_lines(clock, capsys):
    lines = display.Lines()
    for clock.now in range(0, 86_400, 5):
        lines.sampled(HALFWAY)
    (line,) = set(log := capsys.readouterr().out.splitlines())
    assert line.split(None, 1) == [
        "sampling",
        "50%, 120 batches, delta 2.38%, N_eff 2.5e+05, 0:01:35 left",
    ]
    assert 288 <= len(log) < 320


def test_unknown_noise_and_time_are_not_shown_as_numbers():
    text = describe_progress(Progress(3, 1.0, 0.0, math.inf, math.inf, 0.0))
    assert text == "3 batches, noise not yet known"


def test_a_bar_stays_on_one_line_until_a_message_replaces_it(clock, capsys):
    bar = display.Bar()
    for clock.now in range(3):
        bar.sampled(HALFWAY)
    drawn = capsys.readouterr().out
    assert (drawn.count("\r"), drawn.count("\n"), drawn.count("delta 2.38%")) == (2, 0, 2)
    bar.note("wrote", "cov.h5")
    assert capsys.readouterr().out.startswith("\x1b[2Kwrote")


@pytest.mark.skipif(sys.platform != "linux", reason="mpiexec's own output is found through /proc")
@pytest.mark.parametrize("terminal", [False, True])
def test_under_mpiexec_its_own_output_decides(terminal):
    script = "import sys; from mpicov.cli.display import *; print(on_terminal(), file=sys.stderr)"
    leader, follower = pty.openpty()
    done = subprocess.run(
        [*mpiexec(1), sys.executable, "-c", script],
        stdout=follower if terminal else subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | {"TERM": "xterm"},
        text=True,
        timeout=120,
    )
    os.close(leader)
    os.close(follower)
    assert done.stderr.strip() == str(terminal)


def test_a_closed_pipe_does_not_end_a_run(tmp_path, monkeypatch):
    def closed(_):
        raise BrokenPipeError

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", SimpleNamespace(write=closed, isatty=lambda: False))
        assert command("run", small_job(tmp_path)) == 0
    assert (tmp_path / "cov.h5").exists()
