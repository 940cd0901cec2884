"""Stored pickles of a `FittedWalk` look for their class here."""

from linwalk_fast._simulate.fitted import FittedWalk

__all__ = ["FittedWalk"]
