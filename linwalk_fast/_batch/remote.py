"""The parts of a batch on a Dask cluster, several small ones to a task."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from typing import Any

from linwalk_fast._batch.tasks import Job, Outcome, Task
from linwalk_fast._batch.tuning import TUNING
from linwalk_fast._core.cluster import Client, cluster_threads, completed_on_cluster


def completed_remotely(
    client: Client, job: Job, tasks: Sequence[Task], bundle_size: int
) -> Generator[tuple[Task, Outcome], None, None]:
    """Yield each task with its outcome as a worker finishes it. See `Source.bundle_size`."""

    def sent(bundle: list[Task]) -> list[tuple[Any, _Rest]]:
        return [(task.part.for_cluster(client), _Rest(task)) for task in bundle]

    all_bundles = bundles(tasks, bundle_size, cluster_threads(client))
    finished = completed_on_cluster(client, _OnWorker(job), all_bundles, sent_as=sent)
    with closing(finished):
        for bundle, outcomes in finished:
            yield from zip(bundle, outcomes, strict=True)


def bundles(tasks: Sequence[Task], bundle_size: int, threads: int) -> Iterator[list[Task]]:
    """Yield runs of tasks, each of which ends once its parts have this size together."""
    bundle: list[Task] = []
    size = 0
    for k, task in enumerate(tasks):
        bundle.append(task)
        size += task.part.size()
        n_left = len(tasks) - k - 1
        if size >= bundle_size or len(bundle) + 1 > TUNING.share_of_rest * n_left / threads:
            yield bundle
            bundle = []
            size = 0


class _Rest:
    """A task without its part, in a form that Dask does not look into."""

    def __init__(self, task: Task) -> None:
        self.fields = task.number, task.adjustment, task.given


class _OnWorker:
    """Puts a bundle's tasks together again, once the cluster has any data that their parts need."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def __call__(self, sent: list[tuple[Any, _Rest]]) -> list[Outcome]:
        outcomes = []
        for part, rest in sent:
            index, adjustment, given = rest.fields
            outcomes.append(self._job(Task(index, part, adjustment, given)))
        return outcomes
