"""The dashboard's server.

Read `app` first. A request goes from there to `pages`, which use `plots` and `data`.
"""
