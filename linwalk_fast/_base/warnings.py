"""Stored pickles of the package's warnings look for their classes here."""

from linwalk_fast._core.warnings import DamagedAndUnsuitedWarning, InputWarning, ModelWarning

__all__ = ["DamagedAndUnsuitedWarning", "InputWarning", "ModelWarning"]
