"""The docstrings are the manual's reference, so each must describe all that can be passed."""

import inspect
import re

import click
import pytest

import linwalk_fast as lw
from linwalk_fast.cli import main

PUBLIC = {name: getattr(lw, name) for name in lw.__all__ if name != "__version__"}
CALLABLES = {
    name: each
    for name, each in PUBLIC.items()
    if not (inspect.isclass(each) and issubclass(each, Exception))
} | {"FittedWalk.simulate": lw.FittedWalk.simulate}


def described(function):
    """The names in the section Parameters that are followed by a description."""
    section = inspect.getdoc(function).partition("Parameters\n----------\n")[2]
    section = re.split(r"\n[\w ]+\n---+\n", section)[0]
    entries = re.findall(r"^(\w[\w, ]*?)(?: : .*)?\n    \S", section, re.MULTILINE)
    return [name for entry in entries for name in entry.split(", ")]


@pytest.mark.parametrize("name", CALLABLES)
def test_every_parameter_is_described_once(name):
    parameters = inspect.signature(CALLABLES[name]).parameters.keys() - {"self"}
    assert sorted(described(CALLABLES[name])) == sorted(parameters)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_begins_with_one_line_of_summary(name):
    summary = inspect.getdoc(PUBLIC[name]).partition("\n\n")[0]
    assert "\n" not in summary
    assert summary.endswith(".")


@pytest.mark.parametrize("name", main.commands)
def test_every_option_is_described_in_sentences(name):
    for option in main.commands[name].params:
        if isinstance(option, click.Option):
            assert re.fullmatch(r"[A-Z].+\.(  \[default: .+\])?", option.help), option.name
