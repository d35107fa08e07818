"""`ringwatch install`."""

from pathlib import Path
from typing import Annotated

import typer

from ringwatch.cli.options import JsonOption, print_json
from ringwatch.commissioning.host_checks import host_problems
from ringwatch.commissioning.system_files import (
    CONFIG_FOLDER,
    hidden_from_services,
    own_command,
    plan_files,
    shipped_folder,
    write_files,
)
from ringwatch.errors import JobError

_NEXT = f"""
Put the site's configuration in /{CONFIG_FOLDER}/ringwatch.toml. Then, as root:
  systemd-sysusers
  systemctl daemon-reload
  systemctl restart systemd-modules-load
  systemctl enable --now ringwatch ringwatch-backup.timer
Enable the other services that you need in the same way. After an upgrade, restart them."""


def command(
    root: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Write below this folder, to test or to package.")
    ] = Path("/"),
    force: Annotated[
        bool, typer.Option("--force", help="Also replace files that were changed by hand.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the files, and write nothing.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Install the systemd units and the example files. It starts nothing."""
    root = root.resolve()
    obstacles = [*host_problems(), *filter(None, [hidden_from_services()])]
    if obstacles and root == Path("/") and not dry_run:
        raise JobError("; ".join(obstacles))
    program = own_command()
    files = plan_files(shipped_folder(), root, program)
    if not dry_run:
        write_files(root, files, force=force)
    if as_json:
        print_json(
            {
                "command": program,
                "written": not dry_run,
                "files": [{"path": str(file.path), "state": file.state} for file in files],
                "warnings": obstacles,
            }
        )
        return
    for file in files:
        print(f"{file.state:9}  {file.path}")
    for obstacle in obstacles:
        print(f"warning: {obstacle}")
    print("Nothing was written." if dry_run else _NEXT)
