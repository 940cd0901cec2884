import os
import re
import shutil
import warnings
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

import linwalk_fast as lw
from linwalk_kernels import backend as backends
from linwalk_kernels.cuda import device
from tests.standin import fake_cupy

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

REAL_FILES = Path(__file__).parents[2] / "shared" / "data"


def require(available, what):
    """Users may lack a tool; CI may not."""
    if not available:
        (pytest.fail if os.environ.get("LINWALK_CI") else pytest.skip)(f"{what} is not installed")


def _has_gpu():
    try:
        return device.device_count() > 0
    except lw.BackendError:
        return False


def forget_devices():
    backends.forget_gpus()
    lw.clear_cache()


@pytest.fixture
def machine(monkeypatch):
    """The stand-in takes CuPy's place; returns its settings and its log of launches."""
    require(shutil.which("g++"), "g++")
    monkeypatch.setattr(fake_cupy, "machine", fake_cupy.Machine())
    monkeypatch.setattr(device, "_import_cupy", lambda: fake_cupy)
    forget_devices()
    yield fake_cupy.machine
    forget_devices()


@pytest.fixture(params=["cpu", "cuda"])
def backend(request):
    """Each backend's name. "cuda" is a real GPU where there is one."""
    if request.param == "cuda" and not _has_gpu():
        request.getfixturevalue("machine")
    return request.param


@pytest.fixture
def real():
    if not REAL_FILES.is_dir():
        pytest.skip(f"the real files are not in {REAL_FILES}")
    return REAL_FILES


@pytest.fixture(scope="session")
def client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": True}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture
def linwalk(tmp_path, monkeypatch):
    """Run the command in an empty folder, and check how it ended.

    It must print no warning; or with the pattern `warns`, at least one, and only ones that match.
    """
    from click.testing import CliRunner

    from linwalk_fast.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments, fails=False, warns=None):
        with warnings.catch_warnings():
            for category in lw.BackendWarning, lw.InputWarning, lw.ModelWarning:
                warnings.simplefilter("always", category)
            result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert (result.exit_code != 0) == fails, result.output
        # These are not the package's: Matplotlib 3.9 calls a newer pyparsing by its old names.
        output = re.sub(r"(?m)^Warning: '\w+' .*deprecated.*\n", "", result.output)
        printed = re.findall(r"(?m)^Warning: (.*)", output)
        assert bool(printed) == bool(warns), output
        assert all(re.search(warns, each) for each in printed), output
        return output

    return run
