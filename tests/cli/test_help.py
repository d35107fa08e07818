"""`--help`, its examples, and shell completion."""

import re
import shlex

import pytest
import typer

from ringwatch.cli.help_text import EXAMPLES
from ringwatch.cli.main import _COMMANDS, _SURVEY_COMMANDS, _build
from tests.support import cli

NAMES = [name for names in _COMMANDS.values() for name in names]
NAMES += [f"survey {name}" for name in _SURVEY_COMMANDS]


@pytest.mark.parametrize("name", NAMES)
def test_help_has_examples_that_parse_and_no_python_types(name):
    shown = cli(*name.split(), "-h").out
    assert f"Examples:\n  ringwatch {name}" in shown
    assert not re.search(r"<\w+>|<=|\b(bool|int|str|float)\b", shown)
    command = typer.main.get_command(_build(name.split()))
    for word in name.split():
        command = command.commands[word]
    for example in EXAMPLES[name]:
        command.make_context(name, shlex.split(example))


@pytest.mark.parametrize(
    "typed, offered",
    [("repl", "replace-sensor"), ("ack --cl", "--cleared"), ("survey plan --si", "--side-m")],
)
def test_bash_completion(typed, offered, monkeypatch):
    monkeypatch.setenv("_RINGWATCH_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"ringwatch {typed}")
    monkeypatch.setenv("COMP_CWORD", str(len(typed.split())))
    assert offered in cli().out.split()
