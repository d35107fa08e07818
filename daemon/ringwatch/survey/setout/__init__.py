"""`ringwatch survey setout`.

Read `solve` first.
"""
