"""Readings that are about to leave the database, as compressed files that `import` reads."""

import gzip
import shutil
import sqlite3
from dataclasses import replace
from itertools import count
from pathlib import Path

from ringwatch.config.site import Site
from ringwatch.disk.files import GZIP_ERRORS, publish, scratch_in, unpacked_bytes
from ringwatch.errors import JobError
from ringwatch.history import listings
from ringwatch.history.export import Format, write_listing
from ringwatch.store.rings import StoredRing


def archive_folder(site: Site) -> Path:
    return (site.retention and site.retention.folder) or site.database.parent / "archive"


def write_archive(
    db: sqlite3.Connection,
    site: Site,
    ring: StoredRing,
    label: str,
    period: listings.Period,
    only: str = "true",
) -> Path:
    """The readings of a period that meet `only`, which is SQL. No file is ever overwritten."""
    folder = archive_folder(site)
    folder.mkdir(exist_ok=True)
    subject = listings.readings(list(listings.stored_channels(db, ring).values()))
    subject = replace(subject, each=subject.each | {"spread": "v.spread"}, only=only)
    stem = f"{site.database.stem}-{ring.config.name}-{label}"
    names = (folder / f"{stem}{f'_{n}' * (n > 1)}.csv.gz" for n in count(1))
    target = next(name for name in names if not name.exists())
    with scratch_in(folder) as scratch:
        partial = scratch / target.name
        with gzip.open(partial, "wt", compresslevel=6, encoding="utf-8", newline="") as file:
            write_listing(file, listings.list_epochs(db, ring, subject, period), Format.CSV)
        try:
            unpacked_bytes(partial)
        except GZIP_ERRORS:
            raise JobError(f"{target} did not read back as it was written") from None
        shutil.copymode(site.database, partial)
        publish(partial, target)
    return target
