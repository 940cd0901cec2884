"""Run the notebooks, and store them with their tables and figures: python -m notebooks.refresh."""

import base64
import io
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))


def _is_progress(output: nbformat.NotebookNode) -> bool:
    return output.get("name") == "stderr" and ("\r" in output.text or output.text.isspace())


def _in_few_colours(picture: str) -> str:
    """A plot looks the same with a palette, at a third of the size."""
    image = Image.open(io.BytesIO(base64.b64decode(picture)))
    file = io.BytesIO()
    image.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(file, "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def executed(path: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, 4)
    metadata = dict(notebook.metadata)
    with tempfile.TemporaryDirectory() as folder:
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


if __name__ == "__main__":
    for each in NOTEBOOKS:
        nbformat.write(executed(each), each)
        print(each.name)
