"""What tells one release from another, even if both bear the same version."""

import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path

import linwalk_kernels
from linwalk_fast._version import __version__

_SOURCE_SUFFIXES = (".py", ".cu", ".cuh", ".json")  # all that can change a result
_DIGITS = 12


@functools.cache
def release() -> str:
    """The version with a digest of both packages' sources, such as "0.2.0+3f9c01a7be52".

    It is the same for a wheel and for the checkout that it was built from, on any system.
    """
    packages = Path(__file__).parents[1], Path(linwalk_kernels.__file__).parent
    return f"{__version__}+{digest_of_sources(packages)}"


def digest_of_sources(packages: Iterable[Path]) -> str:
    """A hash of the sources in these folders: their names within them, and their text.

    Line ends do not count, nor do hidden files and folders, such as those that editors leave.
    """
    digest = hashlib.sha256()
    for package in packages:
        names = (path.relative_to(package) for path in package.rglob("*"))
        for parts in sorted(name.parts for name in names if name.suffix in _SOURCE_SUFFIXES):
            if not any(part.startswith(".") for part in parts):
                text = package.joinpath(*parts).read_bytes().replace(b"\r\n", b"\n")
                digest.update("/".join(parts).encode() + b"\0" + text + b"\0")
    return digest.hexdigest()[:_DIGITS]
