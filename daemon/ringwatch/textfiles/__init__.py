"""Text, tables, numbers and dates as people save them. It knows no ring.

Read `table` (rows and cells) and `table_file` (the kinds of file), then `heading` and `title`
(what a file says about its columns). `delimited` reads a small table by its columns' names.
"""
