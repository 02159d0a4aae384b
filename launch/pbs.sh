#!/bin/bash
# Run a job under PBS Professional or OpenPBS, and submit it again until it is finished:
#
#     qsub -V -v JOB=job.toml launch/pbs.sh
#
# MPICOV_IMAGE=mpicov.sif  runs it in the container.
# MPIEXEC                  is the launcher with its options.
#
# Edit the resources here, not on the command line: a resubmission reads only this file.
#PBS -N mpicov
#PBS -l select=2:ncpus=32:mpiprocs=32
#PBS -l walltime=00:30:00
#PBS -j oe
set -u

# PBS gives no warning of the time limit. Keep this a minute or two under the walltime.
warn_after=${MPICOV_WARN_AFTER:-28m}
# A job that cannot reach its next checkpoint in the time limit would otherwise be resubmitted for ever.
most_restarts=20

cd "$PBS_O_WORKDIR" || exit
command=(mpicov run "${JOB:?usage: qsub -V -v JOB=job.toml pbs.sh}")
if [[ -n ${MPICOV_IMAGE:-} ]]; then
    command=(apptainer exec "$MPICOV_IMAGE" "${command[@]}")
fi
read -ra launcher <<<"${MPIEXEC:-mpiexec}"

timeout --foreground --preserve-status --signal=USR1 "$warn_after" \
    "${launcher[@]}" -n "$(wc -l <"$PBS_NODEFILE")" "${command[@]}"
status=$?

# 75: a signal stopped the run, and the same command resumes it. `qdel` ends this script too.
if ((status == 75 && ${RESTARTS:-0} < most_restarts)); then
    # OpenPBS lets -V override -v, so the new count must be in the environment too.
    export RESTARTS=$((${RESTARTS:-0} + 1))
    qsub -V -v "JOB=$JOB,RESTARTS=$RESTARTS" "$0"
fi
exit "$status"
