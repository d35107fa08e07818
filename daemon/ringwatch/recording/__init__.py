"""Epochs through the pipeline and into the store.

Read `live` first. `imported` and `replay` do the same for files and for stored history.
"""
