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
from nbclient import NotebookClient

import linwalk_fast as lw

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RECIPES = ROOT / "docs" / "recipes"


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_notebooks_run_and_are_stored_without_output(path, tmp_path):
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(" remaining\n" in output.get("text", "") for output in outputs), (
        "bars, not lines"
    )
    assert not any("Warning:" in output.get("text", "") for output in outputs)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_examples_run_and_links_resolve(page, linwalk):
    """Python blocks share a namespace. In shell blocks, the lines that call `linwalk` run."""
    text, namespace = page.read_text(), {}
    shutil.copy(RECIPES / "grid.toml", ".")
    for language, code in re.findall(r"(?ms)^```(python|sh)\n(.*?)^```", text):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        else:
            for command in re.findall(r"(?m)^linwalk (.*)", code):
                linwalk(*shlex.split(command, comments=True))
    pyplot.close("all")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_the_job_array_script(linwalk, tmp_path):
    shutil.copy(RECIPES / "grid.toml", ".")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "TMPDIR": str(tmp_path),
        "SLURM_ARRAY_TASK_COUNT": "2",
    }
    smaller = ["--backend", "cpu", "-n", "2000"]
    for task in "01":
        command = ["bash", RECIPES / "table.sbatch", *smaller]
        subprocess.run(command, env=environment | {"SLURM_ARRAY_TASK_ID": task}, check=True)
    assert list(tmp_path.glob("linwalk-*/numba/*/*.nbi"))
    linwalk("merge", "shards/0", "shards/1", "-o", "merged.nc")
    linwalk("table", "grid.toml", *smaller, "-o", "whole.nc")
    assert lw.load("merged.nc").identical(lw.load("whole.nc"))
