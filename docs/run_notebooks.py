"""Run the gallery's notebooks, and store them with their output and a small picture each.

    python -m docs.run_notebooks [NAME …]

The public files that a notebook reads are named in its metadata, and are not in the repository.
They are sought in the folder that `LINWALK_TUTORIAL_DATA` names; without them it is left as it is.
"""

import base64
import io
import os
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

GALLERY = Path(__file__).parent / "gallery"
NOTEBOOKS = sorted(GALLERY.glob("*.ipynb"))
_THUMBNAIL_PIXELS = (320, 200)


def files_of(path: Path) -> list[str]:
    """The names of the public files that a notebook reads."""
    return nbformat.read(path, 4).metadata.get("public_files", [])


def _is_progress(output: nbformat.NotebookNode) -> bool:
    return output.get("name") == "stderr" and ("\r" in output.text or output.text.isspace())


def _in_few_colours(picture: str) -> str:
    """A plot looks the same with a palette, at a third of the size."""
    image = Image.open(io.BytesIO(base64.b64decode(picture)))
    file = io.BytesIO()
    image.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(file, "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def executed(path: Path, data: Path) -> nbformat.NotebookNode:
    """Run a notebook in a fresh folder, with its public files copied there from `data`."""
    notebook = nbformat.read(path, 4)
    metadata = dict(notebook.metadata)
    with tempfile.TemporaryDirectory() as folder:
        for name in files_of(path):
            shutil.copy(data / name, folder)
        resources = {"metadata": {"path": folder}}
        NotebookClient(notebook, timeout=900, record_timing=False, resources=resources).execute()
    notebook.metadata = metadata
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Progress bars and xarray's interactive view mean nothing in a stored page.
            cell.outputs = [each for each in cell.outputs if not _is_progress(each)]
            for output in cell.outputs:
                if "xr-wrap" in output.get("data", {}).get("text/html", ""):
                    del output["data"]["text/html"]
                if "image/png" in output.get("data", {}):
                    output["data"]["image/png"] = _in_few_colours(output["data"]["image/png"])
    return notebook


def save_thumbnail(notebook: nbformat.NotebookNode, path: Path) -> None:
    """Save a small copy of the figure whose cell has the tag "thumbnail"."""
    [cell] = (cell for cell in notebook.cells if "thumbnail" in cell.metadata.get("tags", []))
    [picture] = (
        out.data["image/png"] for out in cell.outputs if "image/png" in out.get("data", {})
    )
    image = Image.open(io.BytesIO(base64.b64decode(picture))).convert("RGB")
    image.thumbnail(_THUMBNAIL_PIXELS, Image.Resampling.LANCZOS)
    image.quantize().save(path, optimize=True)


if __name__ == "__main__":
    data_folder = Path(os.environ.get("LINWALK_TUTORIAL_DATA", "."))
    for each in [GALLERY / f"{name}.ipynb" for name in sys.argv[1:]] or NOTEBOOKS:
        if missing := [name for name in files_of(each) if not (data_folder / name).exists()]:
            print(f"{each.name} was not run, for want of {', '.join(missing)}")
            continue
        result = executed(each, data_folder)
        nbformat.write(result, each)
        save_thumbnail(result, GALLERY / "thumbnails" / f"{each.stem}.png")
        print(each.name)
