"""SQLite: the schema and every write.

Read `schema` first, then `database`. Each other module serves one or two tables.
"""
