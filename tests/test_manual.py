"""The notebooks, and every example in the README and the manual, run and print what is shown."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

import linwalk_fast as lw
from docs import run_examples, run_notebooks
from tests.batch.study import assert_same, write_turns
from tests.conftest import REAL_FILES
from tests.helpers import slow, warns_of

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
RECIPES = DOCS / "recipes"
LONG_TO_RUN = [DOCS / "guide" / f"{name}.md" for name in ("clusters", "detect", "thresholds")]
NUMBER = r"-?\d+\.?\d*(?:e[-+]\d+)?"
# The tutorials' public files, under the names that the folder of real files has for them.
PUBLIC_FILES = {
    "region_0_7ms_trajs.csv": "halo_nls.csv",
    "MigrationBarnacleGeese_Greenland_2014ori.csv": "movebank_geese.csv",
}


def name_of(path):
    return str(path.relative_to(ROOT))


def assert_tidy_output(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(
        output.output_type == "error" or output.get("name") == "stderr" for output in outputs
    )


@pytest.mark.parametrize("path", run_notebooks.NOTEBOOKS, ids=lambda p: p.stem)
def test_notebooks_are_stored_with_their_output(path):
    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert_tidy_output(notebook)
    assert sum(each.stat().st_size for each in run_notebooks.NOTEBOOKS) < 2 * 10**6
    assert f"({path.name})" in (DOCS / "gallery" / "index.md").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("path", run_notebooks.NOTEBOOKS, ids=lambda p: p.stem)
def test_notebooks_run(path, tmp_path):
    for name in run_notebooks.files_of(path):
        real = REAL_FILES / "tracks" / PUBLIC_FILES[name]
        if not real.exists():
            pytest.skip(f"{real.name} is not at hand")
        shutil.copy(real, tmp_path / name)
    assert_tidy_output(run_notebooks.executed(path, tmp_path))


@pytest.mark.parametrize(
    "page",
    [page for page in run_examples.PAGES if page not in LONG_TO_RUN] + slow(*LONG_TO_RUN),
    ids=name_of,
)
def test_examples_run_in_order_and_print_what_is_shown(page, linwalk):
    shown = page.read_text()
    with warns_of("The data is damaged" if page == DOCS / "guide" / "damage.md" else None):
        fresh = run_examples.with_fresh_output(shown, linwalk)

    # Another CPU may round differently, which can move a printed digit and the columns with it.
    assert re.sub(NUMBER, "#", fresh).split() == re.sub(NUMBER, "#", shown).split()
    numbers = [np.array(re.findall(NUMBER, text), float) for text in (fresh, shown)]
    np.testing.assert_allclose(*numbers, rtol=0.02, atol=0.011)


@pytest.mark.parametrize(
    "page", [*run_examples.PAGES, DOCS / "architecture.md", DOCS / "performance.md"], ids=name_of
)
def test_links_resolve_in_the_repository(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", linked.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], anchor


@pytest.fixture
def recipe(linwalk):
    """Run the part of a recipe that comes before another package takes over.

    The page's tracks lack frame 70, and the last of them is too short to be analysed.
    """
    page = (DOCS / "guide" / "saving.md").read_text()

    def run(package, first_use):
        namespace = {}
        for code in re.findall(r"(?ms)^```python\n(.*?)^```", page):
            exec(code, namespace)
        [code] = (code for code in re.findall(r"(?ms)^```py\n(.*?)^```", page) if package in code)
        exec(code[code.index("\n") : code.index(first_use)], namespace)
        return namespace

    return run


def test_the_recipe_for_napari_leaves_out_a_track_that_is_too_short(recipe):
    points = recipe("napari", "viewer =")["points"]
    assert points.shape == (9 * 149, 4)
    assert np.isfinite(points).all()


def test_the_recipe_for_movement_keeps_the_place_of_a_missing_frame(recipe):
    position = recipe("movement", "poses =")["position"].sel(track=0, space="x").values
    written = pd.read_csv("spots.csv").query("particle == 0")
    assert np.isnan(position[70])
    np.testing.assert_allclose(position[written["frame"]], 0.16 * written["x"])


def run_as_job_array(script, arguments, tmp_path):
    """Run a recipe as two jobs, with the variables that Slurm would set."""
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "TMPDIR": str(tmp_path),
        "SLURM_ARRAY_TASK_COUNT": "2",
    }
    for task in "01":
        command = ["bash", RECIPES / script, *arguments]
        subprocess.run(command, env=environment | {"SLURM_ARRAY_TASK_ID": task}, check=True)
    assert not list(tmp_path.glob("linwalk.*")), "each job removes its private cache"


@pytest.mark.slow
def test_the_job_array_over_files(linwalk, tmp_path):
    write_turns(tmp_path / "study", 4)
    analysis = ["segment", "study", "--no-samples", "--skip-bad"]
    run_as_job_array("files.sbatch", analysis, tmp_path)
    assert len(list(tmp_path.glob("checkpoints/*/*.part"))) == 4
    linwalk("merge", *Path("shards").glob("*.nc"), "-o", "merged.nc")
    linwalk(*analysis, "-o", "whole.nc")
    assert_same(lw.load("merged.nc"), lw.load("whole.nc"))


@pytest.mark.slow
def test_the_job_array_script(linwalk, tmp_path):
    shutil.copy(RECIPES / "grid.toml", ".")
    smaller = ["--backend", "cpu", "-n", "2000"]
    run_as_job_array("table.sbatch", smaller, tmp_path)
    linwalk("merge", "shards/0", "shards/1", "-o", "merged.nc")
    linwalk("table", "grid.toml", *smaller, "-o", "whole.nc")
    assert lw.load("merged.nc").identical(lw.load("whole.nc"))
