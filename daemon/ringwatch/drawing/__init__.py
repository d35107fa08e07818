"""Escaped markup and SVG shapes, for the dashboard, design and survey.

Read `svg` first; `html` builds on it.
"""
