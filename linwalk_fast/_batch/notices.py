"""The warnings of many parts, given once."""

import re
from collections.abc import Iterable, Mapping

from linwalk_fast._batch.tasks import Notices
from linwalk_fast._core.printable import listed, printable
from linwalk_fast._core.warnings import InputWarning, ModelWarning, warn
from linwalk_kernels.errors import BackendWarning

_CATEGORIES = {each.__name__: each for each in (InputWarning, ModelWarning, BackendWarning)}


def warn_for_all(notices: Iterable[tuple[str, Notices]]) -> None:
    """Give the warnings of the named parts. Those that differ only in their numbers are one."""
    groups: dict[tuple[str, str], dict[str, str]] = {}
    for name, own in notices:
        for category, message in own:
            wording = re.sub(r"[\d.,]*\d", "", message.replace(name, ""))
            groups.setdefault((category, wording), {}).setdefault(name, message)
    for (category, _), messages in groups.items():
        (first, message), *others = messages.items()
        if first not in message:
            message = f"{printable(first)}: {message}"
        if others:
            message += f" The same goes for {printable(listed([name for name, _ in others]))}."
        warn(message, _CATEGORIES.get(category, InputWarning))


def warn_of_skipped(reasons: Mapping[str, str]) -> None:
    """Name the files that could not be read, and say what was wrong with the first."""
    if reasons:
        names = printable(listed(list(reasons)))
        warn(
            f"Skipped as unreadable: {names}. The result lists each with its "
            f"reason, of which the first is: {next(iter(reasons.values()))}",
            InputWarning,
        )
