"""Which tracks were recorded together, so that a shift of the stage can only be shared by those.

A table keeps this in its `attrs`, by the names of its tracks, so that it survives the choice of
some rows. Tracks that it does not list count as one further movie.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._input.columns.content import codes_of, combined
from linwalk_fast._input.spellings import printed
from linwalk_kernels.arrays import Ints

MOVIES = "movies"
"""A key in `attrs`: JSON with the number of each track's movie, by the track's name."""


def _first_rows(track: pd.Series) -> Ints:
    """The first row of each track."""
    return np.flatnonzero(~track.duplicated().to_numpy() & track.notna().to_numpy())


def movies_by_columns(track: pd.Series, columns: Sequence[pd.Series]) -> dict[str, str]:
    """The `attrs` for tracks whose movie these columns name together; empty for one movie."""
    firsts = _first_rows(track)
    if not len(firsts):
        return {}
    movie = np.zeros(len(firsts), np.int64)
    for column in columns:
        own = column.iloc[firsts % len(column)]  # a row of a wide table holds several tracks
        movie = pd.factorize(combined(movie, codes_of(own)))[0]
    movies = dict(zip(map(printed, track.iloc[firsts]), movie.tolist(), strict=True))
    return {MOVIES: json.dumps(movies)} if movie.any() else {}


def joined_movies(
    parts: Iterable[tuple[pd.Series | None, pd.Series, Mapping[Any, Any]]],
) -> str:
    """The list for joined inputs, each given by its own tracks, their new names and its `attrs`.

    Each input has its own movies. But inputs of one track each count as one movie, since programs
    such as TRex write a file for each animal.
    """
    numbers: dict[tuple[int, int], int] = {}
    movies = {}
    for j, (track, renamed, attrs) in enumerate(parts):
        if track is None:
            continue
        firsts = _first_rows(track)
        if len(firsts) > 1:
            own = movie_of_each(track.iloc[firsts], attrs.get(MOVIES, ""))
            for name, movie in zip(renamed.iloc[firsts], own.tolist(), strict=True):
                movies[str(name)] = numbers.setdefault((j, movie), len(numbers))
    return json.dumps(movies)


def movie_of_each(names: Iterable[Any], listed: str) -> Ints:
    """The movie of each of these tracks, according to the text in `attrs`; −1 if not listed."""
    movies = json.loads(listed or "{}")
    return np.array([movies.get(printed(name), -1) for name in names], np.int64)
