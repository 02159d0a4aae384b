#!/bin/bash
# Run a job without a scheduler. Ctrl-C or SIGTERM saves it, and the same command resumes it:
#
#     launch/mpirun.sh 16 job.toml
#
# MPICOV_IMAGE=mpicov.sif  runs it in the container.
# MPICOV_COMMAND=measure   runs `mpicov measure`; the mocks may follow the job.
# MPIEXEC                  is the launcher with its options, such as "mpirun --hostfile hosts".
set -u

usage="usage: mpirun.sh RANKS job.toml [options of mpicov run]"
ranks=${1:?$usage}
command=(mpicov "${MPICOV_COMMAND:-run}" "${2:?$usage}" "${@:3}")
if [[ -n ${MPICOV_IMAGE:-} ]]; then
    command=(apptainer exec "$MPICOV_IMAGE" "${command[@]}")
fi
read -ra launcher <<<"${MPIEXEC:-mpiexec}"

# On SIGINT or SIGTERM, Open MPI's launcher gives the ranks one second to save. So it runs in a
# process group of its own, out of the terminal's reach, and is sent SIGUSR1, which it passes on.
set -m
"${launcher[@]}" -n "$ranks" "${command[@]}" </dev/null &
pid=$!
set +m
trap 'signalled=yes; kill -USR1 "$pid"' INT TERM HUP USR1

signalled=yes
while [[ $signalled ]]; do
    signalled=
    wait "$pid"
    status=$?
done
exit "$status"
