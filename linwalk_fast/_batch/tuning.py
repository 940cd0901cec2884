"""Every number in the handling of batches that was chosen rather than derived, with its reason.

`python -m perf files` and `python -m perf hundred-files` show what a change does.
"""

from typing import NamedTuple


class BatchTuning(NamedTuple):
    # Parts stay in memory between passes, as reading a file takes longer than `detect` does. They
    # may fill this share of the free memory, which leaves room for the result and for other jobs.
    kept_share: float = 1 / 8
    # They never fill more bytes than this, some 20 million samples in the plane with their times.
    # So a batch of any size runs in the same memory, also where no limit of the job can be seen.
    most_kept_bytes: int = 2**29

    # Files go to a worker together up to this many bytes. A task costs the scheduler and the client
    # some 20 ms, and this much CSV takes a second.
    bundle_bytes: int = 2**22
    # A bundle holds at most this share of the parts that are left for each thread. So bundles
    # shrink towards the end, and all workers finish together.
    share_of_rest: float = 1 / 4

    # Chunks of a Dask array are joined up to this many values, as smaller parts would spend their
    # time in Python.
    fewest_part_values: int = 2**18
    # They are joined only as far as this many parts remain, so that several threads have work.
    fewest_parts: int = 8
    # They are split above this many values, as each thread holds a few copies of its part.
    most_part_values: int = 2**22

    # Samples × components in one thread's task of `segment` or `states`: enough to hide Python's
    # share, and few enough for a modest batch to fill all threads.
    chunk_values: int = 2**17
    # A cluster's tasks are this many times larger, as each costs more to send.
    cluster_scale: int = 8


TUNING = BatchTuning()
