"""`ringwatch report`."""

from pathlib import Path
from typing import Annotated

import typer

from ringwatch.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption, RingOption, print_json
from ringwatch.config.load import load_site
from ringwatch.errors import InputError
from ringwatch.store.database import reading
from ringwatch.textfiles.plain_text import write_atomically
from ringwatch.wording import printable


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    ring: RingOption = None,
    since: Annotated[
        str, typer.Option(metavar="TIME", help="Like 2026-03-01 or 30d. Default: the first epoch.")
    ] = "",
    until: Annotated[
        str, typer.Option(metavar="TIME", help="Default: now; without --since, the last epoch.")
    ] = "",
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The HTML file to write.")
    ] = Path("report.html"),
    as_json: JsonOption = False,
) -> None:
    """Write a period's report as one HTML file, for reading, filing or printing."""
    from ringwatch.web.pages.report import make_report  # numpy and scipy

    site = load_site(config)
    rings = site.rings_named(ring)
    if output.suffix and output.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"--output: {output} should end in .html; for a PDF, print the report from a browser"
        )
    if output.resolve() in (config.resolve(), site.database.resolve()):
        raise InputError(f"--output: {output} is one of the site's own files")
    with reading(site.database) as db:
        report = make_report(db, site, rings, since.strip(), until.strip())
    with write_atomically(output) as file:
        file.write(report.html)
    if as_json:
        verdicts = [
            {"ring": name, "verdict": [{"word": c.word.lower(), "text": c.sentence} for c in found]}
            for name, found in report.verdicts.items()
        ]
        print_json({"file": str(output), **report.period.document(), "rings": verdicts})
        return
    for name, found in report.verdicts.items():
        for condition in found:
            print(printable(f"{name}: {condition.word}. {condition.sentence}"))
    print(f"Wrote {output}")
