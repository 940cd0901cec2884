"""Joins what the parts of a batch have given: their outlines, samples, labels and findings."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._batch.batch import Prepared
from linwalk_fast._input.conditions import KEPT, UNPLACED, kept_name
from linwalk_fast._input.joining import shared_attrs
from linwalk_fast._input.samples import Arrays, Labels, Samples, bounds_of
from linwalk_fast._input.spellings import SPELLINGS, printed, with_labels_alike
from linwalk_fast._result.chunks import Findings
from linwalk_kernels.arrays import Ints

_LISTS_BY_COLUMN = ("categories", UNPLACED)  # attrs with JSON {column: [labels]}


class CommonLabels:
    """Brings the kept columns of all parts to one form.

    A column may be missing in one part, hold numbers in another and text in a third, and change
    within the tracks of only some.
    """

    def __init__(
        self, of_tracks: Sequence[Arrays], of_samples: Sequence[Arrays], spellings: Sequence[str]
    ) -> None:
        """Each part gives its labels by column, and the JSON of how its numbers were typed."""
        self.on_samples = _kept_names(of_samples)
        self.on_tracks = [name for name in _kept_names(of_tracks) if name not in self.on_samples]
        self._as_text: dict[str, list[dict[Any, str]]] = {}
        self._spellings: dict[str, dict[str, str]] = {}
        typed = [{kept_name(k): own for k, own in json.loads(each).items()} for each in spellings]
        for name in *self.on_tracks, *self.on_samples:
            values = [
                (own | more).get(name) for own, more in zip(of_tracks, of_samples, strict=True)
            ]
            self._settle(name, values, [own.get(name, {}) for own in typed])

    def _settle(self, name: str, values: list[Labels | None], typed: list[dict[str, str]]) -> None:
        """Note how each part's numbers read as text, if the column has to be text."""
        tables = []
        for own, spelled in zip(values, typed, strict=True):
            if own is None:  # the part lacks the column, or has only blanks in it
                own = np.full(1, np.nan)
            table = pd.DataFrame({name: np.unique(own)})
            table.attrs = {SPELLINGS: json.dumps({name: spelled})}
            tables.append(table)
        alike = with_labels_alike(tables, name)
        if any(
            table[name].dtype.kind not in "iuf" and table[name].notna().any() for table in alike
        ):
            self._as_text[name] = [
                {
                    printed(old): new
                    for old, new in zip(before[name], after[name].fillna(""), strict=True)
                }
                for before, after in zip(tables, alike, strict=True)
            ]
        else:
            self._spellings[name.removeprefix(KEPT)] = {
                k: v for own in typed for k, v in own.items()
            }

    @property
    def spellings(self) -> str:
        """How the numbers of the joined columns were typed, for when they are joined again."""
        return json.dumps(self._spellings)

    def column(self, name: str, part: int, values: Labels | None, size: int) -> Labels:
        """Return one part's labels in the common form; blanks if it has none."""
        values = np.full(size, np.nan) if values is None else values
        if name not in self._as_text or values.dtype.kind in "UO":
            return values
        distinct, codes = np.unique(values, return_inverse=True)
        text = self._as_text[name][part]
        return np.array([text[printed(each)] for each in distinct.tolist()], str)[codes]

    def of_tracks(self, part: int, own: Arrays, n_tracks: int) -> Arrays:
        """Return a part's arrays of tracks, with the labels that stay on tracks."""
        others = {name: values for name, values in own.items() if not name.startswith(KEPT)}
        return others | {n: self.column(n, part, own.get(n), n_tracks) for n in self.on_tracks}

    def of_samples(self, part: int, own: Arrays, of_tracks: Arrays, track: Ints) -> Arrays:
        """Return a part's labels of samples. `track` is that of each sample, within the part."""
        labels = {}
        for name in self.on_samples:
            values = of_tracks[name][track] if name in of_tracks else own.get(name)
            labels[name] = self.column(name, part, values, len(track))
        return labels


def _kept_names(parts: Sequence[Arrays]) -> list[str]:
    return list(dict.fromkeys(name for own in parts for name in own if name.startswith(KEPT)))


