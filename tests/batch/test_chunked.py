"""A Dask array of tracks is analysed chunk by chunk, and gives what it gives in memory."""

from functools import partial

import dask.array
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import linwalk_fast as lw
from tests.batch.study import REST, RUN, assert_same

pytestmark = pytest.mark.filterwarnings("ignore::linwalk_fast.ModelWarning")

METHODS = [partial(lw.detect, n_paths=500), lw.segment, partial(lw.states, n_states=2)]


@pytest.fixture(scope="module")
def tracks():
    values = lw.simulate_states([REST, RUN], 130, n_tracks=24, seed=0).values
    values[3, 100:] = np.nan
    return values


@pytest.mark.parametrize("method", METHODS)
def test_bare_and_labelled_arrays_give_the_eager_result(tracks, method):
    assert_same(method(dask.array.from_array(tracks, (5, 50, 1))), method(tracks))
    labelled = xr.DataArray(tracks, {"time": 0.5 * np.arange(130)}, ("track", "time", "space"))
    labelled = labelled.transpose("time", ...).assign_attrs(units="um")
    assert_same(method(labelled.chunk(track=7)), method(labelled))


@pytest.mark.parametrize("method", METHODS)
def test_no_more_than_a_chunk_is_computed_at_once(tracks, method):
    sizes = []

    def note(graph, state, failed):
        sizes.append(sum(getattr(each, "size", 0) for each in state["cache"].values()))

    with Callback(finish=note):
        method(dask.array.from_array(tracks, (3, -1, -1)) + 0, threads=1)
    assert 0 < max(sizes) <= tracks[:3].size


def test_a_component_that_varies_in_one_chunk_is_kept_in_all(tracks):
    flat = np.concatenate([tracks, np.zeros((24, 130, 2))], axis=2)
    flat[-1, :, 2] = tracks[0, :, 0]
    result = lw.segment(dask.array.from_array(flat, (4, -1, -1)), clean=False)
    assert_same(result, lw.segment(flat, clean=False))
    assert result.sizes["component"] == 3


@pytest.mark.parametrize("method", [lw.segment, lw.states, partial(lw.detect, keep_process=True)])
def test_a_result_that_cannot_fit_is_refused_before_anything_is_computed(method):
    huge = dask.array.zeros((10**8, 1000, 2), chunks=(10**6, -1, -1))
    failing = Callback(start=lambda _: pytest.fail("A chunk was computed."))
    with failing, pytest.raises(ValueError, match=r"keep_(samples|process)=False"):
        method(huge)


def test_one_track_that_cannot_fit_is_refused():
    with pytest.raises(ValueError, match="One track would need"):
        lw.detect(dask.array.zeros((10**12, 2), chunks=(10**9, 2)))


def test_chunks_that_are_on_a_cluster_stay_there(tracks, client):
    on_cluster = client.persist(dask.array.from_array(tracks, (6, -1, -1)))
    assert_same(lw.segment(on_cluster, client=client), lw.segment(tracks))
