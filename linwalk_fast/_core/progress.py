"""Progress: a bar in terminals and notebooks, plain lines in logs."""

import datetime
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any

_BAR_AFTER = 2.0  # seconds before a bar appears unasked
_LINE_EVERY = 30.0  # seconds between the lines in a log


@contextmanager
def progress_of(
    total: int, unit: str, wanted: bool | None, done: int = 0
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each amount of finished work, of which some may be `done`.

    With `wanted=None`, only a long job in a terminal or notebook shows its progress.
    """
    interactive = _in_notebook() or bool(sys.stderr and sys.stderr.isatty())
    if wanted is False or not (wanted or interactive):
        yield lambda count: None
    elif interactive:
        bar = _Bar(total, unit, done, 0 if wanted else _BAR_AFTER)
        try:
            yield bar.advance
        finally:
            bar.close()
    else:
        yield _Lines(total, unit, done).advance


def _in_notebook() -> bool:
    """Whether a Jupyter kernel runs this. A batch job too may have imported IPython."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class _Bar:
    """A tqdm bar that appears only if the job is still unfinished after `delay` seconds."""

    def __init__(self, total: int, unit: str, done: int, delay: float) -> None:
        self._total = total
        self._unit = unit
        self._done = done
        self._due = time.monotonic() + delay
        self._bar: Any = None
        self.advance(0)

    def advance(self, count: int) -> None:
        """Count finished work, and open the bar once it is due."""
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif time.monotonic() >= self._due and self._done < self._total:
            # Imported late: most jobs are over sooner than it loads. Without widgets, auto warns.
            tqdm = import_module("tqdm.auto" if find_spec("ipywidgets") else "tqdm").tqdm
            unit = f" {self._unit}"
            self._bar = tqdm(total=self._total, initial=self._done, unit=unit, unit_scale=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class _Lines:
    """Lines on standard error with the work done and the time remaining, for a job's log."""

    def __init__(self, total: int, unit: str, done: int) -> None:
        self._total = total
        self._unit = unit
        self._resumed = done
        self._done = done
        self._start = self._due = time.monotonic()
        if done:
            print(f"{done:,} of {total:,} {unit} already done", file=sys.stderr, flush=True)

    def advance(self, count: int) -> None:
        """Count finished work, and print a line if one is due or the job is complete."""
        self._done += count
        now = time.monotonic()
        if count and (now >= self._due or self._done == self._total):
            self._due = now + _LINE_EVERY
            done_in_this_run = self._done - self._resumed
            left = (now - self._start) * (self._total - self._done) / done_in_this_run
            print(
                f"{self._done:,} of {self._total:,} {self._unit} ({self._done / self._total:.0%}), "
                f"{datetime.timedelta(seconds=round(left))} remaining",
                file=sys.stderr,
                flush=True,
            )
