"""First coordinates from the observations.

Read `search` first.
"""
