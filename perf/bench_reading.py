"""Reading files, and the whole command, against `pandas.read_csv`."""

import io
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

import linwalk_fast as lw
from perf.bench_data import ragged_table
from perf.timing import race, table

_PEAK = """
import sys, psutil, linwalk_fast as lw
def peak():
    return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
lw.read_tracks(sys.argv[2])
before = psutil.Process().memory_info().rss
table = lw.read_tracks(sys.argv[1])
print((peak() - before) / table.memory_usage(deep=True).sum())
"""


def _trackmate_model(tracks: pd.DataFrame) -> str:
    extra = " ".join(f'FEATURE_{k}="1.2345678901234"' for k in range(16))
    spots = "".join(
        f'<Spot ID="{k}" FRAME="{f}" POSITION_T="{f}" POSITION_X="{x}" POSITION_Y="{y}" '
        f'POSITION_Z="0.0" {extra}/>\n'
        for k, _, f, x, y in tracks.itertuples()
    )
    links = "".join(
        f'<Track TRACK_ID="{track}">\n'
        + "".join(
            f'<Edge SPOT_SOURCE_ID="{k - 1}" SPOT_TARGET_ID="{k}"/>\n' for k in rows.index[1:]
        )
        + "</Track>\n"
        for track, rows in tracks.groupby("track")
    )
    return (
        f"<TrackMate><Model><AllSpots><SpotsInFrame>\n{spots}</SpotsInFrame></AllSpots>"
        f"<AllTracks>{links}</AllTracks></Model></TrackMate>"
    )


def _serial_read_csv(path: Path) -> pd.DataFrame:
    """From 3.1 on, pandas reads a path on several threads, but an open file on one."""
    with path.open("rb") as file:
        return pd.read_csv(io.BufferedReader(file))


def reading() -> None:
    tracks = ragged_table(10_000)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tracks.to_csv(folder / "full precision.csv", index=False)
        tracks.round(4).to_csv(folder / "four decimals.csv", index=False)
        tracks[:50].to_csv(folder / "small.csv", index=False)
        (folder / "TrackMate.xml").write_text(_trackmate_model(tracks[:80_000]))
        (folder / "small.xml").write_text(_trackmate_model(tracks[:50]))

        def python(*arguments: object) -> bytes:
            return subprocess.check_output(
                [sys.executable, *arguments], cwd=folder, stderr=subprocess.DEVNULL
            )

        def row(file: str) -> list[object]:
            path = folder / file
            size = [file, path.stat().st_size // 10**6]
            peak = float(python("-c", _PEAK, path, f"small{path.suffix}"))
            if path.suffix == ".xml":
                return [*size, *[""] * 5, peak]
            command = partial(python, "-m", "linwalk_fast")
            seconds = race(
                {
                    "pandas": partial(pd.read_csv, path),
                    "serial": partial(_serial_read_csv, path),
                    "ours": partial(lw.read_tracks, path),
                    "detect": partial(command, "detect", path, "-o", "detected"),
                    "segment": partial(command, "segment", path, "-o", "segmented"),
                },
                5,
            )
            pandas, *others = seconds.values()
            return [*size, pandas, *(each / pandas for each in others), peak]

        ratios = "read_csv on one thread", "read_tracks", "linwalk detect -o", "linwalk segment -o"
        header = (
            "file",
            "MB",
            "read_csv, s",
            *(f"{each} / that" for each in ratios),
            "peak memory / table",
        )
        table(header, map(row, ("full precision.csv", "four decimals.csv", "TrackMate.xml")))


def hundred_files() -> None:
    """The whole command on 100 files, beside the same rows in one."""

    def row(n_tracks: int) -> list[object]:
        tracks = ragged_table(n_tracks).round(4)
        with tempfile.TemporaryDirectory() as name:
            Path(name, "many").mkdir()
            tracks.to_csv(Path(name, "one.csv"), index=False)
            for k, part in tracks.groupby(tracks["track"] % 100):
                part.to_csv(Path(name, "many", f"{k}.csv"), index=False)

            def detect(source: str) -> None:
                command = [sys.executable, "-m", "linwalk_fast", "detect", source, "-o", "out.nc"]
                subprocess.run(command, cwd=name, check=True, capture_output=True)

            one, many = race({k: partial(detect, k) for k in ("one.csv", "many")}, 2).values()
        return [f"{len(tracks) // 100:,}", one, many, many / one]

    table(["rows in a file", "one file, s", "100 files, s", "ratio"], map(row, (1000, 10_000)))
