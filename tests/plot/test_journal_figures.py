"""Figures keep their size, their text stays text and apart, and maps are in degrees."""

import functools
import io
import pickle

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

import linwalk_fast as lw
from linwalk_fast.cli import _picture
from tests import scene
from tests.helpers import turning
from tests.plot.artists import drawn
from tests.plot.lettering import drawn_texts, faults

JOURNAL = 7, 5


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@functools.cache
def labelled():
    rest = {"position_error": 0.1, "dwell": 20}
    run = {"position_error": 0.1, "dwell": 20, "speed": 1}
    tracks = lw.simulate_states([rest, run], 100, n_tracks=32, seed=0)
    result = lw.states(tracks, n_states=2, threads=1)
    return result.assign_attrs(space_unit="microns", time_unit="sec")


def compared(n_conditions):
    names = {track: f"treatment {track % n_conditions}" for track in range(32)}
    return lw.compare(labelled(), names, threads=1)


CASES = {
    "states": lambda **given: lw.plot.summary(labelled(), **given),
    "fit": lambda **given: lw.plot.fit(labelled(), **given),
    "two conditions": lambda **given: lw.plot.summary(compared(2), **given),
    "eight conditions": lambda **given: lw.plot.summary(compared(8), **given),
    "detect": lambda **given: lw.plot.summary(lw.detect(turning(), [30, 50]), **given),
    "batch": lambda **given: lw.plot.summary(lw.detect(turning(n_tracks=30), 30), **given),
    "segment": lambda **given: lw.plot.summary(lw.segment(scene.measured("a")), **given),
}


def test_the_helper_finds_text_that_overlaps_or_is_cut_off():
    figure = Figure()
    for x, text in (0.5, "one"), (0.51, "two"), (0.99, "three"), (0.1, "four"):
        figure.text(x, 0.5, text)
    assert faults(figure) == ["'three' is cut off", "'one' overlaps 'two'"]


@pytest.mark.parametrize("case", CASES)
def test_a_given_figure_keeps_its_size_and_its_text_apart(case):
    figure = Figure(JOURNAL)
    assert CASES[case](figure=figure) is figure
    assert tuple(figure.get_size_inches()) == JOURNAL
    assert faults(figure) == []


@pytest.mark.parametrize("case", CASES)
def test_a_figure_of_its_own_size_keeps_its_text_apart(case):
    figure = CASES[case]()
    assert figure is pyplot.gcf()
    assert figure.get_figwidth() >= 11
    assert faults(figure) == []


def test_eight_conditions_have_their_own_colours_and_readable_p_values():
    result = compared(8)
    assert len({line.get_color() for line in lw.plot.speed_shares(result).lines}) == 8
    figure = lw.plot.comparison(result).figure
    assert faults(figure) == []
    assert sum("p = " in text for text, _ in drawn_texts(figure)) == 7


def test_a_small_comparison_gives_long_names_in_a_key():
    names = {track: ["control", "blebbistatin, 10 µM"][track % 2] for track in range(32)}
    figure = lw.plot.summary(lw.compare(labelled(), names, threads=1), figure=Figure(JOURNAL))
    assert faults(figure) == []
    assert "A: blebbistatin, 10 µM; B: control" in figure.get_supxlabel()
    assert figure.axes[0].get_xticklabels()[0].get_text().startswith("A")


def test_an_endless_interval_does_not_flatten_the_values():
    result = compared(2)
    ax = drawn(lw.plot.comparison, result.assign(upper=result["upper"] * 1e9))
    fastest = result["track_value"].sel(quantity="speed", state=1).max().item()
    assert ax.get_ylim() == pytest.approx((0, 3 * fastest))


def test_long_durations_are_in_hours():
    state = {"position_error": 0.5, "diffusion_coefficient": 1e-3}
    tracks = lw.simulate_states([state], 200, step=3600, seed=0)
    result = lw.states(tracks, n_states=1).assign_attrs(time_unit="s")
    ax = drawn(lw.plot.states, result)
    assert ax.get_xlabel() == "time between samples (h)"
    assert ax.lines[0].get_xdata()[0] == ax.collections[0].get_offsets()[0, 0] == 1
    steps, displacements, _ = lw.plot.fit(result).axes
    assert steps.get_xlabel().endswith("in 1 h")
    assert [line.get_xdata()[0] for line in displacements.lines] == [1, 1]


def test_each_bout_of_a_still_state_gets_a_dot():
    result = labelled().assign(state_kind=("state", ["diffusing", "still"]))
    dots = [line for line in drawn(lw.plot.tracks, result).lines if line.get_marker() == "o"]
    assert [len(each.get_xdata()) for each in dots] == np.bincount(result["bout_state"]).tolist()


def saved(figure, kind):
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind)
    return buffer.getvalue()


