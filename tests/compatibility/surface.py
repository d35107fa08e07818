"""Everything that a user's program may rely on, as one list of lines.

To record a release: python -m tests.compatibility.surface > released/COMMIT/surface.txt
"""

import dataclasses
import gzip
import inspect
import json
import re
import shutil
import sqlite3
import tempfile
from contextlib import chdir, closing
from pathlib import Path

import typer

import ringwatch
import ringwatch_drivers
from ringwatch.cli.main import _build
from ringwatch.config.bus import Bus
from ringwatch.config.site import Site
from ringwatch.web.access import Access
from ringwatch.web.app import create_app
from ringwatch.web.data.site import Source
from ringwatch_drivers.registry import driver_names, find_driver
from tests.support import ROOT, cli

RELEASED = Path(__file__).with_name("released")
FIRST_RELEASE, SECOND_RELEASE = RELEASED / "ea58caa", RELEASED / "7600957"

JSON_COMMANDS = [
    "status",
    "check",
    "reprocess --dry-run",
    "alerts --all",
    "solve",
    "history",
    "history --point 5",
    "history --readings --channel d2",
    "export",
    "export --displacements",
    "import readings.csv",
    "report --output report.html",
    "backup --to backups",
    "ack 1 --reason seen",
    "replace-sensor h1 --reason broken",
    "baseline --reason realigned",
    "design --points 12 --radius-m 20 {sigmas} --target-mm 0.05 --strength",
    "survey adjust {config}/survey-network.txt",
    "survey traverse {config}/survey-traverse.csv --rigorous",
    "survey plan --points 7 --side-m 200 --class II",
    "survey setout {config}/setout.csv --points 8 --radius-m 10 {sigmas}",
]
# These need what only the second release's site has: a model, and a record of imports.
LATER_JSON_COMMANDS = [
    "shelve --all --for 8h --reason work",
    "status",
    "unshelve",
    "note crane",
    "solve",
    "learn --dry-run",
    "trend --all",
    "trend --point 5",
    "withdraw --since 2026-01-05T22:00Z --dry-run",
    "backup",
    "restore --dry-run",
    "undo 1",
]
SIGMAS = "--sigma-distance-mm 0.1 --sigma-sagitta-mm 0.1"
ROUTES = ["epochs/latest", "points/5", "shape", "heat", "channels/d2", "health", "log"]


def unpack(release, folder, name="site"):
    """A copy of the site that a release left behind. Returns its configuration file."""
    (folder / "site.db").write_bytes(gzip.decompress((release / f"{name}.db.gz").read_bytes()))
    return Path(shutil.copy(release / f"{name}.toml", folder / "ringwatch.toml"))


def commands():
    top = typer.main.get_command(_build([])).commands
    survey = typer.main.get_command(_build(["survey"])).commands["survey"].commands
    for name, command in (top | {f"survey {k}": v for k, v in survey.items()}).items():
        yield f"command {name}"
        for place, parameter in enumerate(p for p in command.params if p.opts[0][0] != "-"):
            yield f"command {name} argument {place}"
            if parameter.required:
                yield f"required {name} argument {place}"
        for option in (p for p in command.params if p.opts[0][0] == "-"):
            value = "" if option.is_flag else " VALUE"
            yield from (f"command {name} {o}{value}" for o in option.opts + option.secondary_opts)
            if option.required:
                yield f"required {name} {option.opts[0]}"


def _keys(annotation, path):
    for part in getattr(annotation, "__args__", ()):
        if isinstance(part, str | int):
            yield f"key {path} = {part}"
        else:
            yield from _keys(part, path)
    fields = getattr(annotation, "model_fields", {})
    if "kind" in fields:
        path += f"[{fields['kind'].annotation.__args__[0]}]"
    for name, field in fields.items():
        yield f"key {path}.{field.alias or name}"
        if field.is_required():
            yield f"required {path} .{field.alias or name}"
        yield from _keys(field.annotation, f"{path}.{field.alias or name}")


