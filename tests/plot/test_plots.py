import io
import re

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import linwalk_fast as lw
from tests.helpers import noise, table_of, turning
from tests.io.test_storage import RESULTS

DETECTED = {name: RESULTS[name] for name in list(RESULTS)[4:]} | {
    "mean": lambda: lw.detect(noise(200), model="mean"),
    "one dimension": lambda: lw.detect(turning()[:, 1]),
    "three dimensions": lambda: lw.detect(noise(200, 3)),
    "no noise": lambda: lw.detect(turning(sigma=0)),
    "many tracks": lambda: lw.detect(turning(n_tracks=50)),
    "ellipse": lambda: lw.detect(
        np.exp(noise(400)), range(50, 151, 10), model=lw.MeanVariance("ellipse")
    ),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return found.get_xydata()


def curves_of(result):
    """The heights of some lines or marks that the summary of this result must have."""
    if "sample_state" in result:
        x = lw.select_track(result, "é")["observed"].values[:, 0]
        return [x - x[0]]
    if "change_position" in result:
        return [result["change_position"].values[:, 1]]
    if "track" in result.dims:
        first_segments = np.unique(result["segment_track"], return_index=True)[1]
        return [result["segment_origin"].values[first_segments, 1]]
    return [*result["score"].values, [result["threshold"].item()] * 2]


def is_drawn(expected, curve):
    return np.shape(curve) == np.shape(expected) and np.allclose(curve, expected, equal_nan=True)


@pytest.mark.parametrize("name", DETECTED)
def test_summary_suits_every_result(name):
    result = DETECTED[name]()
    figure = lw.plot.summary(result)
    figure.savefig(io.BytesIO(), dpi=30)
    assert len(figure.axes) >= 2
    assert all(ax.get_ylabel() for ax in figure.axes)
    assert re.search(rf"\b{result.sizes['change']} changes?\b", figure.get_suptitle())
    curves = [each.get_ydata() for ax in figure.axes for each in ax.lines]
    for expected in curves_of(result):
        assert any(is_drawn(expected, curve) for curve in curves)


def test_plots_show_the_results_numbers_on_the_given_axes():
    x = turning(speeds=[1, 2])
    result = lw.detect(x, [30, 50])
    (time,) = result["change_time"].values
    ax = Figure().subplots(2, 3).ravel()
    assert lw.plot.track(result, ax[0], color="segment") is ax[0]
    np.testing.assert_array_equal(line(ax[0], "change"), x[[time - 1]])
    np.testing.assert_array_equal(
        line(lw.plot.scores(result, ax[1]), "h = 50")[:, 1], result["score"][1]
    )
    np.testing.assert_allclose(
        np.hypot(*line(lw.plot.plane(result, ax[2]), "threshold").T), result["threshold"].item()
    )
    np.testing.assert_allclose(
        line(lw.plot.leaf(result, ax[3], change=0), "change"), [[1, 1]], atol=0.1
    )
    assert len(line(ax[3], "h = 30")) == 61
    assert line(lw.plot.candidates(result, ax[4]), "accepted").tolist() == [[time, 0]]
    assert not pyplot.get_fignums()


def test_sibling_plots():
    square = lw.detect(turning()[:, 1], model="meanvar")
    np.testing.assert_allclose(
        np.abs(line(lw.plot.dartboards(square), "threshold")).max(axis=1),
        square["threshold"].item(),
    )
    peaks = lw.detect(
        lw.simulate_peaks(500, peaks=[100, 400], heights=5, widths=50, sigma=0.3, seed=0),
        50,
        model="peaks",
    )
    (state,) = lw.plot.peaks(peaks).collections[0].get_segments()
    np.testing.assert_allclose(state, [[150, 0], [350, 0]], atol=4)
    rate = RESULTS["rate"]()
    fin = line(lw.plot.shark_fin(rate), "distorted Δ·Λ")
    assert fin[:, 1].max() == pytest.approx(rate["change_score"][0].item(), rel=0.05)


def test_users_text_is_not_taken_for_mathematics():
    table = table_of({r"$\bad{$": turning(), "other": turning()})
    table.attrs = {"space_unit": r"$\worse{$", "time_unit": "s"}
    batch = lw.detect(table.assign(time=table["frame"] / 10), keep_process=True)
    for result in batch, lw.select_track(batch, r"$\bad{$"):
        figure = lw.plot.summary(result)
        figure.savefig(io.BytesIO(), dpi=30)
    assert figure.axes[0].get_xlabel() == r"x ($\worse{$)"
    assert figure.axes[-1].get_xlabel() == "time (s)"


def test_the_wrong_result_gets_a_clear_error():
    batch = lw.detect(turning(n_tracks=2))
    for plot, result, message in (
        (lw.plot.track, batch, "select_track"),
        (lw.plot.scores, lw.select_track(batch, 0), "keep_process"),
        (lw.plot.dartboards, lw.detect(turning()), "another model"),
    ):
        with pytest.raises(ValueError, match=message):
            plot(result)


@pytest.mark.parametrize("plot", [lw.plot.leaf, lw.plot.scores, lw.plot.candidates])
@pytest.mark.parametrize("order", [1, -1])
def test_plots_that_share_an_axis_do_not_cut_each_other_off(plot, order):
    results = lw.detect(turning(speeds=[1, 5]), 30), lw.detect(turning()[:100], 30)
    low, high = plot(results[0]).get_xlim()
    axes = Figure().subplots(2, sharex=True)
    for result, ax in zip(results[::order], axes, strict=True):
        plot(result, ax)
    assert axes[0].get_xlim() == pytest.approx((low, high))
