"""Text, tables, numbers and dates as people save them. It knows no ring.

Read `plain_text` (encodings), then `delimited` (rows and cells), `numbers` and `dates`.
"""
