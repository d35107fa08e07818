"""`ringwatch survey adjust`.

Read `model` first, then `adjustment`.
"""
