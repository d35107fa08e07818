"""The two ways a command can fail, each with its exit code."""

import importlib.util


class InputError(ValueError):
    """Bad input (exit 2). The message names the file, the place and the cause."""


class JobError(RuntimeError):
    """The input was fine, but the job could not be done (exit 1)."""


def require_extra(extra: str, *modules: str) -> None:
    """Name the extra to install when one of its modules is missing."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise JobError(
                f"this needs {module}, which comes with the '{extra}' extra: "
                f"install ringwatch again with it, as in: pip install '.[{extra}]'"
            )
