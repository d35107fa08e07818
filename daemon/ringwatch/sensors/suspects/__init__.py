"""Telling a faulty channel from a moved point.

Read `tracker` first, then `fault_or_movement`.
"""
