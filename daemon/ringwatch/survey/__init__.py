"""The surveyor's office computations. The daemon never imports them.

Each folder serves one command. Read `angles` first: all of them use it.
"""
