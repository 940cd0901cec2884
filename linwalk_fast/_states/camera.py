"""What a camera does to tracks: it blurs them, and loses those that leave its focus."""

import math
from typing import NamedTuple, Self

import numpy as np

from linwalk_fast._core import checks
from linwalk_fast._input.quantities import length_in_unit, time_in_unit
from linwalk_fast._input.samples import Samples
from linwalk_fast._states.measure import Estimate
from linwalk_kernels.arrays import Doubles

_LEEWAY = 1.05  # rounded times may make the usual step seem this much shorter than the exposure


class Camera(NamedTuple):
    """The user's description of the camera, in the data's units."""

    exposure: float | None  # the time for which each frame was lit
    focal_depth: float | None  # the thickness of the slice in which tracks are seen

    @classmethod
    def of(cls, exposure: object, focal_depth: object, samples: Samples) -> Self:
        """Check the two arguments, each a number or text with a unit."""
        time = depth = None
        if exposure is not None:
            time = time_in_unit("exposure", exposure, samples.attrs.get("time_unit", ""))
            if checks.finite("exposure", time) < 0:
                raise ValueError(f"exposure must not be negative; got {exposure!r}.")
        if focal_depth is not None:
            depth = length_in_unit("focal_depth", focal_depth, samples.attrs.get("space_unit", ""))
            checks.positive("focal_depth", depth)
            if samples.batch.dim > 2:
                raise ValueError(
                    "focal_depth is for tracks that were seen in a slice, on two axes, but the "
                    f"data has {samples.batch.dim} axes."
                )
        return cls(time, depth)

    @property
    def corrects(self) -> bool:
        """Whether there is any blur or loss of focus to correct for."""
        return bool(self.exposure or self.focal_depth)

    @property
    def options(self) -> dict[str, float]:
        """What was given, for the result's attributes."""
        return {name: value for name, value in self._asdict().items() if value is not None}

    def check_against(self, usual_step: float) -> None:
        """Raise if the exposure is longer than a frame, as when it was given in another unit."""
        if self.exposure and self.exposure > _LEEWAY * usual_step:
            raise ValueError(
                f"exposure is {self.exposure:g}, but the usual time between samples is only "
                f'{usual_step:g}. Give it in the unit of the times, or as text such as "2ms".'
            )

    def staying_in_focus(self, diffusion: Doubles, step: float) -> Doubles:
        """Return how likely molecules with these diffusion coefficients stay for one `step`."""
        if self.focal_depth is None:
            return np.ones_like(diffusion)
        # Between two blurred positions, the variance is that of a time shorter by exposure/3.
        time = step - (self.exposure or 0) / 3
        spreads = np.sqrt(2 * np.fmax(diffusion, 0) * time)
        return np.vectorize(_probability_of_staying, [float])(spreads / self.focal_depth)

    def shares_out_of_focus(self, seen: Estimate, diffusion: Doubles, step: float) -> Estimate:
        """Return the states' shares among all molecules, from those among the steps that were seen.

        A step is seen only if it also ends in focus, so each state's are divided by that chance.
        """
        if self.focal_depth is None:
            return seen
        staying = self.staying_in_focus(diffusion, step)
        shares = seen.value / staying
        total = shares.sum()
        # ∂share/∂seen, if the other states keep their proportions: share·(1 − share) over the same
        # of what was seen.
        others = (total - shares) / np.maximum(1 - seen.value, 1e-12)
        return Estimate(shares / total, seen.error * others / (staying * total**2))


def _probability_of_staying(spread: float) -> float:
    """Return how likely a point anywhere in a slice is still in it after a Gaussian step.

    `spread` is the step's deviation over the slice's depth. With a = 1/spread, the probability is

        erf(a/√2) − 2·(1 − exp(−a²/2))/(a·√(2π)).
    """
    if spread == 0:
        return 1.0
    a = 1 / spread
    return math.erf(a / math.sqrt(2)) + 2 * math.expm1(-a * a / 2) / (a * math.sqrt(2 * math.pi))
