#!/bin/bash
#SBATCH --job-name=linwalk-files
#SBATCH --array=0-19
#SBATCH --cpus-per-task=8
#SBATCH --mem=8G
#SBATCH --time=01:00:00
#SBATCH --requeue
# Give it a method, the files and any options, and merge the shards once all jobs have succeeded:
#   job=$(sbatch --parsable files.sbatch segment study --no-samples --skip-bad)
#   sbatch --dependency=afterok:$job --mem=8G --wrap 'linwalk merge shards/*.nc -o result.nc'
set -euo pipefail

# Compiled kernels stay on the node. Numba runs what it finds in its cache, so the folder must be
# one that nobody else can have made or written to. One that `linwalk compile` has filled is used
# instead, if NUMBA_CACHE_DIR names it.
cache=$(mktemp -d "${TMPDIR:-/tmp}/linwalk.XXXXXXXX")
trap 'rm -rf "$cache"' EXIT
export NUMBA_CACHE_DIR="${NUMBA_CACHE_DIR:-$cache/numba}" CUPY_CACHE_DIR="$cache/cupy"

# When rerunning only some shards, set SHARDS to the size of the whole array.
mkdir -p shards
linwalk "$@" --checkpoint "checkpoints/$SLURM_ARRAY_TASK_ID" \
    --shard "$SLURM_ARRAY_TASK_ID/${SHARDS:-$SLURM_ARRAY_TASK_COUNT}" \
    --output "shards/$SLURM_ARRAY_TASK_ID.nc"