def keys():
    yield from _keys(Site, "site")
    yield from _keys(Bus, "site.bus")
    for name in driver_names():
        yield from _keys(find_driver(name).options_model, f"{name}.bus")
        yield from _keys(find_driver(name).sensor_model, f"{name}.sensor")


def _signature(name, function):
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if p.kind is p.KEYWORD_ONLY else place
        yield f"python {name}({p.name}: {where})"
        if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            yield f"required {name} ({p.name})"


def python_names():
    ring = ringwatch.Ring(8, 5.0, sigma_distance_mm=1, sigma_sagitta_mm=1)
    instances = {"Ring": ring, "Solution": ring.solve([0.0] * 16), "Precision": ring.precision()}
    for package in (ringwatch, ringwatch_drivers):
        for name in package.__all__:
            kind = getattr(package, name)
            yield f"python {name}"
            own = [c for c in kind.__mro__ if c.__module__.startswith("ringwatch")]
            members = {m for c in own for m in vars(c)} | set(getattr(kind, "model_fields", ()))
            members |= set(vars(instances.get(name, kind)))
            if dataclasses.is_dataclass(kind):
                members |= {field.name for field in dataclasses.fields(kind)}
            for member in members:
                value = inspect.getattr_static(kind, member, None)
                made_by_users = member == "__init__" and name not in ("Solution", "Precision")
                if not member.startswith("_") or made_by_users:
                    yield f"python {name}.{member}"
                    if inspect.isfunction(value) or isinstance(value, classmethod):
                        yield from _signature(f"{name}.{member}", getattr(kind, member))


def _fields(document, path):
    if isinstance(document, list):
        for item in document:
            yield from _fields(item, f"{path}[]")
    elif isinstance(document, dict):
        for name, value in document.items():
            yield f"{path}.{name}"
            yield from _fields(value, f"{path}.{name}")


def _printed(lines):
    for line in lines:
        words = line.replace("{sigmas}", SIGMAS).split()
        words = [word.format(config=ROOT / "config") for word in words]
        result = cli(*words, "--json", code=None)
        assert result.out, (line, result)
        yield from _fields(result.json, f"json {re.split(' [{]| --p.*ts', line)[0]}: ")


def documents(folder):
    """The fields of each command's and route's JSON, and the views' columns."""
    config = unpack(FIRST_RELEASE, folder)
    with chdir(folder):
        cli("export", "--output", "readings.csv")
        yield from _printed(JSON_COMMANDS)
    (folder / "later").mkdir()
    with chdir(unpack(SECOND_RELEASE, folder / "later").parent):
        yield from _printed(LATER_JSON_COMMANDS)
    app = create_app(Source(config), Access())
    yield from (f"route {rule.rule}" for rule in app.url_map.iter_rules())
    client, period = app.test_client(), "since=2025-12-31&until=2099-01-01"
    for route in ["status", *(f"rings/main/{route}" for route in ROUTES)]:
        response = client.get(f"/api/{route}?{period}")
        assert response.status_code == 200, (route, response.text)
        yield from _fields(response.json, f"json /api/{route}: ")
    with closing(sqlite3.connect(folder / "site.db")) as db:
        sql = "SELECT v.name, c.cid, c.name FROM sqlite_master v, pragma_table_info(v.name) c"
        for view, place, column in db.execute(f"{sql} WHERE v.type = 'view'"):
            yield f"view {view} column {place} {column}"


def schemas():
    for path in sorted(ROOT.glob("docs/schemas/*.json")):
        fields = _fields(json.loads(path.read_text()), f"schema {path.stem}: ")
        yield from (field for field in fields if field.split(".")[-2] == "properties")


def surface(folder):
    return {*commands(), *keys(), *python_names(), *documents(folder), *schemas()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(*sorted(surface(Path(scratch))), sep="\n")
