"""The two ways a command can fail, each with its exit code."""

import contextlib
import importlib.util
from collections.abc import Iterator


class InputError(ValueError):
    """Bad input (exit 2). The message names the file, the place and the cause."""


class JobError(RuntimeError):
    """The input was fine, but the job could not be done (exit 1)."""


@contextlib.contextmanager
def blaming(place: object, caught: type[ValueError] = InputError) -> Iterator[None]:
    """Put the flag, file or bus in front of the message of bad input within the block."""
    try:
        yield
    except caught as error:
        raise InputError(f"{place}: {error}") from None


def require_extra(extra: str, *modules: str) -> None:
    """Name the extra to install when one of its modules is missing."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise JobError(
                f"this needs {module}, which comes with the '{extra}' extra: "
                f"install ringwatch again with it, as in: pip install '.[{extra}]'"
            )
