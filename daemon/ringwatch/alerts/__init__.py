"""Limits, findings and an alert's life. No I/O.

Read `lifecycle` first, then `rules` and `latch`.
"""
