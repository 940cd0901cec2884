"""A quantile table on Slurm through dask-jobqueue: jobqueue.py [BACKEND [PATHS [INTERFACE]]]."""

import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import linwalk_fast as lw

backend = sys.argv[1] if len(sys.argv) > 1 else "cuda"
n_paths = float(sys.argv[2]) if len(sys.argv) > 2 else 1e9
interface = sys.argv[3] if len(sys.argv) > 3 else None  # the network that nodes share, such as ib0

cluster = SLURMCluster(
    cores=1,  # one worker with one thread and one GPU in each job
    memory="4GB",
    walltime="01:00:00",
    interface=interface,
    scheduler_options={"dashboard_address": "127.0.0.1:0"},
    # Whoever can reach a scheduler can run code as you. This admits only holders of a fresh key,
    # which reaches the workers in files that only you can read, in a folder that the nodes share.
    security=True,
    shared_temp_directory=".",
    # Workers retire before their job expires, and `adapt` below then submits another.
    worker_extra_args=["--lifetime", "54m", "--lifetime-stagger", "3m"],
    job_extra_directives=["--gres=gpu:1"],
    job_script_prologue=[
        # Numba runs what it finds in its cache, so nobody else may be able to write there.
        'cache=$(mktemp -d "${TMPDIR:-/tmp}/linwalk.XXXXXXXX") || exit 1',
        "trap 'rm -rf \"$cache\"' EXIT",
        'export NUMBA_CACHE_DIR="$cache/numba" CUPY_CACHE_DIR="$cache/cupy"',
    ],
)
with cluster, Client(cluster) as client:
    cluster.adapt(minimum_jobs=8, maximum_jobs=8)
    client.wait_for_workers(1)
    table = lw.quantile_table(
        range(100, 2001, 10),
        [[30], [30, 50, 100]],
        alphas=[0.05, 0.01, 0.001],
        n_paths=n_paths,
        backend=backend,
        client=client,
        checkpoint="chunks",
        progress=True,
    )
lw.save(table, "table.nc")
