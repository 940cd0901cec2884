"""Being a good citizen of a Dask cluster."""

import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster

import linwalk_fast as lw
from linwalk_fast._core import cluster
from linwalk_fast._core.release import digest_of_sources
from linwalk_kernels.cpu.backend import CpuBackend
from tests.helpers import noise, table_of, wait_until


def test_ctrl_c_frees_the_workers(client, monkeypatch):
    def busy():
        return sum(client.run(lambda dask_worker: len(dask_worker.active_keys)).values())

    nthreads = client.nthreads
    calls = []

    def interrupt_once_they_work():
        calls.append(None)
        if len(calls) > 3 and busy() == 2:
            raise KeyboardInterrupt
        return nthreads()

    monkeypatch.setattr(client, "nthreads", interrupt_once_they_work)
    with pytest.warns(lw.BackendWarning, match="will take"), pytest.raises(KeyboardInterrupt):
        lw.quantile_table(10**6, [[30]], n_paths=10**8, chunk_paths=10**7, client=client)
    wait_until(lambda: not busy())


def test_a_failed_task_is_tried_again(client, tmp_path):
    def flaky(task):
        if not (mark := tmp_path / str(task)).exists():
            mark.touch()
            raise OSError("a passing fault")
        return -task

    def broken(task):
        raise OSError("a lasting fault")

    assert dict(cluster.completed_on_cluster(client, flaky, [1, 2], scatter=True)) == {
        1: -1,
        2: -2,
    }
    with pytest.raises(OSError, match="lasting"):
        list(cluster.completed_on_cluster(client, broken, [1]))


def test_the_workers_are_not_counted_for_every_task(client, monkeypatch):
    counts = []
    monkeypatch.setattr(cluster, "_RECOUNT_SECONDS", 3600)
    monkeypatch.setattr(client, "nthreads", lambda: counts.append(None) or {"a worker": 1})
    assert len(dict(cluster.completed_on_cluster(client, abs, range(20)))) == 20
    assert len(counts) == 1


def test_another_release_is_refused(client, monkeypatch):
    monkeypatch.setattr(cluster, "release", lambda: f"{lw.__version__}+other")
    with pytest.raises(lw.BackendError, match=r"has linwalk_fast \S+\+\w{12}, but .*\+other"):
        lw.quantile_table(50, [[10]], client=client)


def test_a_worker_without_a_digest_is_named_by_its_version(monkeypatch):
    class OldWorkers:
        def run(self, function, on_error):
            monkeypatch.setitem(sys.modules, "linwalk_fast._core.release", None)
            monkeypatch.setattr(lw, "__version__", "0.1.0")
            return {"there": function()}

    with pytest.raises(lw.BackendError, match=r"at there has linwalk_fast 0\.1\.0, but"):
        cluster._check_workers(OldWorkers())


def test_a_release_is_known_by_its_sources_alone(tmp_path):
    def digest(files):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text)
        return digest_of_sources([folder])

    files = {"a.py": b"x = 1\n", "cuda/b.cu": b"int y;\n"}
    clutter = {"__pycache__/a.pyc": b"?", ".ipynb_checkpoints/a.py": b"?"}
    assert digest(files) == digest(files | clutter | {"a.py": b"x = 1\r\n"})
    for change in {"a.py": b"x = 2\n"}, {"cuda/b.cu": b""}, {"c.json": b"{}"}, {"d.py": b""}:
        assert digest(files) != digest(files | change)


def test_a_client_without_workers_says_so(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, **options) as empty,
        Client(empty, set_as_default=False) as client,
        pytest.raises(lw.BackendWarning, match="no workers"),
    ):
        lw.quantile_table(50, [[10]], client=client)


def test_detect_scatters_its_data_and_calibrates_there(client, monkeypatch):
    tracks = table_of({k: noise(100 + k, 2, seed=k) for k in range(20)})
    expected = lw.detect(tracks, 30, n_paths=2000)
    scattered = []
    scatter = client.scatter
    monkeypatch.setattr(
        client, "scatter", lambda data, **k: scattered.append(data) or scatter(data, **k)
    )
    monkeypatch.setattr(CpuBackend, "record_maxima", lambda *_: pytest.fail("simulated here"))
    result = lw.detect(tracks, 30, n_paths=2000, client=client)
    np.testing.assert_array_equal(result["p_value"], expected["p_value"])
    assert scattered
