"""Readings that are about to leave the database, as compressed files that `import` reads."""

import gzip
import hashlib
import shutil
import sqlite3
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path

from ringwatch.config.site import Site
from ringwatch.disk.files import BLOCK_BYTES, GZIP_ERRORS, publish, scratch_in
from ringwatch.errors import JobError
from ringwatch.history import listings
from ringwatch.history.export import Format, write_listing
from ringwatch.store.rings import StoredRing


def archive_folder(site: Site) -> Path:
    return (site.retention and site.retention.folder) or site.database.parent / "archive"


def _digest(file: Path) -> bytes | None:
    """Without the epochs' numbers, which are new after an import. None for a damaged file."""
    digest = hashlib.blake2b()
    try:
        with gzip.open(file) as content:
            while lines := content.readlines(BLOCK_BYTES):
                digest.update(b"".join([line.lstrip(b"0123456789") for line in lines]))
    except (OSError, *GZIP_ERRORS):
        return None
    return digest.digest()


def write_archive(
    db: sqlite3.Connection,
    site: Site,
    ring: StoredRing,
    folder: Path,
    label: str,
    period: listings.Period,
    only: str = "true",
) -> Path:
    """The readings of a period that meet `only`, which is SQL. No file is ever overwritten.

    If an earlier file of this label has the very same readings, that one is returned.
    """
    archive_folder(site).mkdir(exist_ok=True)  # not its parents: their disk may not be mounted
    folder.mkdir(exist_ok=True)
    subject = listings.readings(list(listings.stored_channels(db, ring).values()))
    subject = replace(subject, each=subject.each | {"spread": "v.spread"}, only=only)
    stem = f"{site.database.stem}-{ring.config.name}-{label}"

    def name(n: int) -> Path:
        return folder / f"{stem}{f'_{n}' * (n > 1)}.csv.gz"

    earlier = list(takewhile(Path.exists, map(name, count(1))))
    target = name(len(earlier) + 1)
    with scratch_in(folder) as scratch:
        partial = scratch / target.name
        try:
            with gzip.open(partial, "wt", compresslevel=6, encoding="utf-8", newline="") as file:
                write_listing(file, listings.list_epochs(db, ring, subject, period), Format.CSV)
        except OSError as error:
            raise JobError(
                f"{target} cannot be written ({error.strerror}), so its epochs were kept"
            ) from None
        if (digest := _digest(partial)) is None:
            raise JobError(f"{target} did not read back as it was written")
        if same := next((file for file in earlier if _digest(file) == digest), None):
            return same
        shutil.copymode(site.database, partial)
        publish(partial, target)
    return target
