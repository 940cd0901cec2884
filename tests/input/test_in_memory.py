"""Data in every shape that a notebook has it."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow
import pytest
from matplotlib import pyplot

import linwalk_fast as lw
from tests import known_warnings
from tests.helpers import noise, table_of, turning

TRACKS = {0: turning(), 1: turning(150, 60, seed=4)}
TABLE = table_of(TRACKS)
CALLS = {"detect": lambda data, **k: lw.detect(data, 30, n_paths=999, **k), "segment": lw.segment}


@pytest.fixture(params=CALLS)
def analyse(request):
    return CALLS[request.param]


@pytest.mark.parametrize(
    "data",
    [
        polars.DataFrame(TABLE.to_dict("list")),
        polars.LazyFrame(TABLE.to_dict("list")),
        pyarrow.table(TABLE.to_dict("list")),
        TABLE.convert_dtypes(dtype_backend="pyarrow"),
        TABLE.to_dict("list"),
        list(TRACKS.values()),
        [part.drop(columns="track") for _, part in TABLE.groupby("track")],
    ],
    ids=lambda data: type(data).__name__,
)
def test_other_containers(analyse, data):
    result = analyse(data)
    expected = analyse(TABLE)
    for name in "change_track", "change_time", "segment_speed":
        np.testing.assert_array_equal(result[name], expected[name])


def test_masks_in_a_list_are_gaps(analyse):
    masked = [np.ma.masked_array(x.copy(), np.zeros(x.shape, bool)) for x in TRACKS.values()]
    masked[0][20:23] = 1e6
    masked[0][20:23] = np.ma.masked
    gaps = [each.filled(np.nan) for each in masked]
    assert analyse(masked).identical(analyse(gaps))
    assert analyse(masked)["n_changes"].values.tolist() == [1, 1]


def test_the_index_counts(analyse):
    x = pd.DataFrame(5 * np.arange(200)[:, None] + noise(200, 2), columns=["x", "y"])
    result = analyse(x.drop(index=[50, 51, 120]))
    assert (result.sizes["change"], result.attrs["columns"].count("index")) == (0, 1)


DAYS = pd.date_range("2024-01-01", periods=200)
CLOCKS = {
    "dates as text": (DAYS.strftime("%Y-%m-%d"), DAYS[99]),
    "datetime.date": ([day.date() for day in DAYS], DAYS[99]),
    "periods": (pd.period_range("2024-01-01", periods=200, freq="D"), DAYS[99]),
    "business days": (pd.bdate_range("2024-01-01", periods=200), pd.Timestamp("2024-05-17")),
    "pyarrow": (pd.array(DAYS, pd.ArrowDtype(pyarrow.timestamp("ms"))), DAYS[99]),
    "zone": (
        DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=1))),
        pd.Timestamp("2024-04-09 00:00+01:00"),
    ),
    "timedeltas": (pd.to_timedelta(np.arange(1, 201), "s"), pd.Timedelta("100s")),
}


@pytest.mark.parametrize("as_index", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        *(name for name in CLOCKS if name != "business days"),
        pytest.param("business days", marks=known_warnings.known_fault_interpolation_in_sound_data),
    ],
)
def test_clocks(name, as_index, tmp_path):
    times, expected = CLOCKS[name]
    # Off the globe, as positions within ±180 would look like degrees.
    table = pd.DataFrame(200 + turning(sigma=0.01), columns=["x", "y"]).assign(time=times)
    result = CALLS["detect"](table.set_index("time") if as_index else table)
    (found,) = lw.tables(result)["changes"]["time"]
    assert abs(found - expected) <= (
        pd.Timedelta("1s") if name == "timedeltas" else pd.Timedelta("3D")
    )
    assert str(getattr(found, "tz", None)) == str(getattr(expected, "tz", None))
    if as_index:
        cell = openpyxl.load_workbook(*lw.save(result, tmp_path / "out.xlsx"))["changes"][
            "A2"
        ].value
        assert name != "timedeltas" or cell == found.total_seconds()
        assert name != "zone" or cell.endswith("+01:00")
    elif name in ("timedeltas", "zone"):
        for each in result, lw.segment(table):
            figure = lw.plot.summary(each)
            figure.canvas.draw()
            assert name == "zone" or max(ax.get_xlim()[1] for ax in figure.axes) < 1000
            pyplot.close(figure)


def test_windows_as_durations():
    table = pd.DataFrame(turning(), pd.date_range("2024", periods=200, freq="2s"), ["x", "y"])
    assert lw.detect(table, ["60s", pd.Timedelta("100s")]).identical(lw.detect(table, [30, 50]))
    with pytest.raises(ValueError, match="duration only if"):
        lw.detect(turning(), "60s")


def test_a_generator_as_seed():
    first, again = (
        lw.threshold(100, 10, n_paths=99, seed=np.random.default_rng(1)) for _ in range(2)
    )
    assert first.identical(again)
    assert first.identical(lw.threshold(100, 10, n_paths=99, seed=int(first.attrs["seed"])))


def test_open_files():
    text = TABLE.to_csv(index=False)
    tables = [
        lw.read_tracks(file) for file in (io.StringIO(text), io.BytesIO(text.encode("utf-16")))
    ]
    for table in tables:
        np.testing.assert_allclose(table[["track", "frame", "x", "y"]], TABLE)


def test_a_table_of_years_and_values():
    table = pd.DataFrame(
        {"year": np.arange(1871, 1971), "flow": np.repeat([9.0, 0], [28, 72]) + noise(100)}
    )
    assert lw.segment(table, signal="mean")["change_time"].values.tolist() == [1898]
    assert lw.detect(table, 20, model="mean")["change_time"].values.tolist() == [1898]


def test_selected_tracks_keep_only_their_own_changes(analyse):
    batch = analyse(table_of(TRACKS | {2: turning(at=150, seed=2)}), keep_process=True)
    for chosen in batch.sel(track=1), batch.isel(track=1), lw.select_track(batch, 1):
        assert lw.tables(chosen)["changes"]["time"].values == pytest.approx([60], abs=2)
        if "window" in batch:
            assert lw.fit_walk(chosen).change_points == pytest.approx([60], abs=2)
    for chosen in batch.sel(track=[2, 0]), batch.isel(track=[2, 0]), lw.select_track(batch, [2, 0]):
        assert set(lw.tables(chosen)["segments"]["track"]) == {0, 2}


def test_absurd_lengths_are_refused():
    with pytest.raises(ValueError, match=r"lengths|cells"):
        lw.quantile_table(range(3, 10**12), [[10]])
