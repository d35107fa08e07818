"""`ringwatch alerts`"""

from collections.abc import Iterable
from typing import Annotated, Any

import typer

from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.store.alerts import alerts_between, open_alerts
from ringwatch.store.database import reading
from ringwatch.store.rings import find_ring
from ringwatch.textfiles.columns import print_table

_COLUMNS = ("id", "ring", "kind", "level", "raised_at", "cleared_at", "acknowledged_by", "message")


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    every: Annotated[bool, typer.Option("--all", help="Cleared alerts too.")] = False,
    as_json: JsonOption = False,
) -> None:
    """List the open alerts."""
    site = load_site(config)
    with reading(site.database) as db:
        rings = filter(None, (find_ring(db, each) for each in site.rings_named(ring)))
        found = [a for r in rings for a in (alerts_between(db, r) if every else open_alerts(db, r))]
    documents = [alert.document() for alert in sorted(found, key=lambda a: (a.raised_ms, a.id))]
    if as_json:
        print_json(documents)
    elif documents:
        print_alerts(documents)
    else:
        print(
            f"No {'' if every else 'open '}alerts. ringwatch status says whether data is arriving."
        )


def print_alerts(documents: Iterable[dict[str, Any]]) -> None:
    rows = []
    for d in documents:
        was = f" (was {d['worst_level']})" if d["worst_level"] != d["level"] else ""
        rows.append([d[name] + was if name == "level" else d[name] or "-" for name in _COLUMNS])
    print_table(_COLUMNS, rows, left=len(_COLUMNS) - 1)
