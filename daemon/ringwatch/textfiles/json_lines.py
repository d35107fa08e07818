"""JSON Lines as a table, so that what `export` writes in that form can be imported too."""

import itertools
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from ringwatch.errors import InputError
from ringwatch.textfiles.plain_text import bounded_lines
from ringwatch.textfiles.table import IsHeader, Line, NoHeaderError, Rows, Table, in_blocks


def looks_like_json(head: bytes) -> bool:
    """In any Unicode encoding, so with byte-order marks and zero bytes left aside."""
    return (
        re.match(rb'[\[\s]*\{\s*"', head[:64].translate(None, b"\0\xef\xbb\xbf\xfe\xff"))
        is not None
    )


def _objects(path: Path, stream: TextIO) -> Iterator[tuple[int, dict[str, object]]]:
    for number, line in enumerate(bounded_lines(path, stream), 1):
        if not line.strip():
            continue
        try:
            found = json.loads(line)
        except (ValueError, RecursionError):
            found = None
        if not isinstance(found, dict):
            raise InputError(f"{path}, line {number}: not one whole JSON object, as JSON Lines has")
        yield number, found


def open_json_lines(path: Path, stream: TextIO, is_header: IsHeader, expected: str) -> Table:
    """The first object's keys are the header."""
    objects = _objects(path, stream)
    first_line, first = next(objects, (0, {}))
    if not is_header(list(first)):
        raise NoHeaderError(f"{path}: no keys naming {expected}")

    def rows() -> Iterator[Line]:
        for line, found in itertools.chain([(first_line, first)], objects):
            if not found.keys() <= first.keys():
                raise InputError(f"{path}, line {line}: has a key that line {first_line} lacks")
            yield line, ["" if (value := found.get(key)) is None else str(value) for key in first]

    return Table(path, list(first), first_line, "", Rows(in_blocks(rows())))
