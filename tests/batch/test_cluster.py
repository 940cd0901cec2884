"""Files on a Dask cluster of separate processes, of which a worker or the client is killed."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import pytest
from distributed import Client, LocalCluster

import linwalk_fast as lw
from linwalk_fast._batch.remote import bundles
from linwalk_fast._io import files
from tests.batch.study import assert_same, rows_of_file, write_study, write_turns
from tests.helpers import slow, wait_until

pytestmark = pytest.mark.filterwarnings("ignore::linwalk_fast.ModelWarning")

METHODS = {
    "detect": partial(lw.detect, n_paths=500),
    "segment": lw.segment,
    "states": partial(lw.states, n_states=2),
}
PATIENCE = 300  # seconds, as a new process may have to compile its kernels


class Reads:
    """Notes which process reads which file, and can hold a reader up. All is kept in a folder."""

    def __init__(self, folder):
        self._log = folder / "reads.log"
        self._held = folder / "held.log"
        self._log.touch()
        self._held.touch()

    def watch(self):
        """Run this in each process that is to be watched."""
        read_file = files.read_file

        def noting(path, *arguments, **options):
            with self._log.open("a") as log:
                log.write(f"{path.name} {os.getpid()}\n")
            wait_until(lambda: path.name not in self._held.read_text().split(), PATIENCE)
            return read_file(path, *arguments, **options)

        files.read_file = noting

    def hold(self, *names):
        """Make the readers of these files wait, and let all others go on."""
        self._held.write_text(" ".join(names))

    def forget(self):
        self._log.write_text("")

    def names(self):
        return self._log.read_text().split()[::2]

    def readers_of(self, name):
        lines = map(str.split, self._log.read_text().splitlines())
        return [int(pid) for each, pid in lines if each == name]


@pytest.fixture
def reads(tmp_path):
    return Reads(tmp_path)


@pytest.fixture
def own_client(reads):
    """A cluster that a test may harm. Its first two workers are watched."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": True}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        connected.run(reads.watch)
        yield connected
        reads.hold()


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_a_killed_worker_does_not_change_the_result(name, own_client, reads, tmp_path):
    study = lw.open_tracks(write_study(tmp_path / "study", 10))
    expected = METHODS[name](study)
    reads.hold("f4.csv")
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(METHODS[name], study, client=own_client)
        wait_until(lambda: reads.readers_of("f4.csv") or running.done(), PATIENCE)
        (reader,) = reads.readers_of("f4.csv")
        assert reader in own_client.run(os.getpid).values()
        os.kill(reader, signal.SIGKILL)
        reads.hold()
        assert_same(running.result(PATIENCE), expected)


@pytest.mark.slow
def test_a_killed_client_repeats_only_unfinished_files(own_client, reads, monkeypatch, tmp_path):
    names = {path.name for path in write_turns(tmp_path / "study", 10)}
    monkeypatch.chdir(tmp_path)
    analysis = [sys.executable, "-m", "linwalk_fast", "segment", "study"]
    address = own_client.scheduler.address
    command = [*analysis, "--scheduler", address, "--checkpoint", "done", "-o", "resumed.nc"]

    def n_stored():
        return len(list(tmp_path.glob("done/[!.]*.part")))

    def n_stuck():
        return len(held.intersection(reads.names()))

    def n_tasks():
        return own_client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))

    # Each worker gets stuck on the first of these that it is given.
    held = {f"f{k}.csv" for k in range(5, 10)}
    reads.hold(*held)
    with subprocess.Popen(command) as first:
        try:
            wait_until(lambda: n_stuck() == 2 or first.poll() is not None, PATIENCE)
            finished = set(reads.names()) - held
            wait_until(lambda: n_stored() == len(finished))
        finally:
            first.kill()
    assert first.returncode == -signal.SIGKILL
    assert finished
    assert not (tmp_path / "resumed.nc").exists()

    wait_until(lambda: n_tasks() == 0)
    reads.hold()
    wait_until(
        lambda: not any(own_client.run(lambda dask_worker: dask_worker.active_keys).values())
    )
    reads.forget()
    subprocess.run(command, check=True, timeout=PATIENCE)
    assert sorted(reads.names()) == sorted(names - finished)
    subprocess.run([*analysis, "-o", "local.nc"], check=True, timeout=PATIENCE)
    assert_same(lw.load("resumed.nc"), lw.load("local.nc"))


def test_bad_files_are_reported_by_the_workers(client, linwalk, tmp_path):
    write_turns(tmp_path / "study", 2)
    (tmp_path / "study" / "bad.csv").write_text("track,frame,x,y\n1,1,2,oops\n")
    command = "segment", "study", "--scheduler", client.scheduler.address, "-o", "spread.nc"
    assert "oops" in linwalk(*command, fails=True)
    skipped = r"Skipped as unreadable: bad\.csv.*oops"
    linwalk(*command, "--skip-bad", warns=skipped)
    linwalk("segment", "study", "--skip-bad", "-o", "local.nc", warns=skipped)
    expected = lw.load("local.nc")
    assert_same(lw.load("spread.nc"), expected)
    assert expected["skipped_file"].values.tolist() == ["bad.csv"]


@pytest.mark.parametrize("name", ["detect", "segment", *slow("states")])
def test_the_readers_warnings_arrive_once(name, client, tmp_path):
    for k in range(3):
        rows = rows_of_file(k)
        rows.loc[rows.index[-1 - k :], "track"] = -1
        rows.to_csv(tmp_path / f"{k}.csv", index=False)

    def messages(**options):
        with pytest.warns(lw.InputWarning, match=r"0\.csv.*same goes for 1\.csv, 2\.csv") as given:
            METHODS[name](lw.open_tracks(tmp_path), **options)
        return [str(each.message) for each in given if each.category is lw.InputWarning]

    spread = messages(client=client)
    assert spread == messages()
    assert len(spread) == 1


@pytest.mark.parametrize("method", [["detect", "-n", 500], ["segment"]])
def test_the_command_reads_no_file_itself(method, client, linwalk, tmp_path, monkeypatch):
    write_turns(tmp_path / "study", 3)
    monkeypatch.setattr(files, "read_file", lambda path, *_, **__: pytest.fail(f"read {path}"))
    linwalk(*method, "study", "--scheduler", client.scheduler.address, "-o", "spread.nc")
    assert lw.load("spread.nc").sizes["track"] == 6


def test_small_files_are_bundled_but_the_last_go_singly():
    tasks = [SimpleNamespace(number=k, part=SimpleNamespace(size=lambda: 10)) for k in range(100)]
    made = list(bundles(tasks, bundle_size=50, threads=2))
    assert [task for bundle in made for task in bundle] == tasks
    assert [len(bundle) for bundle in made[:10]] == [5] * 10
    assert [len(bundle) for bundle in made[-8:]] == [1] * 8


def test_bundled_files_give_the_same_result(client, tmp_path):
    study = lw.open_tracks(write_study(tmp_path, 30, n_tracks=2))
    assert_same(lw.segment(study, client=client), lw.segment(study))