def joined_attrs(attrs: Mapping[str, Mapping[Any, Any]]) -> dict[Any, Any]:
    """Return the attrs on which the named parts agree, with their lists of labels joined."""
    joined = shared_attrs(attrs)
    for key in _LISTS_BY_COLUMN:
        lists: dict[str, dict[Any, None]] = {}
        for own in attrs.values():
            for column, labels in json.loads(own.get(key, "{}")).items():
                lists.setdefault(column, {}).update(dict.fromkeys(labels))
        if lists:
            joined[key] = json.dumps({k: list(own) for k, own in lists.items()}, ensure_ascii=False)
    return joined


def _joined_arrays(parts: Sequence[Arrays], sizes: Sequence[int], blank: float = 0) -> Arrays:
    """Join arrays by name. A part that lacks one gets `blank`s, as many as its size."""
    examples = {name: values for own in parts for name, values in own.items()}
    return {
        name: np.concatenate(
            [
                own[name] if name in own else np.full((n, *like.shape[1:]), blank, like.dtype)
                for own, n in zip(parts, sizes, strict=True)
            ]
        )
        for name, like in examples.items()
    }


def join_samples(parts: Sequence[Samples]) -> Samples:
    """Return the tracks of all parts end to end. Their labels must be in one form already."""
    first = parts[0]
    bounds = bounds_of(np.concatenate([part.lengths for part in parts]))
    times = first.times
    time_starts = [part.time_starts for part in parts]
    if not first.shared_axis:
        times = np.concatenate([part.times for part in parts])
        offsets = np.cumsum([0, *(len(part.times) for part in parts)])
        time_starts = [own + offset for own, offset in zip(time_starts, offsets, strict=False)]
    per_sample = [part.per_sample for part in parts]
    if any("observed" in own for own in per_sample):  # a sound part was observed as it is
        per_sample = [{"observed": part.batch.values} | part.per_sample for part in parts]
    values = np.concatenate([part.batch.values for part in parts])
    resolution = max(part.batch.resolution for part in parts)
    names = [part.track_names for part in parts if part.track_names is not None]
    return replace(
        first,
        batch=replace(first.batch, values=values, bounds=bounds, resolution=resolution),
        times=times,
        time_starts=np.concatenate(time_starts),
        time_steps=np.concatenate([part.time_steps for part in parts]),
        status=np.concatenate([part.status for part in parts]),
        track_names=np.concatenate(names) if names else None,
        per_sample=_joined_arrays(per_sample, [len(part.batch.values) for part in parts]),
        per_track=_joined_arrays(
            [part.per_track for part in parts], [part.n_tracks for part in parts], np.nan
        ),
        movies="",
    )


def join_outlines(parts: Sequence[Prepared], labels: CommonLabels) -> Prepared:
    """Return the outline of a whole batch."""
    alike = [
        replace(own, per_sample={}, per_track=labels.of_tracks(k, own.per_track, own.n_tracks))
        for k, own in enumerate(part.samples for part in parts)
    ]
    defects = None
    if parts[0].defects is not None:
        tables = [Findings({}, {"defect": part.defects or {}}) for part in parts]
        defects = join_findings(tables, [own.n_tracks for own in alike]).tables["defect"]
    n_present = np.concatenate([part.n_present for part in parts])
    min_length = int(np.median([part.min_length for part in parts]))
    return Prepared(join_samples(alike), n_present, defects, min_length)


def join_findings(parts: Sequence[Findings], n_tracks: Sequence[int]) -> Findings:
    """Return the findings of all parts, with tracks numbered through the batch.

    The parts are emptied on the way, so that the result is never held twice.
    """
    for part, first_track in zip(parts, np.cumsum([0, *n_tracks]), strict=False):
        for dim, table in part.tables.items():
            table[f"{dim}_track"] = table[f"{dim}_track"] + first_track

    def drained(arrays: list[Arrays]) -> Arrays:
        return {name: np.concatenate([own.pop(name) for own in arrays]) for name in [*arrays[0]]}

    return Findings(
        tracks=drained([dict(part.tracks) for part in parts]),
        tables={dim: drained([part.tables[dim] for part in parts]) for dim in parts[0].tables},
        backends=frozenset().union(*(part.backends for part in parts)),
        notes=[note for part in parts for note in part.notes],
    )
