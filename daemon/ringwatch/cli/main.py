"""The entry point: finds the command, and turns failures into one message and an exit code."""

import atexit
import contextlib
import gc
import importlib
import io
import os
import sys
from collections.abc import Iterator
from typing import Annotated, NoReturn

import typer

from ringwatch.cli.help_text import Command, Group
from ringwatch.errors import InputError, JobError
from ringwatch.leastsquares.errors import GeometryError

# Command `a-b` is the function `command` in `commands/a_b.py`, and `survey x` in `survey_x.py`.
_COMMANDS = {
    "Trying it": ("demo", "simulate"),
    "Installing": ("init", "check", "probe", "install", "password"),
    "Running": ("run", "serve", "notify", "bridge", "status", "backup", "restore", "archive"),
    "History": ("history", "trend", "solve", "import", "withdraw", "export", "report", "reprocess"),
    "Operating": (
        "alerts",
        "ack",
        "shelve",
        "unshelve",
        "note",
        "baseline",
        "replace-sensor",
        "learn",
        "undo",
    ),
    "Planning and surveying": ("design",),
}
_SURVEY_COMMANDS = ("adjust", "setout", "traverse", "plan")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"ringwatch {version('ringwatch')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Watch a ring-shaped structure for deformation."""


def _group(*, completion: bool = False) -> typer.Typer:
    return typer.Typer(
        cls=Group,
        no_args_is_help=True,
        add_completion=completion,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


def _register(app: typer.Typer, name: str, prefix: str = "", panel: str | None = None) -> None:
    file = "import_files" if name == "import" else prefix + name.replace("-", "_")
    module = importlib.import_module(f"ringwatch.cli.commands.{file}")
    app.command(name, cls=Command, rich_help_panel=panel)(module.command)


def _build(arguments: list[str]) -> typer.Typer:
    """Import only the command asked for: `status` should not pay for scipy."""
    first, second = [*arguments, "", ""][:2]
    everything = first != "survey" and not any(first in names for names in _COMMANDS.values())
    app = _group(completion=True)
    app.callback()(_root)
    for panel, names in _COMMANDS.items():
        for name in names:
            if everything or name == first:
                _register(app, name, panel=panel)
    survey = _group()
    if first == "survey":
        for name in (second,) if second in _SURVEY_COMMANDS else _SURVEY_COMMANDS:
            _register(survey, name, "survey_")
    app.add_typer(
        survey,
        name="survey",
        help="Adjust, set out and plan conventional surveys.",
        rich_help_panel="Planning and surveying",
    )
    return app


def _being_completed() -> list[str]:
    """The shell passes the unfinished command line in a variable, and no arguments."""
    if "_RINGWATCH_COMPLETE" not in os.environ:
        return []
    line = os.environ.get("_TYPER_COMPLETE_ARGS") or os.environ.get("COMP_WORDS", "")
    return line.split()[1:]


@contextlib.contextmanager
def _loading_for_good() -> Iterator[None]:
    """Looking for garbage among modules, now and at the end, would be a tenth of a command."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)


def _fail(message: object, code: int) -> NoReturn:
    print(f"ringwatch: {message}", file=sys.stderr)
    sys.exit(code)


def main(arguments: list[str] | None = None) -> None:
    # The matrices are small or banded: BLAS threads would only cost memory and wake-ups.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Looking for plugins would be much of a short command.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # σ and ± in an ASCII locale
    loading = _loading_for_good() if arguments is None else contextlib.nullcontext()
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        with loading:
            app = _build(arguments or _being_completed())
        app(arguments, prog_name="ringwatch")
    except (InputError, GeometryError) as error:
        _fail(error, 2)
    except JobError as error:
        _fail(error, 1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else error, 1)