def has_editable_text(pdf):
    return b"/FontFile2" in pdf and b"/Type3" not in pdf


@pytest.mark.parametrize("plot", [lw.plot.summary, lw.plot.track])
def test_saved_text_stays_text_also_after_pickling(plot):
    settings = dict(mpl.rcParams)
    figure = pickle.loads(pickle.dumps(plot(lw.detect(turning(), 30)).figure))
    assert has_editable_text(saved(figure, "pdf"))
    assert b"/FontType 42" in saved(figure, "ps")
    assert b">start</text>" in saved(figure, "svg")
    assert dict(mpl.rcParams) == settings


def test_a_users_pages_keep_to_one_kind_of_font():
    def as_page(figure):
        buffer = io.BytesIO()
        with PdfPages(buffer, metadata={"CreationDate": None}) as pages:
            pages.savefig(figure)
        return buffer.getvalue()

    ours = lw.plot.track(lw.detect(turning(), 30)).figure
    ours.clear()
    plain = Figure()
    for figure in ours, plain:
        figure.text(0.5, 0.5, "text")
    assert as_page(ours) == as_page(plain)


def test_the_commands_pictures_have_their_own_size_and_editable_text(tmp_path):
    result = lw.detect(turning(), 30)
    _picture.save_summary(result, tmp_path / "plot.pdf")
    _picture.save_pages([result], tmp_path / "pages.pdf")
    for name in "plot.pdf", "pages.pdf":
        pdf = (tmp_path / name).read_bytes()
        assert has_editable_text(pdf)
        assert b"/MediaBox [ 0 0 792 675 ]" in pdf  # 11 by 9.375 inches
    assert not pyplot.get_fignums()


def test_units_are_shown_by_their_symbols():
    texts = " ".join(text for text, _ in drawn_texts(lw.plot.fit(labelled())))
    assert "(µm²)" in texts
    assert "time lag (s)" in texts
    assert "micron" not in texts
    assert labelled().attrs["space_unit"] == "microns"


@pytest.mark.parametrize("method", ["detect", "segment", "states"])
@pytest.mark.parametrize("is_batch", [False, True])
def test_a_map_across_the_date_line_is_in_degrees_and_in_one_piece(method, is_batch):
    # Eastwards along 60° north, where a degree of longitude is half as long as one of latitude.
    jitter = np.random.default_rng(0).normal(0, [[2e-4], [1e-4]], (2, 100))
    east = np.linspace(179.9, 180.1, 100) + jitter[0]
    fixes = pd.DataFrame({"time": range(100), "lon": (east + 180) % 360 - 180})
    fixes["lat"] = 60 + jitter[1]
    if is_batch:
        fixes = pd.concat([fixes.assign(track="a"), fixes.assign(track="b")])
    result = getattr(lw, method)(fixes, **({"n_states": 1} if method == "states" else {}))
    ax = drawn(lw.plot.tracks if is_batch else lw.plot.track, result)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("longitude (°)", "latitude (°)")
    np.testing.assert_allclose(ax.dataLim.extents, [179.9, 60, 180.1, 60], atol=0.01)
    assert ax.get_aspect() == pytest.approx(2, rel=1e-3)
    assert ax.xaxis.get_major_formatter().format_ticks([179.9, 180.1]) == ["179.9", "−179.9"]


@pytest.mark.slow
def test_a_notebook_shows_each_figure_once(monkeypatch):
    nbclient = pytest.importorskip("nbclient")
    from nbformat import v4

    monkeypatch.delenv("MPLBACKEND", raising=False)
    start = """
import linwalk_fast as lw
state = {"position_error": 0.5, "diffusion_coefficient": 2}
result = lw.states(lw.simulate_states([state], 200, seed=0), n_states=1, progress=False)
"""
    cells = [
        start + "lw.plot.summary(result)",
        "lw.plot.fit(result)",
        "figure = lw.plot.summary(result)",
        "figure",
        "_ = lw.plot.fit(result)",
        "lw.plot.track(result)",
        "from matplotlib import pyplot\nassert lw.plot.summary(result) is pyplot.gcf()",
        "lw.plot.summary(result)\npyplot.show()",
    ]
    notebook = v4.new_notebook(cells=[v4.new_code_cell(each) for each in cells])
    nbclient.NotebookClient(notebook, timeout=300).execute()
    for cell in notebook.cells:
        assert sum("image/png" in each.get("data", {}) for each in cell.outputs) == 1, cell.source


def test_the_legend_of_states_leaves_a_users_panels_their_width():
    figure = Figure(JOURNAL, layout="constrained")
    _, right = figure.subplots(1, 2)
    lw.plot.states(labelled(), right)
    assert faults(figure) == []
    assert right.get_position().width > 0.35
