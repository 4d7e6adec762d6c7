#!/bin/bash
# A design that outlasts the time limit, by requeueing itself:  sbatch design.sbatch CASE.toml OUT
#SBATCH --job-name=graphene-pmf
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
case=$1 out=$2
max_restarts=${MAX_RESTARTS:-20}

# Load the site's modules and activate the environment here; see docs/install.md.
export GRAPHENE_PMF_CACHE="${GRAPHENE_PMF_CACHE:-${SCRATCH:-$HOME}/graphene-pmf-forms}"
export SLURM_KILL_BAD_EXIT=1 # a rank that dies takes the others with it

# srun has to connect the ranks: pmi2 suits MPICH and Intel MPI, and pmix suits Open MPI.
# `srun --mpi=list` shows what the site has.
pmi=${SLURM_MPI_TYPE:-pmi2}

# Each run writes a new summary.json, so its inode and time tell it from that of an earlier job.
stamp() { stat -c '%i %y' "$out/summary.json" 2>/dev/null || true; }
before=$(stamp) status=0

# Ten minutes before the limit the ranks get SIGUSR1, and save the best design so far.
srun --mpi="$pmi" graphene-pmf design "$case" --out "$out" --resume || status=$?

if [[ $(stamp) != "$before" ]]; then
    grep -q '"stopped_by": "SIGUSR1"' "$out/summary.json" || exit "$status"
elif ((status != 138)); then # 138 means that SIGUSR1 came before Python had started
    echo "error: this job wrote no result to $out" >&2
    exit $((status ? status : 1))
fi
if ((${SLURM_RESTART_COUNT:-0} >= max_restarts)); then
    echo "error: the design is unfinished after $max_restarts restarts; submit it again to" \
        "carry on, with a longer --time or a higher MAX_RESTARTS" >&2
    exit 1
fi
scontrol requeue "$SLURM_JOB_ID"
