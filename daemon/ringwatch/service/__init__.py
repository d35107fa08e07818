"""The running daemon: its schedule, its clock and systemd. It joins sources to outputs.

Read `loop` first.
"""
