"""The package's warnings, pointed at the caller's line."""

import inspect
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


class ModelWarning(UserWarning):
    """The data do not suit the model, so the level of the test may not hold."""


class InputWarning(UserWarning):
    """Part of the input was left out or barely tested, or something about it had to be guessed."""


class DamagedAndUnsuitedWarning(InputWarning, ModelWarning):
    """Damage is the likely cause of unsuited noise, so one warning tells of both."""


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning from the first line up the call stack that lies outside this package."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        level += 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)
