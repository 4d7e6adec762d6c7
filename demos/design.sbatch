#!/bin/bash
# A design that survives the time limit and pre-emption:  sbatch design.sbatch CASE.toml OUT
#SBATCH --job-name=graphene-pmf
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# Load the site's modules and activate the environment here; see docs/install.md.
export GRAPHENE_PMF_CACHE="${SCRATCH:-$HOME}/graphene-pmf-forms"

# srun has to connect the ranks: pmi2 suits MPICH and Intel MPI, and pmix suits Open MPI.
# `srun --mpi=list` shows what the site has.
pmi=${SLURM_MPI_TYPE:-pmi2}

# Ten minutes before the limit the ranks get SIGUSR1, and save the best design so far.
srun --mpi="$pmi" graphene-pmf design "$1" --out "$2" --resume

if grep -q '"stopped_by": "SIGUSR1"' "$2/summary.json"; then
    scontrol requeue "$SLURM_JOB_ID"
fi
