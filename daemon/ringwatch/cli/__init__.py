"""Thin commands, one module each. Private to ringwatch."""
