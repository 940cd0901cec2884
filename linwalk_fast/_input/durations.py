"""Windows and lengths that are given as durations, such as "60s"."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from linwalk_fast._core import checks
from linwalk_fast._input import times as grids
from linwalk_fast._input.columns import seconds_in
from linwalk_fast._input.samples import Samples

_ALIKE = 0.01


def _is_duration(value: object) -> bool:
    is_text = (
        isinstance(value, str) and any(map(str.isalpha, value)) and any(map(str.isdigit, value))
    )
    return is_text or isinstance(value, datetime.timedelta | np.timedelta64)


def in_samples(name: str, given: object, samples: Samples) -> Any:
    """Durations become the nearest number of samples; all else stays as it is."""
    if given is None or not any(map(_is_duration, values := checks.several(name, given))):
        return given
    step = _step_in_seconds(name, samples)
    return [round(_seconds(name, v) / step) if _is_duration(v) else v for v in values]


def _seconds(name: str, duration: object) -> float:
    try:
        return checks.positive(name, pd.Timedelta(duration).total_seconds())
    except ValueError:
        raise ValueError(
            f'{name} takes numbers of samples, or positive durations such as "60s"; got '
            f"{duration!r}."
        ) from None


def _step_in_seconds(name: str, samples: Samples) -> float:
    unit = seconds_in(samples.attrs.get("time_unit", ""))
    if unit is None:
        raise ValueError(
            f"{name} can be a duration only if the times are dates or have a unit of time. Give it "
            'in samples, or set the data\'s attrs["time_unit"], such as to "s".'
        )
    if not samples.on_grid:
        gaps = np.diff(grids.as_numbers(samples.times)[0])
        return unit * float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else unit
    steps = samples.steps[samples.ok & (samples.lengths > 1)]
    if len(steps) and np.ptp(steps) > _ALIKE * steps.min():
        raise ValueError(
            f"The tracks' steps run from {steps.min():g} to {steps.max():g}, so no duration is one "
            f"number of samples. Give {name} in samples, or one grid with step=."
        )
    return unit * float(np.median(steps)) if len(steps) else unit
