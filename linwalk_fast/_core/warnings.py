"""The package's warnings, pointed at the caller's line."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])
_collected: ContextVar[list[tuple[str, str]] | None] = ContextVar("collected", default=None)


class ModelWarning(UserWarning):
    """The data do not suit the method's assumptions.

    There may then be more false alarms than alpha allows, missed changes, or biased estimates. The
    message says what was seen, and what to try.
    """


class InputWarning(UserWarning):
    """Part of the input was left out or barely tested, or something about it had to be guessed.

    The message says what was done, and how to choose otherwise.
    """


class DamagedAndUnsuitedWarning(InputWarning, ModelWarning):
    """Damage is the likely cause of unsuited noise, so one warning tells of both."""


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning from the first line up the call stack that lies outside this package."""
    if (collected := _collected.get()) is not None:
        collected.append((category.__name__, message))
        return
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        level += 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[tuple[str, str]]]:
    """Hold back this thread's warnings, each as the name of its category and its message.

    A worker's would never reach the user, and `warnings.catch_warnings` is not safe in threads.
    """
    collected: list[tuple[str, str]] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
