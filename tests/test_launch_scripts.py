"""What the batch scripts ask of their schedulers, which are stand-ins here."""

import os

import pytest

from tests.cluster.tools import stand_in
from tests.launching import REPOSITORY, run

# As OpenPBS does, this lets the variables of -V override those of -v. It runs the job at once.
QSUB = """
for setting in $(echo "$3" | tr , ' '); do
    printenv "${setting%%=*}" >/dev/null || export "$setting"
done
[ "$(wc -l < "$0.log")" -lt 30 ] && "$4"
"""


@pytest.fixture
def programs(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    return tmp_path


def test_a_pbs_job_that_never_finishes_is_resubmitted_twenty_times(programs):
    submissions = stand_in(programs / "qsub", QSUB)
    stand_in(programs / "launcher", "exit 75")
    pbs = {"PBS_O_WORKDIR": programs, "PBS_NODEFILE": os.devnull, "JOB": "job.toml"}
    assert run([REPOSITORY / "launch/pbs.sh"], MPIEXEC="launcher", **pbs) == (75, "")
    assert len(submissions.read_text().splitlines()) == 20


@pytest.mark.parametrize(
    ("site", "variables", "used"),
    [
        ("cray_shasta", {}, "cray_shasta"),
        ("pmix", {"SLURM_MPI_TYPE": "pmi2"}, "pmi2"),
        ("none", {}, "pmi2"),
        ("(null)", {}, "pmi2"),
        ("cray_shasta", {"MPICOV_IMAGE": "a.sif"}, "pmi2"),
        ("cray_shasta", {"MPICOV_IMAGE": "a.sif", "MPICOV_HOST_MPI": "libmpi.so"}, "cray_shasta"),
    ],
)
def test_the_slurm_script_keeps_the_sites_way_to_start_mpi(programs, site, variables, used):
    stand_in(programs / "scontrol", f"echo 'MpiDefault       = {site}'; echo 'MpiParams = x'")
    calls = stand_in(programs / "srun", f'echo "${{SLURM_MPI_TYPE:-{site}}}"')
    script = [REPOSITORY / "launch/slurm.sh", "job.toml"]
    assert run(script, **{"SLURM_MPI_TYPE": None} | variables) == (0, f"{used}\n")
    assert "--mpi" not in calls.read_text()


@pytest.mark.parametrize("script", [["slurm.sh"], ["mpirun.sh", 2]])
def test_a_script_can_measure_mocks(programs, script):
    calls = stand_in(programs / "srun", "")
    line = [REPOSITORY / "launch" / script[0], *script[1:], programs / "job.toml", "mock_*.fits"]
    assert run(line, MPICOV_COMMAND="measure", MPIEXEC="srun", SLURM_MPI_TYPE="pmix") == (0, "")
    assert f"mpicov measure {programs}/job.toml mock_*.fits" in calls.read_text()


def array_task(task, *arguments, last=3):
    array = {"ID": task, "MIN": 1, "MAX": last, "COUNT": 3}
    variables = {f"SLURM_ARRAY_TASK_{name}": value for name, value in array.items()}
    line = [REPOSITORY / "launch/slurm.sh", "job.toml", *arguments]
    return run(line, MPICOV_COMMAND="measure", SLURM_MPI_TYPE="pmix", **variables)


def test_a_slurm_array_measures_each_mock_once(programs):
    calls = stand_in(programs / "srun", "")
    for task in 1, 2, 3:
        assert array_task(task, *"abcdefg", "--overwrite") == (0, "")
    assert [line.partition("job.toml ")[2] for line in calls.read_text().splitlines()] == [
        f"{mocks} --overwrite --output {REPOSITORY}/job_{task}.mocks.h5"
        for task, mocks in enumerate(["a b", "c d", "e f g"], 1)
    ]


@pytest.mark.parametrize(("arguments", "last"), [("a b", 3), ("a b c", 5), ("a b c --each x", 3)])
def test_a_slurm_array_that_cannot_share_the_mocks_is_refused(arguments, last):
    status, output = array_task(1, *arguments.split(), last=last)
    assert status == 2 and "an array of measure needs" in output
