"""`ringwatch survey traverse` and `ringwatch survey plan`.

Read `approximate` first, then `rigorous` and `plan`.
"""
