"""Tells data that are read in parts from data in memory."""

from linwalk_fast._batch.chunked import as_source
from linwalk_fast._batch.parted import PartedBatch
from linwalk_fast._batch.source import Source
from linwalk_fast._batch.tasks import Recipe
from linwalk_fast._core.runtime import Runtime


def parted_batch(
    data: object, recipe: Recipe, runtime: Runtime, checkpoint: object
) -> PartedBatch | None:
    """Return files from `open_tracks` or a Dask array of tracks as a batch; None for other data."""
    source = as_source(data)
    if isinstance(source, Source):
        return PartedBatch(source, recipe, runtime, checkpoint)
    if checkpoint is not None:
        raise ValueError(
            "checkpoint= keeps the findings of each file or chunk, so it needs open_tracks(paths), "
            "or a Dask array of several tracks."
        )
    return None
