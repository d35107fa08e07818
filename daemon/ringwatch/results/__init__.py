"""The values that pass between layers. No I/O.

Read `result` first, then `movement` and `measure`, which decides what is past a limit.
"""
