"""The entry point, and what the commands share.

Read `main` first, then `options`.
"""
