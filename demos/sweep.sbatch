#!/bin/bash
# A sweep over the tasks of an array. The arguments are those of `graphene-pmf sweep`:
#   sbatch --array=0-7 sweep.sbatch CASE.toml --vary "load.pressure=0.1 bar,0.8 bar" --out OUT
# With --ntasks=4, each task of the array has four ranks.
#SBATCH --job-name=graphene-pmf-sweep
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
max_restarts=${MAX_RESTARTS:-20}

# Load the site's modules and activate the environment here; see docs/install.md.
export GRAPHENE_PMF_CACHE="${GRAPHENE_PMF_CACHE:-${SCRATCH:-$HOME}/graphene-pmf-forms}"
export SLURM_KILL_BAD_EXIT=1 # a rank that dies takes the others with it

# srun has to connect the ranks: pmi2 suits MPICH and Intel MPI, and pmix suits Open MPI.
pmi=${SLURM_MPI_TYPE:-pmi2} status=0

# Ten minutes before the limit the ranks get SIGUSR1. The report says if that left work to do.
report=$(srun --mpi="$pmi" graphene-pmf sweep "$@") || status=$?
echo "$report"

# 138 means that SIGUSR1 came before Python had started.
grep -q '^stopped by  *SIGUSR1' <<<"$report" || ((status == 138)) || exit "$status"
if ((${SLURM_RESTART_COUNT:-0} >= max_restarts)); then
    echo "error: this task is unfinished after $max_restarts restarts; submit the sweep again to" \
        "carry on, with a longer --time or a higher MAX_RESTARTS" >&2
    exit 1
fi
# The last task has the number of the whole array as its own, so a task is named by its index.
if [[ -v SLURM_ARRAY_TASK_ID ]]; then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
else
    scontrol requeue "$SLURM_JOB_ID"
fi
