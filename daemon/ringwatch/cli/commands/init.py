"""`ringwatch init`."""

import re
import shlex
import tomllib
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption
from ringwatch.config.site import Site
from ringwatch.config.template import site_text
from ringwatch.config.wiring_checks import timing_problems, wiring_problems
from ringwatch.errors import InputError
from ringwatch.textfiles.plain_text import write_atomically

_FLAGS = {"name": "ring", "database": "site"}


def command(
    points: Annotated[int, typer.Option(min=4, max=10_000, help="Points on the ring.")],
    radius_m: Annotated[float, typer.Option(help="The ring's radius.")],
    driver: Annotated[
        str,
        typer.Option(help="modbus, dimetix, geocom, keyence, sylvac, adam, text or simulated."),
    ] = "modbus",
    port: Annotated[
        list[str] | None,
        typer.Option(
            help="A bus's port; repeat it for each bus. `{n}` in it counts from 0 for as many "
            "buses as are needed. Default: `/dev/ttyUSB{n}`."
        ),
    ] = None,
    site: Annotated[str, typer.Option(help="The site's name, used in MQTT topics.")] = "site",
    ring: Annotated[str, typer.Option(help="The ring's name.")] = "main",
    interval: Annotated[str, typer.Option(help="The time between epochs.")] = "10min",
    sigma_distance_mm: Annotated[float, typer.Option(help="Standard error of a side.")] = 0.05,
    sigma_sagitta_mm: Annotated[float, typer.Option(help="Standard error of a sagitta.")] = 0.05,
    config: ConfigOption = DEFAULT_CONFIG,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write a commented configuration for a new site."""
    if config.exists() and not force:
        raise InputError(f"{config} exists: name another file with -c, or replace it with --force")
    for flag, given in (
        ("site", site),
        ("ring", ring),
        ("interval", interval),
        *(("port", p) for p in port or ()),
    ):
        if not given.isprintable():
            raise InputError(f"--{flag}: {given!r} holds a character that cannot be printed")
    text = site_text(
        ring,
        points,
        driver,
        [_from_config_folder(name, config) for name in port or ()],
        site=site,
        database=re.sub(r"[^\w-]+", "-", site).strip("-") + ".db",
        interval=interval,
        radius_m=radius_m,
        sigma_distance_mm=sigma_distance_mm,
        sigma_sagitta_mm=sigma_sagitta_mm,
    )
    written = _validated(text, config)
    with write_atomically(config) as file:
        file.write(text)
    buses = f"{len(written.buses)} bus{'es' if len(written.buses) > 1 else ''}"
    print(f"Wrote {config}: {points} points, {2 * points} channels on {buses}.")
    print(f"Edit its sensors and limits, then run: ringwatch check -c {shlex.quote(str(config))}")


def _from_config_folder(port: str, config: Path) -> str:
    """A relative path is typed from the working folder, but read from the file's."""
    if "://" in port or not port.strip() or config.absolute().parent == Path.cwd():
        return port
    return str(Path(port).absolute())


def _validated(text: str, config: Path) -> Site:
    """Hold the file to the rules of `check`, but blame the flags."""
    try:
        site = Site.model_validate(tomllib.loads(text), context={"folder": config.parent})
    except ValidationError as error:
        first = error.errors()[0]
        key = first["loc"][-1] if first["loc"] and isinstance(first["loc"][-1], str) else "port"
        cause = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(f"--{_FLAGS.get(key, key).replace('_', '-')}: {cause}") from None
    if problems := wiring_problems(site):
        raise InputError(f"--port: {problems[0]}")
    if problems := timing_problems(site, site.interval_s):
        raise InputError(f"--interval: {problems[0]}")
    return site
