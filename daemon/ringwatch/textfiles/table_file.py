"""Opens a table in any kind of file: delimited text, an xlsx workbook or JSON Lines."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path

from ringwatch.textfiles.csv_file import open_table
from ringwatch.textfiles.json_lines import looks_like_json, open_json_lines
from ringwatch.textfiles.plain_text import decode, decoded
from ringwatch.textfiles.table import IsHeader, Table
from ringwatch.textfiles.xlsx import ZIP_SIGNATURE, open_sheet


@contextlib.contextmanager
def open_table_file(
    path: Path,
    file: io.BufferedReader | io.BytesIO,
    is_header: IsHeader,
    expected: str,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Iterator[Table]:
    """The content tells the kind, not the file's name. `expected` completes "no header naming"."""
    head = file.getvalue() if isinstance(file, io.BytesIO) else file.peek(64)
    opener = open_json_lines if looks_like_json(head) else open_table
    if head.startswith(ZIP_SIGNATURE):
        with open_sheet(path, file, sheet, is_header, expected) as table:
            yield table
    elif isinstance(file, io.BytesIO):
        yield opener(path, io.StringIO(decode(path, head, encoding)), is_header, expected)
    else:
        with decoded(path, file, encoding) as text:
            yield opener(path, text, is_header, expected)
