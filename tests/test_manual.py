"""The notebooks, and every example in the README and docs, run."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from matplotlib import pyplot

import linwalk_fast as lw
from notebooks import refresh
from tests.batch.study import assert_same, write_turns
from tests.helpers import slow, warns_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG_TO_RUN = [ROOT / "docs" / f"{name}.md" for name in ("clusters", "models", "recipes")]
RECIPES = ROOT / "docs" / "recipes"


def assert_tidy_output(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(
        output.output_type == "error" or output.get("name") == "stderr" for output in outputs
    )


@pytest.mark.parametrize("path", refresh.NOTEBOOKS, ids=lambda p: p.stem)
def test_notebooks_are_stored_with_their_output(path):
    notebook = nbformat.read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert_tidy_output(notebook)
    assert sum(each.stat().st_size for each in refresh.NOTEBOOKS) < 2 * 10**6


@pytest.mark.slow
@pytest.mark.parametrize("path", refresh.NOTEBOOKS, ids=lambda p: p.stem)
def test_notebooks_run(path):
    assert_tidy_output(refresh.executed(path))


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page not in LONG_TO_RUN] + slow(*LONG_TO_RUN),
    ids=lambda p: p.name,
)
def test_examples_run_and_links_resolve(page, linwalk):
    """Python blocks share a namespace. In shell blocks, the lines that call `linwalk` run."""
    text = page.read_text()
    namespace = {}
    shutil.copy(RECIPES / "grid.toml", ".")
    for language, code in re.findall(r"(?ms)^```(python|sh)\n(.*?)^```", text):
        if language == "python":
            with warns_of("The data is damaged" if page.name == "damage.md" else None):
                exec(compile(code, page.name, "exec"), namespace)
        else:
            for command in re.findall(r"(?m)^linwalk (.*)", code):
                linwalk(*shlex.split(command, comments=True))
    pyplot.close("all")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", linked.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], anchor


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
