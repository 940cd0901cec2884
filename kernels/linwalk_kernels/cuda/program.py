"""A CUDA source file with its compile-time options."""

import re
from dataclasses import dataclass
from importlib import resources


@dataclass(frozen=True)
class Program:
    """A `.cu` file of this folder, with the values of the macros that choose its variant."""

    file: str
    defines: tuple[tuple[str, int], ...]

    @classmethod
    def of(cls, file: str, **defines: int) -> "Program":
        """Return the program for a file, with each keyword as a macro of that integer value."""
        return cls(file, tuple((name, int(value)) for name, value in defines.items()))

    @property
    def options(self) -> tuple[str, ...]:
        """The command-line options for NVRTC."""
        return ("--std=c++17", *(f"-D{name}={value}" for name, value in self.defines))

    @property
    def code(self) -> str:
        """The source with its headers pasted in, so that CuPy's disk cache sees their edits."""
        return re.sub(r'#include "(.+)"', lambda match: _read(match[1]), _read(self.file))


def _read(name: str) -> str:
    """Return the text of a CUDA source file in this folder, without its comments."""
    text = resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
    # Comments hold the only non-ASCII text, which CuPy would write in the locale's encoding.
    return re.sub(r"//.*", "", text)
