import ast
import graphlib
import os
import re
import subprocess
import sys
from pathlib import Path

import linwalk_fast as lw

ROOT = Path(__file__).parents[1]
LAYERS = [
    "_core",
    "_input",
    "models",
    "_result",
    "_null",
    "_damage",
    "_batch",
    "_detect",
    "_segment",
    "_states",
    "_compare",
    "_summary",
    "_simulate",
    "theory",
    "_io",
    "plot",
    "cli",
]
EDGES = {"_io", "plot", "cli"}


def imports():
    files = {
        path: path.relative_to(top)
        for top, name in [(ROOT, "linwalk_fast"), (ROOT / "kernels", "linwalk_kernels")]
        for path in (top / name).rglob("*.py")
    }
    modules = {
        ".".join(short.with_suffix("").parts).removesuffix(".__init__"): path
        for path, short in files.items()
    }
    graph = {}
    for module, path in modules.items():
        graph[module] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[module] |= {name if name in modules else node.module for name in inner}
    return graph


def test_no_import_cycles():
    assert "linwalk_fast.cli" in graphlib.TopologicalSorter(imports()).static_order()


def test_kernels_know_nothing_of_labels():
    used = {
        name.split(".")[0]
        for module, names in imports().items()
        if module.startswith("linwalk_kernels")
        for name in names
    }
    assert "numba" in used
    assert not used & {"linwalk_fast", "xarray", "pandas"}


def test_data_flows_one_way():
    def layer(module):
        parts = [*module.split("."), ""]
        return parts[1] if parts[0] == "linwalk_fast" and parts[1] in LAYERS else None

    for module, names in imports().items():
        for used in set(map(layer, names)) - {None}:
            if own := layer(module):
                assert LAYERS.index(used) <= LAYERS.index(own), (module, used)
            else:
                assert used not in EDGES or module in ("linwalk_fast", "linwalk_fast.__main__")


def test_a_path_has_one_underscore_where_it_becomes_internal():
    package = ROOT / "linwalk_fast"
    for path in package.rglob("*.py"):
        parts = [part for part in path.relative_to(package).parts if not part.startswith("__")]
        is_open_package = path.name.startswith("__") and not "".join(parts).startswith("_")
        n_underscores = len([part for part in parts if part.startswith("_")])
        assert n_underscores == (0 if is_open_package else 1), path


def test_no_module_takes_anothers_private_name():
    modules = imports().keys()
    for path in *(ROOT / "linwalk_fast").rglob("*.py"), *(ROOT / "kernels").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                private = [alias.name for alias in node.names if re.match(r"_[^_]", alias.name)]
                assert all(f"{node.module}.{name}" in modules for name in private), (path, private)


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"(?m)^   (\w[\w.]*)$", (ROOT / "docs/reference/api.md").read_text())
    public = [*lw.__all__, *(f"plot.{name}" for name in lw.plot.__all__)]
    assert sorted([*listed, "__version__"]) == sorted(public)
    for package in lw, lw.plot:
        for name in set(package.__all__) - {"__version__"}:
            assert "docs/" not in getattr(package, name).__doc__


def test_only_models_know_their_private_names():
    for path in (ROOT / "linwalk_fast").rglob("*.py"):
        if path.parent.name != "models":
            for node in ast.walk(ast.parse(path.read_text())):
                assert not (getattr(node, "module", None) or "").startswith("linwalk_fast.models._")
                assert getattr(node, "attr", None) != "_parts", path


def test_importing_the_package_loads_no_library():
    code = (
        "import sys, linwalk_fast; sys.exit(len({'numba', 'xarray', 'pandas'} & "
        "sys.modules.keys()))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_without_the_jit_the_error_says_why():
    command = [sys.executable, "-m", "linwalk_fast", "threshold", "-T", "50", "-w", "10"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("Error: NUMBA_DISABLE_JIT is set")
