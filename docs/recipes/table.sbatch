#!/bin/bash
#SBATCH --job-name=linwalk-table
#SBATCH --array=0-7
#SBATCH --gres=gpu:1
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=01:00:00
#SBATCH --requeue
set -euo pipefail

# Compiled kernels stay on the node. Numba runs what it finds in its cache, so the folder must be
# one that nobody else can have made or written to.
cache=$(mktemp -d "${TMPDIR:-/tmp}/linwalk.XXXXXXXX")
trap 'rm -rf "$cache"' EXIT
export NUMBA_CACHE_DIR="$cache/numba" CUPY_CACHE_DIR="$cache/cupy"

# When rerunning only some shards, set SHARDS to the size of the whole array.
mkdir -p shards
linwalk table grid.toml --backend cuda --checkpoint chunks \
    --shard "$SLURM_ARRAY_TASK_ID/${SHARDS:-$SLURM_ARRAY_TASK_COUNT}" \
    --output "shards/$SLURM_ARRAY_TASK_ID" "$@"
