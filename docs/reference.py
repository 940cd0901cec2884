"""Make reference.md from the docstrings: python -m docs.reference."""

import inspect
import re
import textwrap
from pathlib import Path

import linwalk_fast as lw

_GROUPS = {
    "Finding changes": ("_states", "_segment", "_detect"),
    "Using a result": ("_result", "_compare"),
    "Files and tables": ("_io",),
    "Models for detect": ("models",),
    "Thresholds": ("_null",),
    "Simulating data": ("_simulate",),
    "Formulas": ("theory",),
    "Plots": ("plot",),
    "Errors and warnings": ("errors", "_core"),
}


def _call(name: str, thing: object) -> str:
    """The signature without its annotations."""
    if isinstance(thing, type) and issubclass(thing, BaseException):
        return f"{name}({thing.__base__.__name__})"
    signature = inspect.signature(thing)
    plain = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    text = f"{name}{inspect.Signature(plain)}"
    return textwrap.fill(text, 96, subsequent_indent="    ")


def _as_markdown(docstring: str) -> str:
    def item(match: re.Match[str]) -> str:
        return f"- `{match[1]}`: {match[2].lstrip()}".replace("\n    ", "\n  ")

    text = re.sub(r"(?m)^(\w+)\n-{3,}\n", r"**\1**\n\n", docstring)
    return re.sub(r"(?m)^(\w+(?:, \w+)*)\n((?:    .*\n)+)", item, text)


def page() -> str:
    public = {name: getattr(lw, name) for name in lw.__all__ if name != "__version__"}
    public |= {f"plot.{name}": getattr(lw.plot, name) for name in lw.plot.__all__}
    parts = [
        "# Reference",
        "Every public name, as `help` shows it after `import linwalk_fast as lw`.",
    ]
    for title, packages in _GROUPS.items():
        parts.append(f"## {title}")
        for package in packages:
            for name in [
                n for n, thing in public.items() if thing.__module__.split(".")[1] == package
            ]:
                thing = public.pop(name)
                parts += [f"### `{name}`", f"```text\n{_call(name, thing)}\n```"]
                parts.append(_as_markdown(inspect.getdoc(thing)))
    if public:
        raise LookupError(f"No group holds {sorted(public)}.")
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), encoding="utf-8")
