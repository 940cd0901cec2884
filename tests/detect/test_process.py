import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import linwalk_fast as lw
from tests import naive
from tests.helpers import assert_close, noise, turning, with_gaps


@pytest.mark.parametrize("model", ["lw", "rw"])
def test_a_million_samples(model):
    x = (
        lw.simulate_track(10**6, directions=0.6, speeds=3, sigma=0.5, model=model, seed=0).values
        + 5e6
    )
    x[500_000] = 1e10
    result = lw.process(x, [30, 20_000], model=model)
    times = [
        *np.random.default_rng(0).integers(1, 10**6, 40),
        499_990,
        500_031,
        500_032,
        520_002,
        10**6 - 30,
    ]
    for h in 30, 20_000:
        assert_close(
            result["G"].sel(window=h, time=times), naive.process(x, h, model, times)["G"], 1e-6
        )


@given(
    st.integers(0, 2**32),
    st.integers(3, 25),
    st.integers(1, 30),
    st.sampled_from([0, 0.1, 0.3]),
    st.sampled_from(["lw", "rw"]),
)
def test_any_window_length_and_gaps(seed, h, spare, missing, model):
    x = with_gaps(noise(2 * h + spare, 2, seed=seed) + 10, missing, seed)
    np.testing.assert_allclose(
        lw.process(x, h, model=model)["G"][0], naive.process(x, h, model)["G"], 1e-6, 1e-9
    )


def test_a_track_gives_the_same_bits_alone_in_a_batch_and_on_threads():
    tracks = noise(40, 3000, 2)
    tracks[3, 100:104] = np.nan
    batch = lw.process(tracks, [10, 100], threads=1)
    assert batch["G"].dims == ("track", "window", "time", "component")
    assert batch.identical(lw.process(tracks, [100, 10], threads=7))
    for k in 3, 4, 39:
        assert batch.isel(track=k, drop=True).identical(lw.process(tracks[k], [10, 100]))


def test_one_missing_component_makes_the_sample_missing_and_the_input_is_kept():
    x = turning()
    x[50, 1] = np.nan
    x.flags.writeable = False
    whole = np.where(np.isnan(x[:, 1:]), np.nan, x)
    assert lw.process(x, 20).identical(lw.process(whole, 20))
    assert lw.process(np.ma.masked_array(turning(), np.isnan(x)), 20).identical(
        lw.process(whole, 20)
    )
    assert not np.isnan(x[50, 0])


def test_memory_layout_and_lists_do_not_matter():
    x = turning()
    for same in np.asfortranarray(x), np.repeat(x, 2, axis=0)[::2], x.tolist(), x.astype(">f8"):
        assert lw.process(same, 20).identical(lw.process(x, 20))


def test_labelled_input_keeps_its_times_and_gets_speeds_per_unit():
    x = turning()
    times = 3 + 0.25 * np.arange(200)
    labelled = xr.DataArray(x.T, {"space": ["u", "v"], "time": times}, ("space", "time"))
    result = lw.process(labelled, 20)
    bare = lw.process(x, 20)
    np.testing.assert_array_equal(result["time"], times)
    np.testing.assert_array_equal(bare["time"], np.arange(1, 201))
    assert result["component"].values.tolist() == ["u", "v"]
    np.testing.assert_array_equal(result["G"], bare["G"])
    np.testing.assert_allclose(result["drift_left"], 4 * bare["drift_left"])


def test_many_dimensions():
    x = noise(80, 12)
    assert_close(lw.process(x, 10)["G"][0], naive.process(x, 10, "lw")["G"], 1e-9)


@pytest.mark.parametrize("call", [lw.process, lw.detect])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (noise(2, 400), "transpose"),
        (noise(5, 2, 400), "transpose"),
        (noise(50, 2), "too short.*at most 25"),
        (noise(2, 2, 100, 2), "shape"),
        (np.empty((0, 2)), "empty"),
        (
            np.where(np.arange(200)[:, None] == 7, np.inf, noise(200, 2)),
            r"infinite value at index \(7, 0\)",
        ),
        (noise(200, 2) * 1e200, "Rescale"),
        (noise(200, 2) * 1e-200, "Rescale"),
        (noise(200, 2) * 1j, "real numbers"),
        ("tracks.csv", "read_tracks"),
        ([noise(100, 2), noise(90, 3)], "components|dimension"),
        (xr.Dataset({"a": ("time", noise(100))}), "position"),
    ],
)
def test_bad_data(call, data, message):
    with pytest.raises(ValueError, match=message):
        call(data, 30)


def test_a_result_too_large_for_memory_is_refused():
    with pytest.raises(ValueError, match=r"GB.*fewer windows"):
        lw.process(noise(10**6, 2), range(3, 100_000))


@pytest.mark.parametrize("model", ["lw", "rw", "direction", "mean", "meanvar", "peaks"])
def test_without_estimates_g_and_the_score_are_the_same(backend, model):
    data = noise(2, 120, 2 if model in ("lw", "rw", "direction") else 1)
    lean, full = (
        lw.process(data, [10, 30], model=model, backend=backend, estimates=e) for e in (False, True)
    )
    assert set(lean) == {"G", "score"}
    assert lean.identical(full[["G", "score"]])
