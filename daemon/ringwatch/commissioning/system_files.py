"""Puts the shipped systemd units and examples in their places, for this Python."""

import hashlib
import os
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ringwatch.errors import InputError, JobError
from ringwatch.textfiles.plain_text import write_atomically
from ringwatch.wording import name_some

CONFIG_FOLDER = Path("etc/ringwatch")
EXAMPLES = Path("usr/local/share/ringwatch")
UNITS = Path("etc/systemd/system")

_PACKAGE = Path(__file__).resolve().parent.parent
_SHIPPED_COMMAND = "/opt/ringwatch/bin/ringwatch"
_UNIT_SUFFIXES = (".service", ".timer", ".socket", ".path", ".target")
_CONF_FOLDERS = {".sysusers": "etc/sysusers.d", ".modules": "etc/modules-load.d"}
# What ProtectHome= and PrivateTmp= hide from the services.
_HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")

State = Literal["new", "unchanged", "updated", "edited"]


@dataclass(frozen=True)
class SystemFile:
    path: Path
    text: str
    state: State
    """`edited` is a file that somebody else wrote or changed."""


def shipped_folder() -> Path:
    """The folder that holds `systemd` and `config`: in the wheel, or else in the checkout."""
    for folder in (_PACKAGE / "shipped", _PACKAGE.parent.parent):
        if (folder / "systemd").is_dir():
            return folder
    raise JobError(f"{_PACKAGE} lacks the units and examples: install ringwatch again with pip")


def own_command() -> list[str]:
    """What starts this very ringwatch."""
    script = Path(sysconfig.get_path("scripts"), "ringwatch")
    return [str(script)] if script.is_file() else [sys.executable, "-P", "-m", "ringwatch"]


def hidden_from_services() -> str | None:
    """Why the services could not start this ringwatch, if that is so."""
    for path in (Path(sys.executable), Path(sys.executable).resolve(), _PACKAGE):
        if any(map(path.is_relative_to, _HIDDEN)):
            return (
                f"the services cannot see {path}, because home and temporary folders are hidden "
                "from them: install ringwatch in /opt/ringwatch, with the system's Python"
            )
    return None


def plan_files(shipped: Path, root: Path, command: Sequence[str]) -> list[SystemFile]:
    """Every shipped file, as it would be written below `root`."""
    planned = []
    for source in _files(shipped / "systemd"):
        text = source.read_text("utf-8").replace(_SHIPPED_COMMAND, _exec_line(command))
        if source.suffix in _UNIT_SUFFIXES:
            planned.append(_signed_file(root / UNITS / source.name, text))
        elif folder := _CONF_FOLDERS.get(source.suffix):
            planned.append(_signed_file(root / folder / f"{source.stem}.conf", text))
        else:  # such as the udev rules, which name adapters that the site does not have
            planned.append(_example(root / EXAMPLES / source.relative_to(shipped), text))
    for source in _files(shipped / "config"):
        target = root / EXAMPLES / source.relative_to(shipped)
        planned.append(_example(target, source.read_text("utf-8")))
    return planned


def write_files(root: Path, files: Sequence[SystemFile], *, force: bool) -> None:
    """Nothing is written unless every file can be."""
    if not force and (edited := [file.path for file in files if file.state == "edited"]):
        raise InputError(
            f"changed by hand, or not written by ringwatch install: {name_some(edited)}. "
            "Keep your changes with systemctl edit, then replace the files with --force"
        )
    changed = [file for file in files if file.state != "unchanged"]
    folders = {root / CONFIG_FOLDER, *(file.path.parent for file in changed)}
    for folder in sorted(folders):
        existing = next(path for path in (folder, *folder.parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing} is not a folder")
        if not os.access(existing, os.W_OK):
            raise JobError(f"you may not write to {existing}: use sudo, or try it with --root")
    before = os.umask(0o022)  # the services' users must be able to read all of it
    try:
        for folder in folders:
            folder.mkdir(parents=True, exist_ok=True)
        for file in changed:
            if file.path.is_symlink():  # a masked or linked unit: leave the link's target alone
                file.path.unlink()
            with write_atomically(file.path) as stream:
                stream.write(file.text)
    finally:
        os.umask(before)


def _files(folder: Path) -> Iterator[Path]:
    """A checkout also holds what running the examples has left behind."""
    for path in sorted(folder.rglob("*")):
        left_behind = any(suffix.startswith(".db") for suffix in path.suffixes)
        if path.is_file() and not path.name.startswith(".") and not left_behind:
            yield path


def _exec_line(command: Sequence[str]) -> str:
    """See "Command lines" in systemd.service(5)."""
    if not command[0].isprintable() or set(command[0]) & set("\"'\\$"):
        raise JobError(f"systemd cannot start {command[0]!r}: install ringwatch in a plainer path")
    return " ".join(f'"{word}"' if " " in word else word for word in command).replace("%", "%%")


def _sign(text: str) -> str:
    """The first line lets a later install tell its own file from one that was edited."""
    checksum = hashlib.sha256(text.encode()).hexdigest()[:12]
    return f"# Written by `ringwatch install`. Checksum {checksum}.\n{text}"


def _present(path: Path) -> str | None:
    return path.read_text("utf-8", "replace") if path.is_file() else None


def _signed_file(path: Path, text: str) -> SystemFile:
    present, signed = _present(path), _sign(text)
    if path.is_symlink():
        return SystemFile(path, signed, "edited")
    if present is None or present == signed:
        return SystemFile(path, signed, "new" if present is None else "unchanged")
    ours = present == _sign(present.partition("\n")[2])
    return SystemFile(path, signed, "updated" if ours else "edited")


def _example(path: Path, text: str) -> SystemFile:
    if (present := _present(path)) is None:
        return SystemFile(path, text, "new")
    return SystemFile(path, text, "unchanged" if present == text else "updated")
