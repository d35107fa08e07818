"""The source keeps to SQLite 3.34, which RHEL 9 has. The list follows SQLite's release notes."""

import ast
import re
import sqlite3

import pytest

from ringwatch.commissioning.host_checks import host_problems
from tests.support import ROOT

NEWER = {
    r"\bRETURNING\b": "DELETE FROM t RETURNING id",
    r"\bDROP COLUMN\b": "ALTER TABLE t DROP COLUMN a",
    r"\bMATERIALIZED\b": "WITH c AS MATERIALIZED (SELECT 1) SELECT * FROM c",
    r"ON CONFLICT\s+DO UPDATE": "INSERT INTO t VALUES (1) ON CONFLICT DO UPDATE SET a = 1",
    r"[),]\s*STRICT\b": "CREATE TABLE t (a INTEGER) STRICT",
    r"\b(RIGHT|FULL)( OUTER)? JOIN\b": "SELECT * FROM t FULL OUTER JOIN u",
    r"\bDISTINCT FROM\b": "SELECT a IS NOT DISTINCT FROM b",
    r"->>|->\s*'": "SELECT details ->> 'action' FROM t",
    r"(?i)\btable_list\b|pragma_table_list": "PRAGMA table_list",
    r"(?i)(?<![\w.])(sqrt|pow|power|exp|ln|log|log2|log10|floor|ceil|ceiling|trunc|mod|sign|pi"
    r"|a?sin|a?cos|a?tan|atan2|degrees|radians|unixepoch|format|unhex|octet_length|timediff"
    r"|concat|concat_ws|string_agg|if|jsonb\w*|json_pretty)\(": "SELECT sqrt(a * a) FROM t",
}
SQL = re.compile(r"\b(SELECT|INSERT|UPDATE|DELETE|CREATE|ALTER|PRAGMA|FROM|WHERE|JOIN|AS|CASE)\b")


def too_new(source):
    """An f-string is taken whole, since a keyword and a function may lie in different parts."""
    texts = []
    for node in ast.walk(ast.parse(source)):
        parts = node.values if isinstance(node, ast.JoinedStr) else [node]
        texts.append(" ".join(str(p.value) for p in parts if isinstance(p, ast.Constant)))
    statements = [re.sub(r"--.*", "", text) for text in texts if SQL.search(text)]
    return [found[0] for text in statements for new in NEWER if (found := re.search(new, text))]


@pytest.mark.parametrize("example", NEWER.values())
def test_newer_sql_is_recognised(example):
    assert too_new(f"db.execute({example!r})")


def test_no_statement_needs_a_newer_sqlite():
    sources = {p: text for p in ROOT.glob("daemon/**/*.py") if SQL.search(text := p.read_text())}
    assert len(sources) > 10
    newer = {path.name: found for path, text in sources.items() if (found := too_new(text))}
    assert newer == {"point_columns.py": ["sqrt("]}  # it first asks whether SQLite has it


def test_an_older_sqlite_is_named(monkeypatch):
    assert host_problems() == []
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 31, 1))
    assert "3.34 or later" in host_problems()[0]
