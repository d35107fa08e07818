"""Least squares, rings, networks and traverses, free of I/O. Private to ringwatch."""
