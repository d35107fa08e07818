"""`ringwatch init`."""

import re
import shlex
import tomllib
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, print_json
from ringwatch.commissioning.template import site_text
from ringwatch.commissioning.unused_thermometers import unused_thermometer_warnings
from ringwatch.commissioning.wiring import Wiring, placeholder_wiring
from ringwatch.commissioning.wiring_list import blank_list, read_wiring
from ringwatch.config.bus import driver_named
from ringwatch.config.load import list_problems
from ringwatch.config.site import Site
from ringwatch.config.wiring_checks import timing_problems, wiring_problems
from ringwatch.errors import InputError, blaming
from ringwatch.textfiles.plain_text import write_atomically
from ringwatch.wording import count, printable

_FLAG_OF_KEY = {"name": "ring", "database": "site"}
_FROM_THE_LIST = ("channels", "influences", "ties", "absent")


def command(
    points: Annotated[
        int | None,
        typer.Option(min=4, max=10_000, help="Points on the ring. Not needed with --wiring."),
    ] = None,
    radius_m: Annotated[float | None, typer.Option(help="The ring's radius.")] = None,
    wiring_list: Annotated[
        Path | None,
        typer.Option("--wiring", metavar="FILE", help="Take the sensors from a CSV or xlsx list."),
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The list's sheet, in a workbook.")
    ] = None,
    blank: Annotated[
        Path | None,
        typer.Option("--blank-wiring", metavar="FILE", help="Write only a CSV list to fill in."),
    ] = None,
    driver: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="Such as modbus, dimetix, geocom, mqtt, epics or simulated."
        ),
    ] = "modbus",
    port: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PORT",
            help="A bus's port; repeat it for each bus. `{n}` in it counts from 0 for as many "
            "buses as are needed. Default: `/dev/ttyUSB{n}`.",
        ),
    ] = None,
    site: Annotated[
        str, typer.Option(metavar="NAME", help="The site's name, used in MQTT topics.")
    ] = "site",
    ring: Annotated[str, typer.Option(metavar="NAME", help="The ring's name.")] = "main",
    interval: Annotated[
        str, typer.Option(metavar="DURATION", help="The time between epochs.")
    ] = "10min",
    sigma_distance_mm: Annotated[float, typer.Option(help="Standard error of a side.")] = 0.05,
    sigma_sagitta_mm: Annotated[float, typer.Option(help="Standard error of a sagitta.")] = 0.05,
    expansion_ppm_per_k: Annotated[
        float | None,
        typer.Option(help="The structure's thermal expansion: steel 12, concrete 10."),
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a commented configuration for a new site, or a wiring list to fill in."""
    target = blank or config
    if target.exists() and not force:
        how = "" if blank else " with -c"
        raise InputError(f"{target} exists: name another file{how}, or replace it with --force")
    _check_texts(driver, site=[site], ring=[ring], interval=[interval], port=port or [])
    if wiring_list:
        if blank or port:
            raise InputError(f"--{'blank-wiring' if blank else 'port'} does not go with --wiring")
        if config.exists() and wiring_list.exists() and config.samefile(wiring_list):
            raise InputError(f"-c: {config} is the wiring list itself")
        wiring, warnings = read_wiring(wiring_list, sheet, ring, points, driver)
    elif points is None or sheet is not None:
        raise InputError("--sheet needs --wiring" if points else "give --points, or --wiring")
    else:
        wiring, warnings = placeholder_wiring(points, driver, port or ()), []

    if blank:
        if blank.suffix.lower() in (".xlsx", ".xls", ".ods"):
            raise InputError("--blank-wiring writes CSV: give the file a name that ends in .csv")
        text = blank_list(wiring, ["t1"] if expansion_ppm_per_k else [])
        advice = f"Fill it in, then run: ringwatch init --wiring {shlex.quote(str(blank))} "
        advice += f"--radius-m {radius_m or 'RADIUS'}"
        advice += f" --expansion-ppm-per-k {expansion_ppm_per_k}" if expansion_ppm_per_k else ""
    else:
        if radius_m is None:
            raise InputError("--radius-m is missing")
        _anchor_ports(wiring, config)
        text = site_text(
            ring,
            wiring,
            expansion_ppm_per_k,
            site=site,
            database=re.sub(r"[^\w-]+", "-", site).strip("-") + ".db",
            interval=interval,
            radius_m=radius_m,
            sigma_distance_mm=sigma_distance_mm,
            sigma_sagitta_mm=sigma_sagitta_mm,
        )
        warnings += _warnings(_validated(text, config, wiring, wiring_list), wiring)
        advice = f"Edit its {'limits' if wiring_list else 'sensors and limits'}, "
        advice += f"then run: ringwatch check -c {shlex.quote(str(config))}"
    with write_atomically(target) as file:
        file.write(text)
    _report(target, wiring, warnings, advice, as_json)


def _check_texts(driver: str, **flags: list[str]) -> None:
    for flag, texts in flags.items():
        for text in texts:
            if not text.isprintable():
                raise InputError(f"--{flag}: {text!r} holds a character that cannot be printed")
    with blaming("--driver", ValueError):
        driver_named(driver)


def _anchor_ports(wiring: Wiring, config: Path) -> None:
    """A relative path is typed from the working folder, but read from the file's."""
    for bus in wiring.buses:
        port = str(bus.keys.get("port", ""))
        if port.strip() and ":" not in port and config.absolute().parent != Path.cwd():
            bus.keys["port"] = str(Path(port).absolute())


def _validated(text: str, config: Path, wiring: Wiring, source: Path | None) -> Site:
    """Hold the file to the rules of `check`, but blame the flags or the wiring list."""
    try:
        site = Site.model_validate(tomllib.loads(text), context={"folder": config.parent})
    except ValidationError as error:
        raise InputError(_blame(error.errors(), wiring, source)) from None
    if problems := wiring_problems(site, complete=False):
        raise InputError(list_problems(source, problems) if source else f"--port: {problems[0]}")
    if problems := timing_problems(site, site.interval_s):
        raise InputError(f"--interval: {problems[0]}")
    return site


def _blame(errors: list[ErrorDetails], wiring: Wiring, source: Path | None) -> str:
    problems = []
    for error in errors:
        place, cause = error["loc"], error["msg"].removeprefix("Value error, ")
        cause = "is missing" if error["type"] == "missing" else cause.removeprefix("Input ")
        match place:
            case ("bus", int(), "sensors", _, str(channel), *keys) if source:
                problems.append(
                    f"line {wiring.lines[channel]}: {' '.join(map(str, (*keys, cause)))}"
                )
            case ("bus", int(i), *keys) if source:
                name = wiring.buses[i].name
                problems.append(f"bus {name!r}: {' '.join(map(str, (*keys, cause)))}")
            case ("ring", _, "channels", str(channel), *_):
                problems.append(f"line {wiring.lines[channel]}: {cause}")
            case ("ring", _, *keys) if source and (not keys or keys[0] in _FROM_THE_LIST):
                problems.append(" ".join(map(str, (*keys, cause))))
            case (*_, str(key)) if place[0] != "bus":
                return f"--{_FLAG_OF_KEY.get(key, key).replace('_', '-')}: {cause}"
            case _:
                return f"--port: {cause}"
    assert source is not None
    return list_problems(source, problems)


def _warnings(site: Site, wiring: Wiring) -> list[str]:
    (ring,) = site.rings
    return unused_thermometer_warnings(ring) + [
        f"the expansion coefficient needs a thermometer: add {name} under [bus.sensors]"
        for name in ring.thermometers
        if name not in wiring.channels
    ]


def _report(path: Path, wiring: Wiring, warnings: list[str], advice: str, as_json: bool) -> None:
    channels, buses = len(wiring.channels), len(wiring.buses)
    if as_json:
        counts = {"points": wiring.points, "channels": channels, "buses": buses}
        print_json({"path": str(path), **counts, "warnings": warnings})
        return
    on_buses = f"{count(channels, 'channel')} on {buses} bus{'es' if buses > 1 else ''}"
    print(f"Wrote {path}: {wiring.points} points, {on_buses}.")
    for warning in warnings:
        print(f"warning: {printable(warning)}")
    print(advice)
