"""Making the database last: backups, restoring one, archives, and how long the disk will do.

Read `backups` first, then `retention`.
"""
