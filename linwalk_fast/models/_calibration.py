"""The choice of calibration, with its options."""

from dataclasses import dataclass
from typing import Any

from linwalk_fast._core import checks
from linwalk_fast.models._blocks import LARGEST_CORRELATION


@dataclass(frozen=True)
class Calibration:
    """How the null is to be simulated."""

    name: str  # "exact", "limit", "bootstrap" or "ar1"
    seed: int
    block_size: int = 1  # for "bootstrap"
    correlation: float | None = None  # for "ar1"; None to estimate it

    @property
    def attrs(self) -> dict[str, Any]:
        """The settings that a result records; options only where they apply."""
        attrs: dict[str, Any] = {"calibration": self.name, "seed": self.seed}
        if self.name == "bootstrap":
            attrs["block_size"] = self.block_size
        if self.correlation is not None:
            attrs["correlation"] = self.correlation
        return attrs

    @classmethod
    def of(cls, name: str, seed: object, block_size: object, correlation: object) -> "Calibration":
        """Validate the user's options for the calibration `name`, and return them as a record."""
        if block_size is not None and name != "bootstrap":
            raise ValueError('block_size= needs calibration="bootstrap".')
        if correlation is not None:
            if name != "ar1":
                raise ValueError('correlation= needs calibration="ar1".')
            correlation = checks.finite("correlation", correlation)
            if abs(correlation) > LARGEST_CORRELATION:
                raise ValueError(f"correlation must lie within ±{LARGEST_CORRELATION}.")
        block = 1 if block_size is None else checks.whole("block_size", block_size, 1)
        return cls(name, checks.seed(seed), block, correlation)

    def check_blocks_fit(self, available: int, what: str) -> None:
        """Raise ValueError unless two bootstrap blocks fit in the `available` data."""
        if 2 * self.block_size > available:
            raise ValueError(
                f"block_size={self.block_size} is too large for {available:,} {what}; use at most "
                "half."
            )
