"""Run the examples of the README and the manual, and store what they print.

    python -m docs.run_examples

A page's `python` blocks and the `linwalk` commands of its `sh` blocks run in order, in one folder.
A `text` block that directly follows one of them holds its output. Blocks that cannot run
everywhere are marked `py` or `console`.
"""

import contextlib
import io
import re
import shlex
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from click.testing import CliRunner
from matplotlib import pyplot

from linwalk_fast.cli import main

DOCS = Path(__file__).parent
PAGES = [DOCS.parent / "README.md", DOCS / "index.md", *sorted(DOCS.glob("[a-z]*/*.md"))]

_EXAMPLE = re.compile(
    r"^(?P<block>```(?P<language>python|sh)\n(?P<code>.*?)^```\n)(?P<output>\n```text\n.*?^```\n)?",
    re.MULTILINE | re.DOTALL,
)


def with_fresh_output(page: str, linwalk: Callable[..., str]) -> str:
    """Run a page's examples in the current folder, and return the page with their output.

    `linwalk` runs the command with the given arguments, and returns what it printed.
    """
    shutil.copy(DOCS / "recipes" / "grid.toml", ".")
    namespace: dict[str, object] = {}

    def run(example: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if example["language"] == "python":
                exec(example["code"], namespace)
            else:
                for command in re.findall(r"(?m)^linwalk (.*)", example["code"]):
                    print(linwalk(*shlex.split(command, comments=True)), end="")
        if not example["output"]:
            return example["block"]
        return f"{example['block']}\n```text\n{printed.getvalue()}```\n"

    with pyplot.rc_context():  # an example may change Matplotlib's settings
        fresh = _EXAMPLE.sub(run, page)
    pyplot.close("all")
    return fresh


def _linwalk(*arguments: str) -> str:
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    if result.exit_code:
        raise RuntimeError(result.output)
    return result.output


if __name__ == "__main__":
    for path in PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            path.write_text(with_fresh_output(path.read_text("utf-8"), _linwalk), "utf-8")
