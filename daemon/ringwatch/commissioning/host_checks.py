"""What ringwatch needs of a computer, and pip cannot check."""

import sqlite3
import sys

OLDEST_SQLITE = (3, 34)


def host_problems() -> list[str]:
    problems = []
    if sys.maxsize < 2**32:
        problems.append("this Python is 32-bit, and ringwatch needs a 64-bit system")
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        problems.append(
            f"this Python has SQLite {sqlite3.sqlite_version}, and ringwatch needs "
            f"{'.'.join(map(str, OLDEST_SQLITE))} or later"
        )
    return problems
