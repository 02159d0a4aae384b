#!/bin/bash
# Run a job under Slurm, and requeue it at each time limit until it is finished:
#
#     sbatch --nodes=4 --ntasks-per-node=128 launch/slurm.sh job.toml
#
# MPICOV_IMAGE=mpicov.sif  runs it in the container.
# MPICOV_COMMAND=measure   runs `mpicov measure`; the mocks may follow the job.
# SLURM_MPI_TYPE           replaces the site's `srun --mpi`: pmi2 for MPICH, pmix for Open MPI.
# --array=1-8              makes independent runs job_1.h5 ... job_8.h5, for `mpicov merge`.
#                          With `measure`, it deals the mocks to job_1.mocks.h5 ... job_8.mocks.h5.
#
#SBATCH --job-name=mpicov
#SBATCH --time=00:30:00
#SBATCH --cpus-per-task=1
#SBATCH --signal=USR1@90
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

job=$(realpath "${1:?usage: sbatch slurm.sh job.toml [options of mpicov run]}")
shift
# A job that cannot reach its next checkpoint in the time limit would otherwise be requeued for ever.
most_restarts=20

name=${MPICOV_COMMAND:-run} task=${SLURM_ARRAY_TASK_ID:-}
command=(mpicov "$name" "$job")
if [[ -z $task ]]; then
    command+=("$@")
elif [[ $name != measure ]]; then
    command+=("$@" --seed "$task" --output "${job%.toml}_$task.h5")
else
    mocks=()
    while [[ $# -gt 0 && $1 != -* ]]; do mocks+=("$1") && shift; done
    first=$SLURM_ARRAY_TASK_MIN tasks=$SLURM_ARRAY_TASK_COUNT
    if ((${#mocks[@]} < tasks || SLURM_ARRAY_TASK_MAX - first >= tasks)) || [[ " $*" == *" --each"* ]]; then
        echo "slurm.sh: an array of measure needs a range without gaps, such as 1-8, a mock file" \
            "or more for each task right after the job, and no --each" >&2
        exit 2
    fi
    start=$(((task - first) * ${#mocks[@]} / tasks)) stop=$(((task - first + 1) * ${#mocks[@]} / tasks))
    command+=("${mocks[@]:start:stop-start}" "$@" --output "${job%.toml}_$task.mocks.h5")
fi
if [[ -n ${MPICOV_IMAGE:-} ]]; then
    command=(apptainer exec "$MPICOV_IMAGE" "${command[@]}")
fi

# The site's own way to start MPI is kept. pmi2 is for a site with none, and the container's MPICH.
if [[ -z ${SLURM_MPI_TYPE:-} ]]; then
    site=$(scontrol show config | awk '$1 == "MpiDefault" { print $3 }')
    if [[ $site == none || $site == "(null)" ]] ||
        [[ -n ${MPICOV_IMAGE:-} && -z ${MPICOV_HOST_MPI:-} ]]; then
        export SLURM_MPI_TYPE=pmi2
    fi
fi

srun --kill-on-bad-exit "${command[@]}"
status=$?

# 75: a signal stopped the run, and the same command resumes it.
if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < most_restarts)); then
    scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
fi
exit "$status"
