"""One thin module for each command, imported only when that command is called.

Each has a function `command`. `status` is a short example.
"""
