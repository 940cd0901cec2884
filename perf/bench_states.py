"""`states` beside `detect`, as data grow, and beside other packages on labelled data."""

import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import linwalk_fast as lw
from linwalk_fast._input.time import times_to_numbers
from perf import labelled
from perf.bench_data import fresh_detect, ragged_table
from perf.bench_peers import peer_timings
from perf.timing import race, table

THREE_STATES = (
    {"position_error": 1, "dwell": 50},
    {"position_error": 1, "diffusion_coefficient": 2, "dwell": 50},
    {"position_error": 1, "speed": 5, "dwell": 50},
)


def speed() -> None:
    turning = ragged_table(10_000)
    switching = lw.simulate_states(THREE_STATES, 550, n_tracks=10_000, seed=0).values
    states = partial(lw.states, progress=False)
    contestants = {
        "detect": partial(fresh_detect, turning),
        "states": partial(states, turning),
        "states, as many samples in three states": partial(states, switching),
    }
    seconds = race(contestants, 2)
    table(
        ["10,000 tracks", "s", "time / detect"],
        ([name, s, s / seconds["detect"]] for name, s in seconds.items()),
    )
    model = states(switching[:100])

    def row(count: int, length: int) -> list[object]:
        tracks = lw.simulate_states(THREE_STATES, length, n_tracks=count, seed=1).values
        tracemalloc.start()
        start = time.perf_counter()
        states(tracks, like=model)
        seconds = time.perf_counter() - start
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return [
            f"{count:,}",
            f"{length:,}",
            seconds / count / length * 1e6,
            peak // count // length,
        ]

    print()
    shapes = (1, 10**6), (1, 10**7), (10**5, 8), (10**6, 8)
    table(
        ["tracks", "samples each", "µs a sample", "peak bytes a sample"], (row(*s) for s in shapes)
    )


def beside_peers() -> None:
    """On one thread. A peer is given the best of its variants, and only that one's time."""
    if not labelled.FOLDER.is_dir():
        print(f"Skipped: the labelled files are not in {labelled.FOLDER}.")
        return
    for sort_by in "motion", "speed":  # loads the kernels
        lw.states(np.random.default_rng(0).normal(size=(50, 2)), sort_by=sort_by)
    cases = {}
    inputs = {}
    for number in labelled.ANDI_SETS:
        tracks, truth = labelled.andi(number)
        # The truth of set 9 leaves out its many shorter bouts.
        cases[f"AnDi {number}"] = tracks, {"min_length": 3} if number == 9 else {}, truth
    for name in labelled.ACTIVITIES:
        rows, labels = labelled.recording(name)
        cases[name] = rows, {}, labels
    results = {}
    for name, (data, options, _) in cases.items():
        start = time.perf_counter()
        result = lw.states(data, threads=1, progress=False, **options)
        results[name] = result, time.perf_counter() - start
        # The peers get the measured positions, as rows of (track, time, x, y).
        observed = result["sample_observed"].values
        track = np.zeros(len(observed))
        if "sample_track" in result:
            track = pd.factorize(result["sample_track"].values)[0]
        times, _ = times_to_numbers(result["sample_time"].values)
        inputs[name] = np.column_stack([track, times, pd.DataFrame(observed).ffill().bfill()])
    peers = peer_timings("peer_states.py", **inputs)
    print(peers.pop("versions"), end="\n\n")

    def agreement(name: str, labels: list[int]) -> float:
        """`labels` are those of the steps."""
        firsts = np.flatnonzero(np.diff(inputs[name][:, 0], prepend=-1))
        own = np.split(np.array(labels), firsts[1:] - np.arange(1, len(firsts)))
        if name in labelled.ACTIVITIES:
            states = np.concatenate([np.append(each[0], each) for each in own])
            return labelled.kappa(states, cases[name][2], labelled.ACTIVITIES[name])
        return labelled.jaccard([np.flatnonzero(np.diff(each)) + 2 for each in own], cases[name][2])

    def row(name: str) -> list[object]:
        (result, seconds) = results[name]
        truth = cases[name][2]
        if activity := labelled.ACTIVITIES.get(name):
            cells = [(labelled.kappa(result["sample_state"].values, truth, activity), seconds)]
        else:
            cells = [(labelled.jaccard(labelled.changes_by_track(result), truth), seconds)]
        for peer in ("hmmlearn",) if activity else ("hmmlearn", "ruptures"):
            cells.append(max((agreement(name, x), s) for p, x, s in peers[name] if p == peer))
        texts = [f"{score:.3f} in {s:.2g} s" for score, s in cells]
        return [name, result.attrs["sort_by"], *texts, *["gives no states"] * bool(activity)]

    table(["data", "sorted by", "states", "hmmlearn", "ruptures"], map(row, cases))
