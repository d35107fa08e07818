"""Alerts for people. Each destination has its own thread, memory and retries.

Read `cases` (what is due) first, then `watch` (how cases arise), `wording` and `dispatcher`.
"""
