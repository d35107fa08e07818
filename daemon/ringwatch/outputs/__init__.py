"""All that leaves ringwatch, with a module or a folder for each destination.

Read `documents` first: it is the JSON that they share. `present` adds how far to believe it now.
"""
