"""From files of readings to checked epochs.

Read `plan` first, then `reader` and `file_reader`.
"""
