"""Changes in the mean of a series."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from linwalk_fast._core.statistics import normal_tail
from linwalk_fast._input.samples import Arrays, Samples
from linwalk_fast.models._base import Model, Parts
from linwalk_fast.models._data_rules import DataRules
from linwalk_fast.models._description import Description, Segments
from linwalk_fast.models._null_rules import NullRules
from linwalk_fast.models._statistic import Statistic
from linwalk_fast.models._window_rules import WindowRules, Windows
from linwalk_kernels.jobs import Contrast, Estimator

# Below this ratio of the components' noise, a test at 5 % gives under about 10 % of false alarms.
_HARMLESS_RATIO = 1.3
_SCALE_LEVEL = 0.001  # the chance that equal scales are reported as unequal, in a whole batch
_OVERLAP = 1.5  # successive squared differences correlate by ¼, which adds 2·¼ to their variance


@dataclass(frozen=True)
class Mean(Model):
    """The test "mean", for changes in the mean of a series.

    The series may have several components, whose noise must be of the same size. The test has no
    options.
    """

    name: ClassVar[str] = "mean"

    def _parts(self) -> Parts:
        """Build a test of the difference of two windows' means, from the plain parts."""
        statistic = Statistic(Estimator.LEVEL)
        return Parts(
            DataRules(self.name),
            WindowRules(self.name, Estimator.LEVEL, advised=(50, 75, 100, 150)),
            statistic,
            NullRules(self.name, statistic, ("exact", "limit", "bootstrap", "ar1")),
            _MeanDescription(),
        )


class _MeanDescription(Description):
    """Also checks that all components are equally noisy, since the test pools their variances."""

    def assumptions(
        self, samples: Samples, contrast: Contrast, windows: Windows, segments: Segments
    ) -> Arrays:
        """Compare each track's noisiest component with its quietest, by successive differences."""
        dim = samples.batch.dim
        if dim == 1:
            return {}
        starts = samples.batch.bounds[:-1][samples.lengths > 0]
        squares = np.diff(samples.batch.values, axis=0, prepend=np.nan) ** 2
        squares[starts] = np.nan  # no difference leads to a track's first sample
        is_present = ~np.isnan(squares[:, :1])
        squares = np.where(is_present, squares, 0)
        counts = np.add.reduceat(is_present, starts, dtype=np.int64)
        sums = np.add.reduceat(squares, starts)

        ratio = np.full(samples.n_tracks, np.nan)
        p_value = np.full(samples.n_tracks, np.nan)
        with np.errstate(all="ignore"):
            # Var(log Σq) ≈ Σq²/(Σq)² − 1/n for independent squares q, however heavy their tails.
            variances = _OVERLAP * (np.add.reduceat(squares**2, starts) / sums**2 - 1 / counts)
            log_sums = np.log(sums)
            extremes = np.column_stack([log_sums.argmin(axis=1), log_sums.argmax(axis=1)])
            difference = np.ptp(log_sums, axis=1)
            error = np.sqrt(np.take_along_axis(variances, extremes, axis=1).sum(axis=1))
            ratio[samples.lengths > 0] = np.exp(difference / 2)
            p_value[samples.lengths > 0] = dim * (dim - 1) * normal_tail(difference / error)
        return {"_scale_ratio": ratio, "_p_scales": p_value}

    def complaints(self, tracks: Arrays) -> list[str]:
        """Return a sentence if the components' noise differs by enough to matter."""
        if "_scale_ratio" not in tracks:
            return []
        ratio = tracks["_scale_ratio"]
        unequal = (ratio > _HARMLESS_RATIO) & (tracks["_p_scales"] < _SCALE_LEVEL / len(ratio))
        if not unequal.any():
            return []
        where = f" in {unequal.sum():,} of {len(ratio):,} series" if len(ratio) > 1 else ""
        return [
            f"The columns have unequal scales{where}: their noise differs by a factor of "
            f"{np.median(ratio[unequal]):.3g}. There will be too many false alarms, and changes in "
            "the quieter columns will be missed. Divide each by its noise, as in "
            "values / np.nanstd(np.diff(values, axis=-2), axis=-2, keepdims=True)."
        ]
