"""The ring and its history as SVG.

Read `axes` first, then `trend`.
"""
